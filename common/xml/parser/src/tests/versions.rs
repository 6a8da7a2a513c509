//! XML 1.1, and the other rules that a caller may choose.

use super::*;

const NEW: &str = "<?xml version='1.1'?>";

#[test]
fn xml_1_1_has_more_references_and_line_ends_and_can_undeclare() {
    for (document, expected) in [
        ("<a b='&#1;&#x85;\u{85}'>&#x1B;&#x7F;</a>", "(a @b=\u{1}\u{85} |\u{1B}\u{7F})"),
        ("<a>1\u{85}2\r\u{85}3\u{2028}4\r\u{2028}5\r\n6€°</a>", "(a|1\n2\n3\n4\n\n5\n6€°)"),
        ("\u{85}<a\u{2028}b=''/>", "(a @b=)"),
        ("<!DOCTYPE a [<!ENTITY e '&#2;&#9;'>]><a b='&e;'>&e;</a>", "(a @b=\u{2} |\u{2}\t)"),
        (
            "<a xmlns:p='u'><b xmlns:p=''><p:c xmlns:p='v'/></b><p:d/></a>",
            "(a xmlns:p=u|(b xmlns:p=|({v}p:c xmlns:p=v))({u}p:d))",
        ),
    ] {
        assert_eq!(read_plain(format!("{NEW}{document}")).as_deref(), Ok(expected), "{document}");
    }
    assert_malformed(&[
        ("<?xml version='1.1'?>\n<a>\u{1}</a>", "2:4", "only be written as a reference"),
        ("<?xml version='1.1'?>\n<a>\u{7F}</a>", "2:4", "only be written as a reference"),
        ("<?xml version='1.1'?>\n<a>é\u{9F}</a>", "2:5", "only be written as a reference"),
        ("<?xml version='1.1'?>\n<a>&#0;</a>", "2:4", "XML 1.1 does not allow"),
        ("<?xml version='1.1'?>\n<a xmlns:p='u'><p:b xmlns:p=''/></a>", "2:17", "not declared"),
        ("<?xml version='1.1'?>\n<a xmlns:xml=''/>", "2:4", "each other"),
        ("<?xml version='1.1'\u{85}?><a/>", "1:20", "'?>'"),
        ("<?xml version='1.0'?>\n<a>&#1;</a>", "2:4", "XML 1.0 does not allow"),
    ]);
}

#[test]
fn an_entity_follows_the_version_of_each_document_that_uses_it() {
    let mut parser = parser(Limits::default(), None, &[("e", "1\r\u{85}2")]);
    let document = "<!DOCTYPE a [<!ENTITY e SYSTEM 'e'>]><a>&e;</a>";
    assert_eq!(read(&mut parser, document).as_deref(), Ok("(a|1\n\u{85}2)"));
    assert_eq!(read(&mut parser, format!("{NEW}{document}")).as_deref(), Ok("(a|1\n2)"));
}

#[test]
fn a_caller_may_choose_the_rules() {
    let with = |version| parser_with(Options { version, ..Options::default() }, &[]);
    let stored = "<a xmlns:p=''>&#1;\u{85}\u{80}<!--\u{2}--></a>";
    assert_eq!(
        read(&mut with(Version::Stored), stored).as_deref(),
        Ok("(a xmlns:p=|\u{1}\u{85}\u{80}<!\u{2}>)")
    );
    assert!(read(&mut with(Version::Xml10), format!("{NEW}<a>&#1;</a>")).is_err());
}
