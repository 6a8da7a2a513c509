//! XInclude.

use super::*;
use crate::Scanner;

const INCLUDE: Options =
    Options { recover: false, multi_doc: false, xinclude: true, version: Version::Declared };
const XI: &str = "http://www.w3.org/2001/XInclude";
const FILES: [(&str, &str); 10] = [
    ("one.xml", "<?xml version='1.0'?><!--c--><!DOCTYPE b SYSTEM 'b.dtd'><b>&e;</b>"),
    ("b.dtd", "<!ENTITY e 'x'>"),
    ("text.txt", "\u{FEFF}1 < 2\r\n"),
    ("sub/two.xml", "<c xmlns:i='@'><i:include href='three.xml'/></c>"),
    ("sub/three.xml", "<d/>"),
    ("parts.xml", "<r xmlns:p='u' xml:lang='de'><s/><s xml:id='i'><p:t/><u/></s></r>"),
    ("loop.xml", "<i:include xmlns:i='@' href='./loop.xml'/>"),
    ("bad.xml", "<a>\n</b>"),
    ("new.xml", "<?xml version='1.1'?><a/>"),
    ("control.txt", "a\n\u{1}b"),
];

/// Loads with the files that a scan asks for, and shortens the two namespaces. `@` is XInclude's.
fn included(options: Options, document: &str) -> Loaded {
    let document = document.replace('@', XI);
    let mut parser = parser_with(options, &[]);
    Scanner::new(None).with_options(options).scan("d.xml", document.as_bytes(), &mut |location| {
        let file = FILES.iter().find(|file| file.0 == location).map(|file| file.1.replace('@', XI));
        let bytes = file.or((location == "d.xml").then(|| document.clone()))?.into_bytes();
        parser.add_resource(location, bytes.clone());
        Some(bytes)
    });
    let mut loaded = load(&mut parser, &document);
    for text in &mut loaded.documents {
        *text = text
            .replace(&format!(" xmlns:i={XI}"), "")
            .replace("{http://www.w3.org/XML/1998/namespace}", "");
    }
    loaded
}

fn within(content: &str) -> String {
    included(INCLUDE, &format!("<a xmlns:i='@'>\n{content}</a>")).documents.concat()
}

#[test]
fn documents_parts_and_text_take_the_place_of_the_element() {
    for (content, expected) in [
        ("<i:include href='one.xml'>no<x/></i:include>y", "<!c>(b|x)y"),
        ("(<i:include href='text.txt' parse='text'/>)", "(1 < 2\r\n)"),
        ("<i:include href='b.dtd' parse='text' encoding='latin1'/>", "<!ENTITY e 'x'>"),
        ("<i:include href='sub/two.xml'/>", "(c @xml:base=sub/two.xml|(d))"),
        ("<i:include href='three.xml' xml:base='sub/'/>", "(d @xml:base=sub/three.xml)"),
        (
            "<x xml:base='sub/x'><i:include href='../one.xml'/></x>",
            "(x @xml:base=sub/x|<!c>(b @xml:base=../one.xml|x))",
        ),
        (
            "<x xmlns='v'><i:include href='sub/three.xml'/></x>",
            "({v}x xmlns:=v|(d xmlns:= @xml:base=sub/three.xml))",
        ),
        (
            "<i:include href='parts.xml' xpointer='i'/>",
            "(s xmlns:p=u #xml:id=i @xml:lang=de|({u}p:t)(u))",
        ),
        ("<i:include href='parts.xml' xpointer='element(i/2)'/>", "(u xmlns:p=u @xml:lang=de)"),
        (
            "<i:include href='parts.xml' xpointer='x(^)) element(/1/3) element(/1/2/1)'/>",
            "({u}p:t xmlns:p=u @xml:lang=de)",
        ),
        (
            "<x xml:id='i'/><i:include xpointer=\"xpointer(id('i'))\"/>",
            "(x #xml:id=i)(x #xml:id=i)",
        ),
        (
            "<i:include href='no' xmlns:q='w'><i:fallback>t<q:f/><i:include href='one.xml'/></i:fallback></i:include>",
            "t({w}q:f xmlns:q=w)<!c>(b|x)",
        ),
        (
            "<i:include href='one.xml'><i:fallback><i:include href='no'/></i:fallback></i:include>",
            "<!c>(b|x)",
        ),
        ("<i:include href='parts.xml' xpointer='j'><i:fallback/></i:include>", ""),
    ] {
        assert_eq!(within(content), format!("(a|\n{expected})"), "{content}");
    }
    assert_eq!(
        included(INCLUDE, "<i:include xmlns:i='@' href='one.xml'/>").documents,
        ["<!c>(b|x)"]
    );
}

#[test]
fn errors_name_their_file_and_place() {
    for (content, expected) in [
        ("<i:include href='no.xml'/>", "d.xml:2:1: the included file 'no.xml' is not available"),
        (
            "<i:include href='bad.xml'><i:fallback/></i:include>",
            "bad.xml:2:1: expected the end tag",
        ),
        ("<i:include href='loop.xml'/>", "loop.xml:1:1: 'loop.xml' includes itself"),
        ("<i:include href='d.xml'/>", "d.xml:2:1: 'd.xml' includes itself"),
        ("<i:include href='new.xml'/>", "d.xml:2:1: an XML 1.0 document cannot use"),
        ("<i:include href='control.txt' parse='text'/>", "control.txt:2:1: the character U+0001"),
        (
            "<i:include href='parts.xml' xpointer='xpointer(//s)'/>",
            "d.xml:2:1: the xpointer 'xpointer(//s)' is neither",
        ),
        ("<i:include href='parts.xml#i'/>", "d.xml:2:1: in xi:include, href may not"),
        ("<i:include href='one.xml' parse='html'/>", "d.xml:2:1: in xi:include, parse must"),
        ("<i:include/>", "d.xml:2:1: in xi:include, an href"),
        ("<i:fallback/>", "d.xml:2:1: 'xi:fallback' may only"),
        (
            "<i:include href='no'><i:fallback/><i:fallback/></i:include>",
            "d.xml:2:35: an xi:include may hold one",
        ),
    ] {
        let error = within(content);
        assert!(error.starts_with(expected), "{content}: {error}");
    }
    for root in [
        "href='text.txt' parse='text'>",
        "href='no'><i:fallback/>",
        "href='no'><i:fallback><a/><a/></i:fallback>",
    ] {
        let loaded = included(INCLUDE, &format!("<i:include xmlns:i='@' {root}</i:include>"));
        assert!(loaded.documents[0].contains("must give one element"), "{loaded:?}");
    }
}

#[test]
fn unresolved_elements_are_counted_and_included_files_are_repaired() {
    let document = "<a xmlns:i='@'><include/>\n<i:include href='control.txt' parse='text'/><i:include href='one.xml'/></a>";
    assert_eq!(
        included(Options::default(), document).repairs,
        [
            "left 2 xi:include elements unresolved (--xinclude resolves them), the first at d.xml:2:1"
        ]
    );
    let repaired = included(Options { recover: true, ..INCLUDE }, document);
    assert_eq!(repaired.documents, ["(a|(include)\na\nb<!c>(b|x))"]);
    assert_eq!(repaired.repairs, ["--recover dropped 1 forbidden character, at control.txt:2:1"]);
}

#[test]
fn included_files_share_the_limits_of_the_document() {
    // Each use of this file would pass alone.
    let grows =
        format!("<!DOCTYPE a [<!ENTITY e '{}'>]><a>{}</a>", "x".repeat(500), "&e;".repeat(100));
    let files = [("grows.xml", grows.as_str()), ("deep.xml", "<a><a/></a>")];
    let limits = Limits { entity_ratio: 1, depth: 2, ..Limits::default() };
    let mut parser = parser(limits, None, &files).with_options(INCLUDE);
    let mut outcome = |href: &str, count: usize| {
        let includes = format!("<i:include href='{href}'/>").repeat(count);
        load(&mut parser, format!("<a xmlns:i='{XI}'>{includes}</a>")).documents.concat()
    };
    assert!(outcome("grows.xml", 1).starts_with("(a"));
    assert!(outcome("grows.xml", 2).contains("--max-entity-ratio"));
    assert!(outcome("deep.xml", 1).contains("--max-depth"));
}
