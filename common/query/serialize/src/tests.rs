//! Each method on small trees and values.

use kakera_model::*;

use crate::{ItemWriter, Parameters, to_string};

/// Builds a tree from words: `<name` starts an element, `>` ends it, `@name=value` is an attribute,
/// and any other word is text. A name's namespace is written `{uri}` before it.
fn build(words: &str, out: &mut dyn Receiver) {
    let name = |text: &str| {
        let (uri, text) = text.trim_start_matches('{').split_once('}').unwrap_or(("", text));
        let (prefix, local) = split_qname(text).unwrap();
        QName::new(uri, prefix, local)
    };
    for word in words.split(' ') {
        match (word.strip_prefix('<'), word.strip_prefix('@').and_then(|it| it.split_once('='))) {
            (Some(element), _) => out.start_element(&name(element), &[]),
            (_, Some((attribute, value))) => out.attribute(&name(attribute), value),
            _ if word == ">" => out.end(),
            _ => out.text(word),
        }
        .unwrap();
    }
}

fn tree(words: &str) -> Item {
    let mut builder = TreeBuilder::new(None);
    build(words, &mut builder);
    builder.finish().unwrap().into()
}

/// The output, or the error's code.
fn serialized(options: &str, items: Vec<Item>) -> String {
    let mut parameters = Parameters { omit_xml_declaration: true, ..Parameters::default() };
    let mut pairs = options.split(' ').filter_map(|option| option.split_once('='));
    pairs
        .try_for_each(|(name, value)| parameters.set(name, value, &[]))
        .and_then(|()| to_string(&items.into(), &parameters))
        .unwrap_or_else(|error| error.code().unwrap().local().to_owned())
}

#[test]
fn an_answer_is_the_same_streamed_or_built() {
    for (words, expected) in [
        ("<a @b=\"<\t a&b>\r <c > >", "<a b=\"&quot;&lt;&#9;\">a&amp;b&gt;&#13;<c/></a>"),
        ("<{u}a <b > <{u}c > >", "<a xmlns=\"u\"><b xmlns=\"\"/><c/></a>"),
        (
            "<{u}p:a @b=1 @{v}p:c=2 @{u}p:d=3 >",
            "<p:a xmlns:p=\"u\" b=\"1\" xmlns:p_1=\"v\" p_1:c=\"2\" p:d=\"3\"/>",
        ),
        ("@a=1", "a=\"1\""),
    ] {
        let mut bytes = Vec::new();
        let mut out = |piece: &[u8]| {
            bytes.extend_from_slice(piece);
            Ok(())
        };
        let mut writer = ItemWriter::new(&mut out);
        build(words, &mut writer);
        writer.item(&tree(words)).unwrap();
        assert_eq!(String::from_utf8(bytes).unwrap(), expected.repeat(2));
    }
}

#[test]
fn markup() {
    for (options, words, expected) in [
        ("indent=yes", "<a <b > <c x <d > > >", "<a>\n  <b/>\n  <c>x<d/></c>\n</a>"),
        ("indent=yes suppress-indentation=b", "<a <b <c > > >", "<a>\n  <b><c/></b>\n</a>"),
        ("encoding=us-ascii", "<a @b=é \u{85}€ >", "<a b=\"&#233;\">&#133;&#8364;</a>"),
        ("encoding=us-ascii", "<é >", "SERE0008"),
        ("cdata-section-elements=a", "<a x]] >y >", "<a><![CDATA[x]]]]><![CDATA[>y]]></a>"),
        ("normalization-form=NFC", "<a e \u{301} >", "<a>é</a>"),
        ("doctype-system=a.dtd", "<a >", "<!DOCTYPE a SYSTEM \"a.dtd\"><a/>"),
        ("doctype-system=a.dtd", "text", "SEPM0004"),
        ("standalone=yes", "<a >", "SEPM0009"),
        ("indent=maybe", "<a >", "SEPM0016"),
        ("", "@a=1", "SENR0001"),
        ("method=text", "<a x< <b y > >", "x<y"),
        ("method=xhtml", "<p <br > <i > >", "<p><br /><i></i></p>"),
        (
            "method=html",
            "<p <input @checked=checked > <a @href=é > <script 1<2 > >",
            "<p><input checked><a href=\"%C3%A9\"></a><script>1<2</script></p>",
        ),
        (
            "method=html",
            "<html <head <meta @http-equiv=content-type > > >",
            "<!DOCTYPE html><html><head><meta http-equiv=\"Content-Type\" \
             content=\"text/html; charset=UTF-8\"></head></html>",
        ),
    ] {
        assert_eq!(serialized(options, vec![tree(words)]), expected, "{options} on {words}");
    }
}

#[test]
fn values() {
    let members = vec![1.5.into(), Sequence::EMPTY, "\"/\n".into(), tree("<a >").into()];
    let map = Item::from(Map::from_iter([("k".into(), Array::from(members).into())]));
    let mixed = vec![1_i64.into(), "<".into(), tree("<a >"), 2_i64.into()];
    for (options, items, expected) in [
        ("method=json", vec![map.clone()], r#"{"k":[1.5,null,"\"\/\n","<a\/>"]}"#),
        ("method=adaptive", vec![map.clone()], "map{\"k\":[1.5e0,(),\"\"\"/\n\",<a/>]}"),
        ("method=xml", vec![map], "SENR0001"),
        ("method=json", vec![], "null"),
        ("method=json", vec![f64::NAN.into()], "SERE0020"),
        ("method=json", mixed.clone(), "SERE0023"),
        ("method=xml", mixed.clone(), "1 &lt;<a/>2"),
        ("item-separator=|", mixed, "1|&lt;|<a/>|2"),
    ] {
        assert_eq!(serialized(options, items), expected, "{options}");
    }
}
