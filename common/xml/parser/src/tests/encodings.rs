//! Byte-order marks, declared encodings and the override.

use super::*;

fn declared(encoding: &str, text: &[u8]) -> Vec<u8> {
    [format!("<?xml version='1.0' encoding='{encoding}'?>\n<a>{:60}", "").as_bytes(), text, b"</a>"]
        .concat()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn read_as(encoding: &str, document: &[u8]) -> Result<String, Error> {
    read(&mut parser(Limits::default(), Some(encoding), &[]), document)
}

#[test]
fn declared_encodings_are_decoded() {
    for (encoding, bytes, expected) in [
        ("utf-8", &b"\xC3\xA9\xF0\x9F\x8C\xB2"[..], "é🌲"),
        ("US-ASCII", b"x", "x"),
        ("ISO-8859-1", b"\xE9\x80\xFF\x9F", "é\u{80}ÿ\u{9F}"),
        ("latin1", b"\x80", "\u{80}"),
        ("windows-1252", b"\xE9\x80", "é€"),
        ("ISO-8859-9", b"\xF0\x80", "ğ\u{80}"),
        ("ISO-8859-15", b"\xA4", "€"),
        ("windows-1251", b"\xFF", "я"),
        ("Shift_JIS", b"\x95\x5C\x83\x5D]>", "表ゾ]>"),
        ("Shift_JIS", b"\x81\x60\x81\x7C\x81\x61\x81\x91\\~\x87\x40", "〜−‖¢¥‾①"),
        ("windows-31j", b"\x81\x60\x81\x7C\\~", "～－\\~"),
        ("EUC-JP", b"\xA1\xC1\x8F\xA2\xB7\xA1\xDD\\~", "〜～−\\~"),
        ("ISO-2022-JP", b"\x1B$B!A!]\x1B(B", "〜−"),
        ("EUC-KR", b"\xA2\xE8", "㉾"),
        ("EUC-JP", b"\xA4\xA2", "あ"),
        ("ISO-2022-JP", b"\x1B$B$\"$<\x1B(B", "あぜ"),
        ("GB18030", b"\xD6\xD0\x90\x30\x81\x30", "中\u{10000}"),
        ("Big5", b"\xA4\xA4", "中"),
        ("EUC-KR", b"\xC7\xD1", "한"),
    ] {
        assert_eq!(
            read_plain(declared(encoding, bytes)),
            Ok(format!("(a|{:60}{expected})", "")),
            "{encoding}"
        );
    }
}

#[test]
fn unicode_forms_are_known_by_their_first_bytes() {
    let root = "<a>some longer text\r\n🌲é</a>";
    let expected = Ok("(a|some longer text\n🌲é)".to_owned());
    for mark in ["", "\u{FEFF}"] {
        assert_eq!(read_plain(format!("{mark}{root}")), expected);
        for declaration in
            ["", "<?xml version='1.0'?>", "<?xml version='1.0'\r\nencoding='UTF-16'?>"]
        {
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(
                    read_plain(utf16(&format!("{mark}{declaration}{root}"), unit)),
                    expected
                );
            }
        }
    }
}

#[test]
fn nothing_is_misread_silently() {
    let little = |text| utf16(text, u16::to_le_bytes);
    for (document, place, cause) in [
        (b"<a>\ncaf\xE9</a>".to_vec(), "2:4", "not valid UTF-8; --encoding overrides"),
        (b"<a/>\xC3".to_vec(), "1:5", "not valid UTF-8"),
        (b"<a>\xED\xA0\x80</a>".to_vec(), "1:4", "not valid UTF-8"),
        (declared("US-ASCII", "é".as_bytes()), "2:64", "not valid US-ASCII"),
        (declared("Shift_JIS", b"\x82\xA0\x82 "), "2:65", "not valid Shift_JIS"),
        (declared("UTF-16", b""), "1:1", "not in UTF-16; --encoding overrides"),
        (declared("ISO-2022-KR", b""), "1:1", "not supported"),
        (
            [b"\xEF\xBB\xBF", &declared("ISO-8859-1", b"")[..]].concat(),
            "1:1",
            "byte-order mark says UTF-8",
        ),
        (
            little("\u{FEFF}<?xml version='1.0' encoding='UTF-8'?><a/>"),
            "1:1",
            "byte-order mark says UTF-16LE",
        ),
        (little("<?xml version='1.0' encoding='UTF-16BE'?><a/>"), "1:1", "the file is in UTF-16LE"),
        (
            [&little("\u{FEFF}<a>")[..], b"\x00\xD8", &little("</a>")].concat(),
            "1:4",
            "not valid UTF-16LE",
        ),
        (b"\xFF\xFE\0\0<\0\0\0".to_vec(), "1:1", "UTF-32"),
        ("\u{FEFF}\u{FEFF}<a/>".into(), "1:1", "byte-order mark"),
    ] {
        assert_fails(
            read_plain(document),
            ErrorKind::Malformed,
            &format!("d.xml:{place}: "),
            cause,
        );
    }
}

#[test]
fn the_override_replaces_the_declaration_but_not_the_mark() {
    let expected = Ok(format!("(a|{:60}€)", ""));
    assert_eq!(read_as("cp1252", &declared("UTF-8", b"\x80")), expected);
    assert_eq!(read_as("UTF-8", &declared("UTF-16", "€".as_bytes())), expected);
    assert_eq!(read_as("UTF-8", &declared("unheard-of", "€".as_bytes())), expected);
    assert_eq!(read_as("cp1252", "\u{FEFF}<a>€</a>".as_bytes()).as_deref(), Ok("(a|€)"));
    assert_fails(
        read_as("UTF-16", b"<a/>"),
        ErrorKind::Malformed,
        "d.xml:1:1: ",
        "does not begin as UTF-16",
    );
    assert!(Parser::new(Limits::default(), Some("unheard-of")).is_err());
}

#[test]
fn each_entity_has_its_own_encoding() {
    let mut parser = parser(Limits::default(), Some("windows-1251"), &[("plain", "é")]);
    parser.add_resource("latin", b"<?xml encoding='ISO-8859-1'?>\xE9".to_vec());
    parser.add_resource("wide", utf16("\u{FEFF}é", u16::to_be_bytes));
    parser.add_resource("undeclared", b"\xFF".to_vec());
    for (location, expected) in
        [("plain", "(a|é)"), ("latin", "(a|é)"), ("wide", "(a|é)"), ("undeclared", "(a|я)")]
    {
        let document = format!("<!DOCTYPE a [<!ENTITY e SYSTEM '{location}'>]><a>&e;</a>");
        assert_eq!(read(&mut parser, document).as_deref(), Ok(expected));
    }
}
