//! The internal subset: entities, defaults, attribute types and the grammar of declarations.

use super::*;

#[test]
fn declarations_take_effect() {
    for (subset, root, expected) in [
        (
            "<!ENTITY e 'x'><!ENTITY e 'y'><!ENTITY n ''>",
            "<a b='&e;&e;'>&e;&n;&e;</a>",
            "(a @b=xx|xx)",
        ),
        (
            "<!ENTITY e '1<b c=\"&f;\">&f;</b>2'><!ENTITY f '&lt;'>",
            "<a>&e;</a>",
            "(a|1(b @c=<|<)2)",
        ),
        ("<!ENTITY e '&#60;b/>&#38;#60;'>", "<a>&e;</a>", "(a|(b)<)"),
        ("<!ENTITY e '<![CDATA[&x;]]><!--c--><?p?>'>", "<a>&e;</a>", "(a|&x;<!c><?p >)"),
        ("<!ENTITY e '&#13;&#38;#13;\"'>", "<a b=\"&e;\">&e;</a>", "(a @b= \r\"|\r\r\")"),
        ("<!ENTITY e '<p:b/>'>", "<a xmlns:p='u'>&e;</a>", "(a xmlns:p=u|({u}p:b))"),
        ("<!ENTITY lt '&#38;#60;'><!ENTITY unused '<&loop;'>", "<a>&lt;</a>", "(a|<)"),
        ("<!ENTITY % p '<!ENTITY e \"x\">'>%p;%p;", "<a>&e;</a>", "(a|x)"),
        ("<!-- ]> ' --><?p ]> \" ?><!ENTITY e ']>'>", "<a>&e;</a>", "(a|]>)"),
        (
            "<!ATTLIST a b CDATA '1' c CDATA #FIXED '2' b CDATA '3'>",
            "<a><a b='4'/></a>",
            "(a @b=1 @c=2|(a @b=4 @c=2))",
        ),
        ("<!ENTITY e ' x '><!ATTLIST a b NMTOKENS '&e;&e;'>", "<a/>", "(a @b=x x)"),
        (
            "<!ATTLIST a b ID #REQUIRED c (x|1) #IMPLIED>",
            "<a b=' i ' c='&#32;x&#9;' d=' '/>",
            "(a #b=i @c=x\t @d= )",
        ),
        (
            "<!ATTLIST a xmlns CDATA 'u' xmlns:p CDATA 'v' p:b CDATA ''>",
            "<a xmlns:p='w'/>",
            "({u}a xmlns:p=w xmlns:=u @{w}p:b=)",
        ),
        (
            "<!ELEMENT a ((b|c)+, d?)*><!ELEMENT b (#PCDATA|c)*><!ELEMENT c ( #PCDATA )>",
            "<a/>",
            "(a)",
        ),
        (
            "<!NOTATION n PUBLIC 'p'><!ENTITY u SYSTEM 's' NDATA n><!ATTLIST a b NOTATION (n) 'n'>",
            "<a/>",
            "(a @b=n)",
        ),
    ] {
        assert_eq!(
            read_plain(format!("<!DOCTYPE a [{subset}]>{root}")).as_deref(),
            Ok(expected),
            "{subset}"
        );
    }
}

#[test]
fn bad_declarations_are_refused_at_the_place() {
    for (subset, column, cause) in [
        ("<!ELEMENT a (b,c|d)>", 17, "both ',' and '|'"),
        ("<!ELEMENT a (#PCDATA|b)>", 23, "')*'"),
        ("<!ELEMENT a ()>", 14, "a name"),
        ("<!ELEMENT a(b)>", 12, "white space"),
        ("<!ATTLIST a b TEXT ''>", 15, "not an attribute type"),
        ("<!ATTLIST a b CDATA>", 20, "white space"),
        ("<!ATTLIST a b CDATA '<'>", 22, "'<' is not allowed"),
        ("<!ATTLIST a b CDATA '&e;'><!ENTITY e ''>", 22, "'e' is not defined"),
        ("<!ENTITY e '&'>", 13, "'&amp;'"),
        ("<!ENTITY a:b ''>", 11, "colon"),
        ("<!ENTITY e PUBLIC '{' ''>", 20, "public identifier"),
        ("<!ENTITY % e SYSTEM '' NDATA n>", 24, "'>'"),
        ("<!ENTITY % p ''><!ENTITY e '%p;'>", 29, "only be referred to between declarations"),
        ("<!ENTITY % p '<!ELEMENT a'>%p; ANY>", 28, "in the entity '%p'"),
        ("<!ENTITY % p '&#37;p;'>%p;", 24, "refers to itself"),
        ("<!ENTITY e 'x>", 12, "never closed"),
        ("<![INCLUDE[]]>", 1, "internal subset"),
        ("<!-- -- -->", 6, "'--'"),
        ("text", 1, "a declaration"),
    ] {
        assert_malformed(&[(
            &format!("\n<!DOCTYPE a [\n{subset}]><a/>"),
            &format!("3:{column}"),
            cause,
        )]);
    }
}

#[test]
fn misused_entities_are_refused_at_the_reference() {
    for (subset, root, column, cause) in [
        ("<!ENTITY e '&f;'><!ENTITY f '&e;'>", "<a>&e;</a>", 4, "'e' refers to itself"),
        ("<!ENTITY e '&f;'><!ENTITY f '&e;'>", "<a b='&e;'/>", 7, "'e' refers to itself"),
        ("<!ENTITY e '<b>'>", "<a>&e;</b></a>", 4, "the entity ends inside the element 'b'"),
        ("<!ENTITY e '</a><a>'>", "<a>&e;</a>", 4, "opened outside"),
        ("<!ENTITY e '<![CDATA['>", "<a>&e;]]></a>", 4, "CDATA section"),
        ("<!ENTITY e '&#38;'>", "<a>&e;lt;</a>", 4, "'&amp;'"),
        ("<!ENTITY e ']]>'>", "<a>&e;</a>", 4, "']]>'"),
        ("<!ENTITY e 'x&f;'><!ENTITY f '\né&g;'>", "<a>é&e;</a>", 5, "(at 2:2 in the entity 'f')"),
        ("<!ENTITY e '&#60;'>", "<a b='&e;'/>", 7, "'<' is not allowed"),
        ("<!ENTITY e SYSTEM 's'>", "<a b='&e;'/>", 7, "external entity 'e'"),
        ("<!ENTITY e SYSTEM 's' NDATA n>", "<a>&e;</a>", 4, "unparsed"),
        ("<!ATTLIST a p:b CDATA ''>", "<a/>", 1, "'p' is not declared"),
    ] {
        let place = format!("{}:{column}", subset.lines().count() + 1);
        assert_malformed(&[(&format!("<!DOCTYPE a [{subset}]>\n{root}"), &place, cause)]);
    }
}
