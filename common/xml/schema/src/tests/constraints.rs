//! XML 1.0's validity constraints, one by one.

use super::*;

const SHOP: &str = r#"
    <!ENTITY % inline "b | p:i">
    <!ENTITY shop "Pens &amp; ink">
    <!NOTATION png PUBLIC "image/png">
    <!NOTATION gif SYSTEM 'a"b'>
    <!ENTITY logo SYSTEM "logo.png" NDATA png>
    <!ELEMENT shop (title, item*, box?)>
    <!ELEMENT title (#PCDATA | %inline;)*>
    <!ELEMENT b (#PCDATA)>
    <!ELEMENT p:i (#PCDATA)>
    <!ELEMENT item EMPTY>
    <!ELEMENT box ANY>
    <![IGNORE[ <!ELEMENT item ANY> ]]>
    <!ATTLIST shop name CDATA #FIXED "&shop;" xmlns:p CDATA #IMPLIED>
    <!ATTLIST item id ID #REQUIRED like IDREF #IMPLIED with IDREFS #IMPLIED size (s | m) "s">
    <!ATTLIST item size CDATA #REQUIRED tag NMTOKEN #IMPLIED tags NMTOKENS #FIXED " 1  2">
    <!ATTLIST box picture ENTITY #IMPLIED pictures ENTITIES #IMPLIED as NOTATION (png) #IMPLIED>"#;

#[test]
fn valid_documents_pass() {
    let mut validator = validator(&[], SHOP);
    for document in [
        "<shop><title/></shop>",
        "<b>any declared element may be the root</b>",
        "<shop name='Pens &amp; ink'> <!--c--> <title>a<b/>c</title>\n<?p?><box/></shop>",
        "<shop xmlns:p='urn:p'><title><p:i/></title></shop>",
        "<box><item id='a' like='b' with=' a  b'/>text<item id='b' like='a'></item></box>",
        "<item id=':a.1' size=' m ' tag='1:2' tags='1 2'/>",
        "<box picture='logo' pictures='logo logo' as='png'/>",
    ] {
        assert_eq!(judge(&mut validator, document), Ok(()), "{document}");
    }
}

#[test]
fn a_violation_names_its_rule_and_its_place() {
    let mut validator = validator(&[], SHOP);
    for (document, rule, words) in [
        ("<x/>", "Element Valid", "d:1:1: the element 'x' is not declared"),
        ("<box>\n<x/></box>", "Element Valid", "d:2:1: the element 'x' is not declared"),
        ("<shop></shop>", "Element Valid", "d:1:7: 'shop' ends where 'title' must come"),
        ("<shop><title/><b/></shop>", "Element Valid", "has 'b' where 'item', 'box' or its end"),
        ("<shop>x<title/></shop>", "Element Valid", "'shop' has text"),
        ("<b><b/></b>", "Element Valid", "'b' has 'b', but its content must be '(#PCDATA)'"),
        ("<title><q:i xmlns:q='urn:p'/></title>", "Element Valid", "'q:i' is not declared"),
        ("<item id='a'> </item>", "Element Valid", "has text, but its content must be 'EMPTY'"),
        ("<item id='a'><!----></item>", "Element Valid", "'item' has a comment"),
        ("<item id='a'><?p?></item>", "Element Valid", "'item' has an instruction"),
        ("<item id='a'><b/></item>", "Element Valid", "'item' has 'b'"),
        ("<b a='1'/>", "Attribute Value Type", "d:1:4: the attribute 'a' of 'b' is not"),
        ("<b xmlns='urn:b'/>", "Attribute Value Type", "the attribute 'xmlns' of 'b'"),
        ("<box><item id='a'/><item/></box>", "Required Attribute", "lacks the attribute 'id'"),
        ("<shop name='Pens'/>", "Fixed Attribute Default", "must be 'Pens & ink', not 'Pens'"),
        ("<item id='a' tags='2 1'/>", "Fixed Attribute Default", "not '2 1'"),
        ("<item id='a' size='l'/>", "Enumeration", "must be 'm' or 's', not 'l'"),
        ("<item id='a' tag='a b'/>", "Name Token", "must be a name token"),
        ("<item id='a' tags=' '/>", "Name Token", "one or more name tokens"),
        ("<item id='1'/>", "ID", "must be a name, not '1'"),
        ("<item id=' a'/>", "ID", "must be a name"),
        ("<box><item id='a'/><item id='a'/></box>", "ID", "d:1:26: the attribute 'id' of"),
        ("<item id='a' like='a a'/>", "IDREF", "must be a name"),
        ("<item id='a' with='a&#9;a'/>", "IDREF", "one or more names"),
        ("<box><item id='b' with='b a'/></box>", "IDREF", "2: the attribute 'with' of 'item'"),
        ("<box picture='shop'/>", "Entity Name", "an unparsed entity"),
        ("<box as='gif'/>", "Notation Attributes", "must be 'png'"),
    ] {
        let message = judge(&mut validator, document).unwrap_err();
        let named = message.contains(&format!("(rule \"{rule}\" of the schema)"));
        assert!(named && message.contains(words), "{document}: {message}");
    }
}

#[test]
fn a_schema_on_a_path_judges_only_its_subtrees() {
    let mut validator = validator(&["a", "box"], SHOP);
    let free = "<a x='1'>text<c><box><x/></box></c><box><item id='i'/></box><x/>";
    assert_eq!(
        judge(&mut validator, &format!("{free}<box><item id='j' like='i'/></box></a>")),
        Ok(())
    );
    assert_eq!(judge(&mut validator, "<c><box><x/></box></c>"), Ok(()));
    let message = judge(&mut validator, &format!("{free}<box><item id='i'/></box></a>"));
    assert!(message.unwrap_err().ends_with("(rule \"ID\" of the schema at /a/box)"));
}

#[test]
fn a_dtd_must_itself_be_valid_and_whole() {
    for (rest, words) in [
        ("<!ELEMENT a ANY>", "Unique Element Type Declaration"),
        ("<!ELEMENT b (#PCDATA | a | a)*>", "No Duplicate Types"),
        ("<!ATTLIST a x ID #IMPLIED y ID #IMPLIED>", "One ID per Element Type"),
        ("<!ATTLIST a x ID 'x'>", "ID Attribute Default"),
        ("<!ATTLIST a x (p | p) #IMPLIED>", "No Duplicate Tokens"),
        ("<!ATTLIST a x (p | q) 'r'>", "Attribute Default Value Syntactically Correct"),
        ("<!ATTLIST a x NOTATION (n) #IMPLIED>", "Notation Attributes"),
        ("<!NOTATION n SYSTEM ''><!ATTLIST a x NOTATION (n) #IMPLIED>", "No Notation on Empty"),
        ("<!NOTATION n SYSTEM ''><!NOTATION n SYSTEM ''>", "Unique Notation Name"),
        ("<!ENTITY e SYSTEM 'e' NDATA n>", "Notation Declared"),
        ("<!ATTLIST a x CDATA '&none;'>", "DTD:2:22: the entity 'none' is not defined"),
        ("%none;", "DTD:2:1: the parameter entity 'none' is not declared"),
        ("<!ENTITY % part SYSTEM 'part.dtd'>%part;", "'part.dtd', is not available"),
        ("<!ELEMENT b (a | a, a)>", "DTD:2:19: one group cannot have both"),
        (&format!("<!ELEMENT b (a{})>", ", a?".repeat(10_000)), "over the fixed limit"),
        (&format!("<!ATTLIST a x CDATA '{}'>", "x".repeat(1 << 20)), "may take 1 MiB"),
    ] {
        let Err(error) = Dtd::parse(&format!("<!ELEMENT a EMPTY>\n{rest}")) else {
            panic!("{rest}")
        };
        assert!(error.0.contains(words), "{}", error.0);
    }
}
