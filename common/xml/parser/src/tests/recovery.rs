//! Repairs, their reports, and the hints of strict reading.

use super::*;

const RECOVER: Options =
    Options { recover: true, multi_doc: false, xinclude: false, version: Version::Declared };

/// Each row is a flawed document, its events once repaired, and words of its only report.
#[track_caller]
fn assert_repaired<Text: AsRef<[u8]>>(table: &[(Text, &str, &str)]) {
    for (document, expected, report) in table {
        let shown = String::from_utf8_lossy(document.as_ref());
        let loaded = load(&mut parser_with(RECOVER, &[]), document);
        assert_eq!(loaded.documents, [*expected], "{shown}");
        assert!(
            matches!(&loaded.repairs[..], [only] if only.contains(report)),
            "{shown}: {loaded:?}"
        );
        let strict = load(&mut parser_with(Options::default(), &[]), document);
        assert!(strict.documents[0].contains("; --recover "), "{shown}: {strict:?}");
    }
}

#[test]
fn junk_around_the_root_is_dropped() {
    let one = "dropped 1 piece of junk outside the root element, at d.xml:1:1";
    assert_repaired::<&[u8]>(&[
        (b"\n \n<?xml version='1.0'?><a/>", "(a)", one),
        (
            b"HTTP/1.1 200 OK\r\n\r\n<?xml version='1.0' encoding='latin1'?><a>\xE9</a>",
            "(a|é)",
            one,
        ),
        (b"\xEF\xBB\xBF\xEF\xBB\xBF<?xml version='1.0'?><a/>", "(a)", one),
        (b"<!-- by hand --><?xml version='1.1'?><a>&#1;</a>", "(a|\u{1})", one),
        (b"Notice: <b>x</b><br>\n<?xml version='1.0'?><a/>", "(a)", one),
        (b"junk<a/>", "(a)", one),
        (b"<!doctype a><a/>", "(a)", one),
        (b"<?xml version='1.0'?>\n<?xml version='1.0'?>x<a/>\nend", "(a)", "2 pieces of junk"),
    ]);
    let wide: Vec<u8> =
        "\u{FEFF}\n<?xml version='1.0'?><a/>".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_repaired(&[(wide, "(a)", one)]);
    let page = "<br />\n<b>Warning</b>: x\n<?xml version='1.0'?>\n<a>&</a>";
    let loaded = load(&mut parser_with(RECOVER, &[]), page);
    assert_eq!(loaded.documents, ["(a|&)"]);
    assert!(loaded.repairs[1].ends_with("d.xml:4:4"), "{loaded:?}");
}

#[test]
fn bad_characters_and_bytes_are_repaired() {
    assert_repaired::<&[u8]>(&[
        (
            b"<a b='\x01'>\n\x07x\xEF\xBF\xBF</a>\0\0",
            "(a @b=|\nx)",
            "5 forbidden characters, the first at d.xml:1:7",
        ),
        (
            b"<a>\ncaf\xE9 \xFF\xFE</a>",
            "(a|\ncaf\u{FFFD} \u{FFFD}\u{FFFD})",
            "3 invalid byte sequences with U+FFFD, the first at d.xml:2:4",
        ),
        (b"<?xml version='1.0' encoding='ascii'?><a>\xE9</a>", "(a|\u{FFFD})", "1 invalid"),
        (b"<?xml version='1.0' encoding='sjis'?><a>\x82</a>", "(a|\u{FFFD})", "1 invalid"),
    ]);
}

#[test]
fn bad_references_are_repaired_in_text_attributes_and_entities() {
    assert_repaired(&[
        (
            "<a b='&#0;'>&#x1B;x&#xFFFE;</a>",
            "(a @b=|x)",
            "3 references to a forbidden character, the first at d.xml:1:7",
        ),
        (
            "<a>&#xD83D;x&#xDE00;&#x110000;&#xD83D;</a>",
            "(a|\u{FFFD}x\u{FFFD}\u{FFFD}\u{FFFD})",
            "4 references",
        ),
        (
            "<a b='&#xD83D;&#xde00;'>&#55357;&#56832;</a>",
            "(a @b=😀|😀)",
            "joined 2 surrogate pairs",
        ),
        (
            "<a>\n<b c='&eacute;'/>&Afr;&nvlt;&LT;</a>",
            "(a|\n(b @c=é)𝔄<\u{20D2}<)",
            "4 HTML entities that no DTD defines, the first at d.xml:2:7",
        ),
        (
            "<!DOCTYPE a [<!ENTITY e '<b c=\"&deg;\">&deg;</b>'>]>\n<a>&e;</a>",
            "(a|(b @c=°|°))",
            "the first at d.xml:2:4",
        ),
        ("<a b='&own;'>&own;</a>", "(a @b=&own;|&own;)", "kept 2 undefined entities as text"),
        (
            "<a b='?x=1&y=2&'>A & B &#; &#xZ; &c:d; &amp &</a>",
            "(a @b=?x=1&y=2&|A & B &#; &#xZ; &c:d; &amp &)",
            "8 bare '&' as text, the first at d.xml:1:11",
        ),
    ]);
}

#[test]
fn an_undeclared_prefix_is_declared_where_it_is_first_used() {
    assert_repaired(&[
        (
            "<a><p:b p:c=''><p:d/></p:b><e q:f=''/></a>",
            "(a|({urn:undeclared:p}p:b xmlns:p=urn:undeclared:p @{urn:undeclared:p}p:c=|\
             ({urn:undeclared:p}p:d))(e xmlns:q=urn:undeclared:q @{urn:undeclared:q}q:f=))",
            "bound 2 undeclared prefixes",
        ),
        (
            "<?xml version='1.1'?><p:a xmlns:p=''/>",
            "({urn:undeclared:p}p:a xmlns:p=urn:undeclared:p)",
            "at d.xml:1:23",
        ),
    ]);
}

#[test]
fn a_broken_dtd_keeps_its_sound_declarations() {
    let sound = "<!ENTITY e 'x'><!ATTLIST a b CDATA 'y'>";
    for broken in [
        format!("<!DOCTYPE a [<!ATTLIST l k CDATA #REQUIRED\n{sound}>\n]>"),
        format!("<!DOCTYPE a [<!ELEMENT a (b,>{sound}]>"),
        format!("<!DOCTYPE a [<!ENTITY q \"never closed>{sound}]>"),
        format!("<!DOCTYPE a [<!-- <a> -- --><!-->{sound}<!FOO>]>"),
        format!("<!DOCTYPE a PUBLIC 'only' [{sound}]>"),
        format!("<!DOCTYPE a [{sound}"),
        format!("<!DOCTYPE a [{sound}]"),
        format!("<!DOCTYPE [{sound}]>"),
    ] {
        assert_repaired(&[(format!("{broken}\n<a>&e;</a>"), "(a @b=y|x)", "of a DTD, ")]);
    }
    assert_repaired(&[("<!DOCTYPE a SYSTEM 'x>\n<a b='1'/>", "(a @b=1)", "1 broken part")]);
    let mut parser = parser_with(RECOVER, &[("a.dtd", "<!ELEMENT>\n<!ENTITY e 'x'><![ X")]);
    let loaded = load(&mut parser, "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>");
    assert_eq!(loaded.documents, ["(a|x)"]);
    assert_eq!(
        loaded.repairs,
        ["--recover skipped 2 broken parts of a DTD, the first at a.dtd:1:10"]
    );
}

#[test]
fn a_document_may_be_cut_anywhere_after_its_first_tag() {
    assert_repaired(&[
        ("<a><b>text", "(a|(b|text))", "closed 1 truncated document, at d.xml:1:11"),
        ("<a><b c='1", "(a)", "at d.xml:1:4"),
        ("<a><![CDATA[x]", "(a|x])", "1 truncated"),
        ("<a/><!-- x", "(a)", "1 truncated"),
    ]);
    let whole = "<a><b c='é&amp;'>é&#233;<!--c--><![CDATA[d]]><?p q?></b></a>".as_bytes();
    for length in "<a>".len()..whole.len() {
        let loaded = load(&mut parser_with(RECOVER, &[]), &whole[..length]);
        assert!(loaded.documents[0].starts_with("(a"), "{loaded:?}");
        assert!(loaded.repairs.iter().any(|report| report.contains("1 truncated")), "{loaded:?}");
    }
}

#[test]
fn what_cannot_be_repaired_gets_no_hint() {
    for document in ["", "<a", "<?xml version='1.0'?>", "<a></b>", "<a b='' b=''/>", "<a>1 < 2</a>"]
    {
        for options in [Options::default(), RECOVER] {
            let error = &load(&mut parser_with(options, &[]), document).documents[0];
            assert!(error.starts_with("d.xml:") && !error.contains("--"), "{document}: {error}");
        }
    }
    // A second document is never dropped as junk.
    let two = load(&mut parser_with(RECOVER, &[]), "<a/><?xml version='1.0'?><b/>");
    assert!(two.documents[0].contains("--multi-doc"), "{two:?}");
    assert!(!read_plain("<a>&</a>").unwrap_err().to_string().contains("--recover"));
}

/// Pieces that are, or look like, the flaws that can be repaired.
const PROLOGS: [&str; 8] = [
    "",
    " \n",
    "\u{FEFF}",
    "<?xml version='1.1'?>",
    "<?xml-stylesheet href='<?xml '?>",
    "<!-- junk <?xml version='1.0'?> -->",
    "<!DOCTYPE a [<!ENTITY nbsp '<?xml ?>]>'><!--]><a>--><!ENTITY e '<a>&#38;#38;</a>'>]>",
    "<!DOCTYPE a SYSTEM 'a.dtd'>",
];
const CONTENT: [&str; 22] = [
    "<a>",
    "</a>",
    "<a b='>' c=\"&amp;'\"/>",
    "<p:a xmlns:p='u' p:b=''/>",
    "<p:a/>",
    "text",
    "\r\n",
    "é\u{85}\u{FFFD}😀",
    "&amp;",
    "&#x1F600;",
    "&#1;",
    "&e;",
    "&copy;",
    "&",
    "<![CDATA[",
    "]]>",
    "<!--",
    "-->",
    "<?xml version='1.0'?>",
    "<?p ",
    "?>",
    "<!DOCTYPE a>",
];

#[test]
fn no_option_changes_a_well_formed_document() {
    let files = [("a.dtd", "<!ENTITY copy 'own'><!ATTLIST a xmlns:p CDATA 'v'>")];
    let mut random = fastrand::Rng::with_seed(19);
    let mut strict = parser_with(Options::default(), &files);
    let mut others =
        [(true, false, false), (true, true, false), (false, true, false), (true, true, true)].map(
            |(recover, multi_doc, xinclude)| {
                parser_with(Options { recover, multi_doc, xinclude, ..RECOVER }, &files)
            },
        );
    let mut well_formed = 0;
    while well_formed < 500 {
        let mut pick = |pieces: &[&'static str], most| -> String {
            (0..random.usize(..=most)).map(|_| pieces[random.usize(..pieces.len())]).collect()
        };
        let (prolog, content) = (pick(&PROLOGS, 3), pick(&CONTENT, 3));
        let (open, close) = [("", ""), ("<![CDATA[", "]]>"), ("<!--", "-->")][well_formed % 3];
        let document = format!("{prolog}<a>{content}{open}{}{close}</a>", pick(&CONTENT, 4));
        let Ok(expected) = read_in_pieces(&mut strict, document.as_bytes(), 1 << 16) else {
            continue;
        };
        well_formed += 1;
        for parser in &mut others {
            let loaded = load(parser, &document);
            assert_eq!(loaded.documents, [expected.as_str()], "{document}");
            assert!(loaded.repairs.is_empty(), "{document}: {loaded:?}");
        }
    }
}
