//! Files that hold one document after another.

use super::*;
use crate::Scanner;

const SEVERAL: Options =
    Options { recover: false, multi_doc: true, xinclude: false, version: Version::Declared };
const DECLARATION: &str = "<?xml version='1.0'?>";

/// `@` stands for a declaration.
fn documents(options: Options, file: &str) -> Vec<String> {
    load(&mut parser_with(options, &[]), file.replace('@', DECLARATION)).documents
}

#[test]
fn a_document_starts_at_a_declaration_a_doctype_or_a_root() {
    for (file, expected) in [
        ("<a/>", &["(a)"][..]),
        ("<a/><b/>\n<!--c--><c/>", &["(a)", "(b)<!c>", "(c)"]),
        ("\n@<a/>\n@<!--c--><b/>\u{FEFF}@<c/>\u{FEFF}<d/>", &["(a)", "<!c>(b)", "(c)", "(d)"]),
        (
            "@<a><![CDATA[<?xml ]]><!--<?xml --><?p <?xml ?></a>@<b/>",
            &["(a|<?xml <!<?xml ><?p <?xml >)", "(b)"],
        ),
        (
            "<!DOCTYPE a [<!ENTITY e '1'>]><a>&e;</a><a>&e;</a><!DOCTYPE a [<!ENTITY e '2'>]><a>&e;</a>",
            &["(a|1)", "(a|1)", "(a|2)"],
        ),
        (
            "<?xml version='1.1'?><a>&#1;</a><a>&#2;</a>@<a>\u{85}</a>",
            &["(a|\u{1})", "(a|\u{2})", "(a|\u{85})"],
        ),
    ] {
        assert_eq!(documents(SEVERAL, file), expected, "{file}");
    }
    for file in ["<a/><b/>", "@<a/>@<b/>", "<a/><!DOCTYPE b><b/>", "<a/>\u{FEFF}<b/>"] {
        assert!(documents(Options::default(), file)[0].contains("; --multi-doc loads"), "{file}");
    }
}

#[test]
fn each_document_has_its_own_encoding() {
    let file = b"<?xml version='1.0' encoding='latin1'?><a>\xE9</a>\
        <?xml version='1.0' encoding='Shift_JIS'?><a>\x82\xA0</a>\
        \xEF\xBB\xBF<?xml version='1.0'?><a>\xC3\xA9</a>";
    let mut parser = parser_with(SEVERAL, &[]);
    assert_eq!(load(&mut parser, file).documents, ["(a|é)", "(a|あ)", "(a|é)"]);
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let text = "\u{FEFF}<?xml version='1.0' encoding='UTF-16'?><a>é</a>\n".repeat(2);
        let file: Vec<u8> = text.encode_utf16().flat_map(unit).collect();
        assert_eq!(load(&mut parser, file).documents, ["(a|é)", "(a|é)"]);
    }
}

#[test]
fn reading_goes_on_after_a_bad_document() {
    for (file, bad) in [
        ("@<a/>\n@<a></b>\n@<c/>", "d.xml:2:25: expected the end tag"),
        ("@<a/>\n@<a>\u{1}\u{2}\n@<c/>", "d.xml:2:25: the character U+0001"),
        ("@<a/>\n@<a><b c='\n@<c/>", "d.xml:2:25: the tag is never closed; --recover"),
        ("@<a/>\n<?xml version='2'?><a/>\n@<c/>", "d.xml:2:15: '2' is not"),
        ("<!DOCTYPE a [<!ENTITY e ''>]><a/>\n@<a>&e;</a>\n@<c/>", "d.xml:2:25: the entity 'e'"),
        ("<a/>\n<c>\u{1}\n<cc/></c>\n<c/>", "d.xml:2:4: the character U+0001"),
    ] {
        let found = documents(SEVERAL, file);
        assert!(
            matches!(&found[..], [a, error, c] if a == "(a)" && error.starts_with(bad) && c == "(c)"),
            "{file}: {found:?}"
        );
    }
}

#[test]
fn each_document_is_repaired_on_its_own() {
    let both = Options { recover: true, ..SEVERAL };
    for (file, expected) in [
        ("@<a><b>cut@<a><b c='@<c/>", &["(a|(b|cut))", "(a)", "(c)"][..]),
        ("@<a/>@<!DOCTYPE", &["(a)"]),
        ("@<a/><?xml versi", &["(a)"]),
        ("@<a/>\n@<b c", &["(a)"]),
        ("<a/>\n<", &["(a)"]),
        ("10:00 <a/>\n10:01 <b/>\n", &["(a)", "(b)"]),
        ("@<!DOCTYPE a [<!ENTITY e '>]><a/>@<b/>", &["(a)", "(b)"]),
    ] {
        assert_eq!(documents(both, file), expected, "{file}");
    }
}

#[test]
fn many_documents_share_one_allowance_for_entities() {
    let doctype = format!("<!DOCTYPE a [<!ENTITY e '{}'>]>", "x".repeat(10_000));
    let limits = Limits { entity_ratio: 1, ..Limits::default() };
    let mut parser = parser(limits, None, &[]).with_options(SEVERAL);
    let loaded = load(&mut parser, doctype + &"<a>&e;</a>".repeat(20));
    assert!(loaded.documents.last().unwrap().contains("--max-entity-ratio"));
}

#[test]
fn the_scanner_fetches_each_dtd_before_it_passes_the_doctype() {
    let padding = " ".repeat(100_000);
    let file = format!(
        "{DECLARATION}<!DOCTYPE a SYSTEM 'a'><a>\u{1}{padding}</a>{DECLARATION}<!DOCTYPE a SYSTEM 'b'><a/>{padding}<!DOCTYPE a SYSTEM 'c'><a/>"
    );
    let passed = std::cell::Cell::new(0);
    let mut asked = String::new();
    let mut fetch = |location: &str| {
        assert!(passed.get() <= file.find(&format!("'{location}'>")).unwrap() as u64);
        asked += location;
        None
    };
    let mut scanner = Scanner::new(None).with_options(SEVERAL);
    scanner.scan_ahead("d.xml", file.as_bytes(), &mut fetch, &mut |bytes| passed.set(bytes));
    assert_eq!((asked.as_str(), passed.get()), ("abc", file.len() as u64));
}
