//! Well-formedness and namespaces, without a DTD.

use std::io::{self, BufReader, Read};

use super::*;

#[test]
fn well_formed_documents_give_their_events() {
    for (document, expected) in [
        ("<a/>", "(a)"),
        ("<a  b = '1'\nc=\"'>\" ></a\n>", "(a @b=1 @c='>)"),
        (
            "<?xml version='1.7' standalone='no' ?> <!--c--> <?p  d ?><a/> <!----><?q?>\n",
            "<!c><?p d >(a)<!><?q >",
        ),
        ("<?xml-stylesheet x?><a><!-->--><?p ??></a>", "<?xml-stylesheet x>(a|<!>><?p ?>)"),
        ("<a>&lt;&gt;&amp;&apos;&quot;&#65;&#x1F332;&#0000066;</a>", "(a|<>&'\"A🌲B)"),
        ("<a>]]<b/>] ]>]]&gt;]</a>", "(a|]](b)] ]>]]>])"),
        ("<a><![CDATA[<&]]]]><![CDATA[>]]><![CDATA[]]></a>", "(a|<&]]>)"),
        ("<a>1\r\n2\r3\n\r\r\n&#13;<!--\r\n--></a>", "(a|1\n2\n3\n\n\n\r<!\n>)"),
        ("<a b=' 1\t2\r\n3&#9;&#10;&lt; '/>", "(a @b= 1 2 3\t\n< )"),
        (
            "<é·‿ 名-1.='\u{FEFF}'>\u{FEFF}\u{85}\u{FFFD}</é·‿>",
            "(é·‿ @名-1.=\u{FEFF}|\u{FEFF}\u{85}\u{FFFD})",
        ),
        ("<a b='' xmlns='u'><c xmlns=''/><d/></a>", "({u}a xmlns:=u @b=|(c xmlns:=)({u}d))"),
        (
            "<p:a p:b='' b='' xmlns:p='&#117;'><p:a xmlns:p='v'/><p:a/></p:a>",
            "({u}p:a xmlns:p=u @{u}p:b= @b=|({v}p:a xmlns:p=v)({u}p:a))",
        ),
        (
            "<a xmlns:xml='http://www.w3.org/XML/1998/namespace' xml:id=' x '/>",
            "(a #{http://www.w3.org/XML/1998/namespace}xml:id=x)",
        ),
    ] {
        assert_eq!(read_plain(document).as_deref(), Ok(expected), "{document}");
        if !document.starts_with("<?xml ") {
            // The first bytes are always read together, so move the document past them.
            assert_eq!(
                read_plain(format!("{:20}{document}", "")).as_deref(),
                Ok(expected),
                "{document}"
            );
        }
    }
}

#[test]
fn ill_formed_documents_are_refused_at_the_place() {
    assert_malformed(&[
        ("", "1:1", "no root element"),
        ("<a/>\n<b/>", "2:1", "only one root"),
        ("x<a/>", "1:1", "text is not allowed outside"),
        ("<a/>&#32;", "1:5", "text is not allowed outside"),
        ("<a/></a>", "1:5", "no start tag"),
        ("<![CDATA[]]><a/>", "1:1", "CDATA section is not allowed"),
        ("<a>\r\n<b>é", "2:5", "ends inside the element 'b'"),
        ("<a><![CDATA[x]]", "1:16", "inside a CDATA section"),
        ("<a>éé</ab>", "1:6", "expected the end tag '</a>', found '</ab>'"),
        ("<a></a b>", "1:4", "expected the end tag"),
        ("<a", "1:1", "the tag is never closed"),
        ("<a><!-- x", "1:4", "the comment is never closed"),
        ("<a>1 < 2</a>", "1:6", "write '&lt;'"),
        ("<1/>", "1:1", "followed by a name"),
        ("<a×/>", "1:3", "U+00D7"),
        ("<a b/>", "1:5", "expected '='"),
        ("<a b=1/>", "1:6", "in quotes"),
        ("<a b='1'c='2'/>", "1:9", "white space"),
        ("<a / >", "1:4", "expected a name"),
        ("<a b='<'/>", "1:7", "'<' is not allowed"),
        ("<a b='1><c/></a>", "1:9", "missing quote"),
        ("<a b='' b=''/>", "1:9", "'b' appears twice"),
        ("<a a='' b='' c='' d='' e='' f='' g='' h='' i='' c=''/>", "1:49", "'c' appears twice"),
        ("<a>some longer text]]></a>", "1:20", "']]>'"),
        ("<a>x & y</a>", "1:6", "write '&amp;'"),
        ("<a b='x&y'/>", "1:8", "write '&amp;'"),
        ("<a>&nbsp;</a>", "1:4", "'nbsp' is not defined"),
        ("<a>&#0;</a>", "1:4", "does not allow"),
        ("<a>&#xD800;</a>", "1:4", "does not allow"),
        ("<a>&#4294967361;</a>", "1:4", "does not allow"),
        ("<a>&#X41;</a>", "1:6", "digits"),
        ("<a>\n\u{1}</a>", "2:1", "U+0001"),
        ("<a><!--\u{FFFF}--></a>", "1:8", "U+FFFF"),
        ("<a/>\u{1A}", "1:5", "U+001A"),
        ("<a><!-- -- --></a>", "1:9", "'--'"),
        ("<a><!-- ---></a>", "1:9", "'--'"),
        ("<a><!x></a>", "1:4", "'<!' must begin"),
        ("<a><?>?></a>", "1:4", "has no name"),
        ("<a><?p!?></a>", "1:7", "white space after the target"),
        ("<?XML version='1.0'?><a/>", "1:1", "reserved"),
        ("\n<?xml version='1.0'?><a/>", "2:1", "must come first"),
        ("<?xml encoding='UTF-8'?><a/>", "1:7", "'version'"),
        ("<?xml\r\nversion='2.0'?><a/>", "2:9", "'2.0'"),
        ("<?xml version='1.0' standalone='yes' encoding='UTF-8'?><a/>", "1:38", "'?>'"),
        ("<a/><!DOCTYPE a>", "1:5", "before the root"),
    ]);
}

#[test]
fn namespace_rules_are_enforced() {
    assert_malformed(&[
        ("<p:a/>", "1:2", "'p' is not declared"),
        ("<a p:b=''/>", "1:4", "'p' is not declared"),
        ("<a><b xmlns:p='u'/><p:c/></a>", "1:21", "'p' is not declared"),
        ("<a:b:c/>", "1:5", "one colon"),
        ("<:a/>", "1:2", "expected a name"),
        ("<a xmlns:='u'/>", "1:10", "local name"),
        ("<?p:q?><a/>", "1:4", "colon"),
        ("<xmlns:a/>", "1:2", "prefix 'xmlns'"),
        ("<a xmlns:p=''/>", "1:4", "empty URI"),
        ("<a xmlns:xmlns='u'/>", "1:4", "'xmlns'"),
        ("<a xmlns='http://www.w3.org/2000/xmlns/'/>", "1:4", "'xmlns'"),
        ("<a xmlns:xml='u'/>", "1:4", "each other"),
        ("<a xmlns:p='http://www.w3.org/XML/1998/namespace'/>", "1:4", "each other"),
        ("<a xmlns='u' xmlns='u'/>", "1:14", "'xmlns' appears twice"),
        ("<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>", "1:35", "same name and namespace"),
    ]);
}

#[test]
fn long_text_streams_and_later_places_stay_right() {
    let text = "é]\n".repeat(100_000);
    let document = format!("<a>{text}<![CDATA[{text}]]>é<refused/></a>");
    let mut transcript = Transcript::default();
    let mut parser = parser(Limits { markup: 100, ..Limits::default() }, None, &[]);
    let outcome = parser.parse("d.xml", document.as_bytes(), &mut transcript);
    assert_fails(
        outcome.map(|()| String::new()),
        ErrorKind::Refused,
        "d.xml:200001:5: ",
        "the sink says no",
    );
    assert_eq!(transcript.text, format!("(a|{text}{text}é"));
    assert!(transcript.longest_text < 100_000);
}

#[test]
fn a_failed_document_leaves_nothing_behind() {
    let mut parser = parser(Limits::default(), None, &[]);
    assert!(
        read(&mut parser, "<!DOCTYPE a [<!ENTITY e 'x'>]><a xmlns='u' xmlns:p='v'><![CDATA[")
            .is_err()
    );
    assert_eq!(read(&mut parser, "<a/>").as_deref(), Ok("(a)"));
    assert!(read(&mut parser, "<p:a/>").is_err());
    assert!(read(&mut parser, "<a>&e;</a>").is_err());
}

#[test]
fn a_read_error_has_a_place_and_messages_stay_printable() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("cut\u{1b}off"))
        }
    }
    let input = BufReader::new(b"<a>a complete document\n</a>".chain(Broken));
    let outcome =
        parser(Limits::default(), None, &[]).parse("a\nb", input, &mut Transcript::default());
    assert_fails(outcome.map(|()| String::new()), ErrorKind::Io, "a\\nb:2:5: ", "cut\\u{1b}off");
}

#[test]
fn the_declaration_and_the_doctype_are_reported_as_written() {
    for (document, expected) in [
        ("<a/>", ""),
        ("<?xml version='1.1' encoding='latin1'?><a/>", "1.1 None;"),
        (
            "<?xml version='1.0' standalone='no'?> <!DOCTYPE  a [\r\n<!--]>-->] > <a/>",
            "1.0 Some(false);<!DOCTYPE  a [\n<!--]>-->] >",
        ),
    ] {
        let mut transcript = Transcript::default();
        let mut parser = parser(Limits::default(), None, &[]);
        parser.parse("d.xml", document.as_bytes(), &mut transcript).unwrap();
        assert_eq!(transcript.prolog, expected);
    }
}
