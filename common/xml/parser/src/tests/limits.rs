//! Each limit at its edge, and the inputs that entity limits exist for.

use super::*;

/// Nine levels of entities with ten references each. `sign` is `&` or a way to write `%`.
fn laughs(sign: &str, base: &str) -> String {
    let keyword = if sign == "&" { "<!ENTITY" } else { "<!ENTITY %" };
    let level = |level: usize| {
        format!("{keyword} e{level} '{}'>", format!("{sign}e{};", level - 1).repeat(10))
    };
    format!("{keyword} e0 '{base}'>{}", (1..=9).map(level).collect::<String>())
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

fn read_once(limits: Limits, document: &str) -> Result<String, Error> {
    read_in_pieces(&mut parser(limits, None, &[]), document.as_bytes(), 1 << 16)
}

#[test]
fn limits_allow_their_value_and_name_their_flag() {
    let limits =
        Limits { depth: 2, name_length: 7, attributes: 2, markup: 60, ..Limits::default() };
    let filled = |start: &str, end: &str, length| {
        format!("{start}{}{end}", "x".repeat(length - start.len() - end.len()))
    };
    let sized = |start, end, root| {
        (filled(start, end, 60) + root, filled(start, end, 61) + root, "--max-markup")
    };
    for (within, past, flag) in [
        ("<a><b/><b/></a>".into(), "<a><b><c/></b></a>".into(), "--max-depth"),
        ("<abcdefg ééééééé=''/>".into(), "<abcdefgh/>".into(), "--max-name-length"),
        ("<?abcdefg?><a/>".into(), "<a>some longer text&abcdefgh;</a>".into(), "--max-name-length"),
        ("<a b='' c=''/>".into(), "<a b='' c='' xmlns=''/>".into(), "--max-attributes"),
        (
            "<a/>".into(),
            "<!DOCTYPE a [<!ATTLIST a d CDATA ''>]><a b='' c=''/>".into(),
            "--max-attributes",
        ),
        sized("<a b='", "'/>", ""),
        sized("<!--", "-->", "<a/>"),
        sized("<?p ", "?>", "<a/>"),
        sized("<!DOCTYPE a [<!--", "-->]>", "<a/>"),
        ("<a/>".into(), filled("<a><!--", "", 100), "--max-markup"),
        (
            "<a/>".into(),
            "<!DOCTYPE a [<!ENTITY e '12345678901234567890'>]><a b='&e;&e;&e;&e;'/>".into(),
            "--max-markup",
        ),
    ] {
        let mut parser = parser(limits.clone(), None, &[]);
        assert_eq!(read(&mut parser, &within).err(), None, "{within}");
        assert_fails(read(&mut parser, past), ErrorKind::Limit, "d.xml:1:", flag);
    }
}

#[test]
fn runaway_expansion_is_refused() {
    let limits = Limits { entity_ratio: 5, ..Limits::default() };
    let big = "x".repeat(10_000);
    for (subset, root) in [
        (laughs("&", "lol"), "<a>&e9;</a>".to_owned()),
        (laughs("&", ""), "<a>&e9;</a>".to_owned()),
        (laughs("&", ""), "<a b='&e9;'/>".to_owned()),
        (laughs("&", "lol") + "<!ATTLIST a b CDATA '&e9;'>", "<a/>".to_owned()),
        (laughs("&#37;", "") + "%e9;", "<a/>".to_owned()),
        (format!("<!ENTITY e '{big}'>"), format!("<a>{}</a>", "&e;".repeat(1_000))),
        (format!("<!ATTLIST b c CDATA '{big}'>"), format!("<a>{}</a>", "<b/>".repeat(1_000))),
    ] {
        let outcome = read_once(limits.clone(), &format!("<!DOCTYPE a [{subset}]>{root}"));
        assert_fails(outcome, ErrorKind::Limit, "d.xml:1:", "--max-entity-ratio");
    }
    let mut parser = parser(limits, None, &[("a.dtd", &laughs("%", "lol"))]);
    assert_fails(
        read(&mut parser, "<!DOCTYPE a SYSTEM 'a.dtd'><a/>"),
        ErrorKind::Limit,
        "a.dtd:1:",
        "ratio",
    );
}

#[test]
fn growth_is_a_ratio_and_not_a_total() {
    let limits = Limits { entity_ratio: 2, markup: 100, ..Limits::default() };
    let line = format!("&e;{:17}", "");
    let document = format!("<!DOCTYPE a [<!ENTITY e '{:39}'>]><a>{}</a>", "", line.repeat(100_000));
    assert_eq!(
        read_once(limits, &document).map(|text| text.len()),
        Ok(100_000 * (39 + 17) + "(a|)".len())
    );
}

#[test]
fn padding_does_not_buy_a_bigger_burst() {
    let limits = Limits { entity_ratio: 1, markup: 2_000, ..Limits::default() };
    let document = format!(
        "<!DOCTYPE a [<!ENTITY e '{:1000}'>]><a>{}{}</a>",
        "",
        " ".repeat(3 << 20),
        "&e;".repeat(2_000)
    );
    assert_fails(read_once(limits, &document), ErrorKind::Limit, "d.xml:1:", "--max-entity-ratio");
}

#[test]
fn nesting_never_uses_the_call_stack() {
    let unlimited = Limits { depth: usize::MAX, ..Limits::default() };
    let elements = "<a>".repeat(50_000) + &"</a>".repeat(50_000);
    let groups =
        format!("<!DOCTYPE a [<!ELEMENT a {}b{}>]><a/>", "(".repeat(50_000), ")".repeat(50_000));
    for document in [elements, groups] {
        assert_eq!(read_once(unlimited.clone(), &document).err(), None);
        assert_fails(
            read_once(Limits::default(), &document),
            ErrorKind::Limit,
            "d.xml:1:",
            "--max-depth",
        );
    }
    let chain = numbered(1_000, |index| format!("<!ENTITY e{index} '&e{};'>", index + 1));
    for root in ["<a>&e0;</a>", "<a b='&e0;'/>"] {
        let outcome = read_once(Limits::default(), &format!("<!DOCTYPE a [{chain}]>{root}"));
        assert_fails(outcome, ErrorKind::Limit, "d.xml:1:", "nested past the fixed limit");
    }
}

#[test]
fn many_namespaces_resolve_up_to_their_bound() {
    let declarations = numbered(1_000, |index| format!(" xmlns:p{index}='u{index}' p{index}:a=''"));
    let document = format!("<a xmlns:q='v'><b{declarations}><p999:c/></b><q:d/></a>");
    let transcript = read_once(Limits::default(), &document).unwrap();
    assert!(transcript.ends_with("@{u999}p999:a=|({u999}p999:c))({v}q:d))"));

    let tag = format!("<a{}>", numbered(1_000, |index| format!(" xmlns:p{index}='u'")));
    assert_fails(
        read_once(Limits::default(), &tag.repeat(61)),
        ErrorKind::Limit,
        "d.xml:1:",
        "namespaces in scope",
    );
}

#[test]
fn input_that_is_read_ahead_buys_no_growth() {
    let limits = Limits { entity_ratio: 1, ..Limits::default() };
    let declarations = format!("<!ENTITY e '{0:1000}'><!ATTLIST b c CDATA '{0:1000}'>", "");
    let padding = " ".repeat(10_000);
    for burst in ["&e;".repeat(70), "<b/>".repeat(70), format!("<c d='{}'/>", "&e;".repeat(70))] {
        let outcome = |content: String| {
            let document = format!("<!DOCTYPE a [{declarations}]><a>{content}</a>");
            read(&mut parser(limits.clone(), None, &[]), document)
        };
        assert_eq!(outcome(format!("{padding}{burst}")).err(), None);
        assert_fails(outcome(burst + &padding), ErrorKind::Limit, "d.xml:1:", "--max-entity-ratio");
    }
}

#[test]
fn the_choice_between_two_faults_does_not_depend_on_the_reads() {
    let limits = Limits { name_length: 7, markup: 60, ..Limits::default() };
    let (spaces, zeros) = (" ".repeat(100), "0".repeat(100));
    for (content, kind, cause) in [
        ("<abcdefghijklmnop b='<'/>".to_owned(), ErrorKind::Malformed, "not allowed in a tag"),
        (format!("<b c='<{spaces}'/>"), ErrorKind::Malformed, "not allowed in a tag"),
        (format!("<b c='{spaces}<'/>"), ErrorKind::Limit, "--max-markup"),
        (format!("<b c='{spaces}<"), ErrorKind::Limit, "--max-markup"),
        (format!("<{spaces}>"), ErrorKind::Malformed, "followed by a name"),
        (format!("{spaces}&abcdefghijk:l;"), ErrorKind::Limit, "--max-name-length"),
        (format!("&#{zeros}65;"), ErrorKind::Limit, "--max-markup"),
        (format!("&#{zeros}?"), ErrorKind::Limit, "--max-markup"),
    ] {
        let outcome = read(&mut parser(limits.clone(), None, &[]), format!("<a>{content}</a>"));
        assert_fails(outcome, kind, "d.xml:1:", cause);
    }
}
