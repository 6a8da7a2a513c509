//! External DTDs and entities, and the scanner that finds them.

use super::*;
use crate::Scanner;

const STANDALONE: &str = "<?xml version='1.0' standalone='yes'?>";

fn with_dtd(dtd: &str) -> Parser {
    let files = [
        ("x/a.dtd", dtd),
        ("x/y/more.ent", "<?xml encoding='UTF-8'?><!ENTITY e SYSTEM '../../text'>"),
        ("text", "<?xml version='1.0' encoding='UTF-8'?>1<b/>\r\n"),
        ("x/broken", "<?xml encoding='UTF-8'?>\n <b>&undefined;</b>"),
        ("x/newer", "<?xml version='1.1' encoding='UTF-8'?>"),
        ("x/unnamed", "<?xml version='1.0'?>"),
    ];
    parser(Limits::default(), None, &files)
}

fn document(subset: &str) -> String {
    format!("<!DOCTYPE a PUBLIC 'p' 'x/a.dtd' [{subset}]><a>&e;</a>")
}

#[test]
fn external_subsets_take_effect_after_the_internal_one() {
    for (dtd, subset, expected) in [
        ("<!ENTITY e 'x'>", "", "(a|x)"),
        (
            "<!ENTITY e 'x'><!ATTLIST a b CDATA '&e;' c CDATA '1'>",
            "<!ENTITY e 'y'><!ATTLIST a c ID '2'>",
            "(a #c=2 @b=y|y)",
        ),
        ("<!ENTITY e '&#60;'><!ATTLIST a b CDATA '&e;'>", "<!ENTITY e 'y'>", "(a @b=y|y)"),
        ("<!ENTITY % more SYSTEM 'y/more.ent'>%more;", "", "(a|1(b)\n)"),
        ("<!ENTITY % n 'e'><!ENTITY % v \"'x\"><!ENTITY%n;'%v;%n;'>", "", "(a|'xe)"),
        (
            "<![ IGNORE [<![ ' ]]><!ENTITY e 'x'>]]><![INCLUDE[<![INCLUDE[<!ENTITY e 'y'>]]>]]>",
            "",
            "(a|y)",
        ),
        (
            "<!ENTITY % on 'IGNORE'><![%on;[<!ENTITY e 'x'>]]><!ENTITY e 'y'>",
            "<!ENTITY % on 'INCLUDE'>",
            "(a|x)",
        ),
    ] {
        let mut parser = with_dtd(dtd);
        assert_eq!(read(&mut parser, document(subset)).as_deref(), Ok(expected), "{dtd}");
        assert_eq!(parser.take_warnings(), [""; 0]);
    }
}

#[test]
fn errors_are_placed_in_the_file_that_has_them() {
    for (dtd, place, cause) in [
        ("\n<!ENTITY e x>", "x/a.dtd:2:12: ", "(read for d.xml)"),
        ("<![INCLUDE[", "x/a.dtd:1:12: ", "']]>'"),
        ("<!ENTITY % p ']]>'><![INCLUDE[%p;", "x/a.dtd:1:31: ", "in the entity '%p'"),
        ("<!ENTITY e SYSTEM 'broken'>", "x/broken:2:5: ", "'undefined' is not defined"),
        ("<!ENTITY e SYSTEM 'unnamed'>", "x/unnamed:1:20: ", "'encoding'"),
        ("<!ENTITY e SYSTEM 'newer'>", "d.xml:1:40: ", "XML 1.1"),
        ("<!ENTITY e SYSTEM 'absent'>", "d.xml:1:40: ", "'x/absent' is not available"),
    ] {
        assert_fails(read(&mut with_dtd(dtd), document("")), ErrorKind::Malformed, place, cause);
    }
}

#[test]
fn standalone_documents_cannot_use_external_declarations() {
    let mut parser = with_dtd("<!ENTITY e 'x'><!ATTLIST a b CDATA '&e;'>");
    assert_eq!(read(&mut parser, document("")).as_deref(), Ok("(a @b=x|x)"));
    let outcome = read(&mut parser, format!("{STANDALONE}{}", document("")));
    assert_fails(outcome, ErrorKind::Malformed, "d.xml:1:", "standalone");
    assert_eq!(
        read(&mut parser, format!("{STANDALONE}<!DOCTYPE a SYSTEM 'x/a.dtd'><a/>")).as_deref(),
        Ok("(a @b=x)")
    );
}

#[test]
fn a_missing_dtd_is_a_warning_until_an_entity_needs_it() {
    let mut parser = parser(Limits::default(), None, &[]);
    assert_eq!(read(&mut parser, document("<!ENTITY e 'x'>")).as_deref(), Ok("(a|x)"));
    let remedy = "'x/a.dtd' is not available: put it beside the document, or name its folder with --entity-dir";
    assert_eq!(parser.take_warnings(), [format!("d.xml: the DTD {remedy}")]);
    let cause = format!("'e' is not defined, and the DTD {remedy}");
    assert_fails(read(&mut parser, document("")), ErrorKind::Malformed, "d.xml:1:40: ", &cause);
    assert_eq!(parser.take_warnings(), [""; 0]);

    for text in ["x", "y"] {
        parser.add_resource("x/a.dtd", format!("<!ENTITY e '{text}'>").into());
        assert_eq!(read(&mut parser, document("")), Ok(format!("(a|{text})")));
    }
}

#[test]
fn declarations_after_a_missing_part_count_only_when_standalone() {
    let text = "<!DOCTYPE a [<!ENTITY % p SYSTEM 'absent'>%p;<!ATTLIST a b CDATA '1'>]><a/>";
    assert_eq!(read_plain(text).as_deref(), Ok("(a)"));
    assert_eq!(read_plain(format!("{STANDALONE}{text}")).as_deref(), Ok("(a @b=1)"));

    let mut parser =
        with_dtd("<!ENTITY e 'x'><!ENTITY % p SYSTEM 'absent'>%p;<![%on;[<!ELEMENT a %model;>]]>");
    assert_eq!(read(&mut parser, document("")).as_deref(), Ok("(a|x)"));
    assert_eq!(parser.take_warnings().len(), 1);
}

#[test]
fn the_same_declaration_in_another_folder_means_another_dtd() {
    let mut parser = parser(
        Limits::default(),
        None,
        &[("x/a.dtd", "<!ENTITY e 'x'>"), ("y/a.dtd", "<!ENTITY e 'y'>")],
    );
    for (location, expected) in [("x/1.xml", "(a|x)"), ("y/1.xml", "(a|y)"), ("x/2.xml", "(a|x)")] {
        let mut transcript = Transcript::default();
        parser
            .parse(location, &b"<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>"[..], &mut transcript)
            .unwrap();
        assert_eq!(transcript.text, expected);
    }
}

#[test]
fn the_scanner_fetches_each_resource_once_and_reads_only_the_prolog() {
    let mut fetched = Vec::new();
    let mut fetch = |location: &str| {
        fetched.push(location.to_owned());
        let text = match location {
            "x/a.dtd" => {
                "<!ENTITY % unused SYSTEM 'unused'><!ENTITY % more SYSTEM 'y/more.ent'>%more;"
            }
            "x/y/more.ent" => "<!ENTITY e SYSTEM 'text'><!ENTITY picture SYSTEM 'picture' NDATA n>",
            _ => return None,
        };
        Some(text.into())
    };
    let mut scanner = Scanner::new(None);
    for (location, prolog) in [
        ("x/1.xml", "<!-- c --><!DOCTYPE a SYSTEM 'a.dtd'>"),
        ("z/2.xml", "<!DOCTYPE a SYSTEM '../x/a.dtd' [<!ENTITY % more SYSTEM 'own'>]>"),
        ("3.xml", "<!DOCTYPE a SYSTEM 'http://example.org/a.dtd'>"),
        ("x/4.xml", "<!DOCTYPE a SYSTEM 'http://example.org/a.dtd'>"),
        ("5.xml", "<!DOCTYPE a ?>"),
        ("6.xml", ""),
    ] {
        let text = format!("{prolog}<a>{}</a>", "x".repeat(10_000));
        let mut input = text.as_bytes();
        scanner.scan(location, &mut input, &mut fetch);
        assert!(input.len() > 9_000);
    }
    assert_eq!(
        fetched,
        ["x/a.dtd", "x/y/more.ent", "x/y/text", "z/own", "http://example.org/a.dtd"]
    );
}
