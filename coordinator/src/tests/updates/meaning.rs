//! What changes do, alone and together, and what is refused.

use Position::{After, Attribute, Before, First, Last};

use super::*;

#[tokio::test]
async fn changes_combine_as_in_xquery_update() {
    let default = |change| Change { default_namespace: "urn:n".into(), ..change };
    let cases = [
        ("<a/>", vec![append("/a", "x<b/>y"), insert("/a", First, "w")], "<a>wx<b/>y</a>"),
        ("<a k='1'><b/>x</a>", vec![delete("/a/node()")], "<a k=\"1\"/>"),
        ("<a>x<b/>y<b/>z</a>", vec![delete("//b")], "<a>xyz</a>"),
        ("<a>x</a>", vec![set("/a/text()", "")], "<a/>"),
        (
            "<a k=''/>",
            vec![set("/a | //@k", "<&\"\r")],
            "<a k=\"&lt;&amp;&quot;&#13;\">&lt;&amp;\"&#13;</a>",
        ),
        ("<a><b><b/></b></a>", vec![replace("//b", "<c/>")], "<a><c/></a>"),
        ("<a><b><b/></b></a>", vec![rename("//b", "c")], "<a><c><c/></c></a>"),
        ("<a><b/></a>", vec![delete("//b"), replace("//b", "<c/>")], "<a><c/></a>"),
        (
            "<a><b/></a>",
            vec![delete("//b"), insert("//b", After, "y"), append("//b", "z")],
            "<a>y</a>",
        ),
        (
            "<a><b/></a>",
            vec![insert("//b", Before, "x"), set("/a", "v"), append("/a", "y")],
            "<a>v</a>",
        ),
        ("<a/>", vec![append("/a", "<b/>"), delete("//b")], "<a><b/></a>"),
        ("<?p?><a><b/></a>", vec![replace("/", "<c/>"), insert("/a", After, "<d/>")], "<c/>"),
        ("<a/>", vec![delete("/a"), append("/", " <b/> <!--c-->")], "<b/><!--c-->"),
        (
            "<a/>",
            vec![replace("/a", "<?xml version='1.0'?>\n<!DOCTYPE b [<!ENTITY e 'x'>]><b>&e;</b>")],
            "<b>x</b>",
        ),
        (
            "<a k='1' m='2'/>",
            vec![rename("//@k", "m"), rename("//@m", "k")],
            "<a m=\"1\" k=\"2\"/>",
        ),
        ("<a k='1' m='2'/>", vec![replace("//@k", "x='3' y='4'")], "<a x=\"3\" y=\"4\" m=\"2\"/>"),
        (
            "<a><?t d?><!--c--></a>",
            vec![rename("/a/node()[1]", "u"), set("//comment()", "<")],
            "<a><?u d?><!--<--></a>",
        ),
        (
            "<a xmlns='urn:n'/>",
            vec![append("/*", "<b/>")],
            "<a xmlns=\"urn:n\"><b xmlns=\"\"/></a>",
        ),
        ("<a xmlns='urn:n'/>", vec![default(append("/a", "<b/>"))], "<a xmlns=\"urn:n\"><b/></a>"),
        ("<a><b/></a>", vec![default(rename("/*", "a"))], "<a xmlns=\"urn:n\"><b xmlns=\"\"/></a>"),
        (
            "<a/>",
            vec![append("/a", "<p:b q:k='1'/>")],
            "<a><p:b xmlns:p=\"urn:p\" xmlns:q=\"urn:q\" q:k=\"1\"/></a>",
        ),
        ("<a/>", vec![insert("/a", Attribute, "xmlns:z='urn:z'")], "<a xmlns:z=\"urn:z\"/>"),
    ];
    for segment_bytes in [4, 1 << 20] {
        let cluster = Cluster::new(segment_bytes).await;
        for (before, changes, after) in &cases {
            cluster.load(LoadOptions { replace: true, ..into("c") }, &[("d", before)]).await;
            cluster.change(changes).await;
            assert_eq!(cluster.xml_of("/").await, *after);
            cluster.load(LoadOptions { replace: true, ..into("fresh") }, &[("d", after)]).await;
            assert_eq!(cluster.counts("c"), cluster.counts("fresh"), "{after}");
        }
    }
}

#[tokio::test]
async fn ids_are_kept_and_made() {
    let cluster = Cluster::new(8).await;
    let document = "<!DOCTYPE a [<!ATTLIST b k ID #IMPLIED>]><a><b k='x'/><b k='y'/><c/></a>";
    cluster.load(into("c"), &[("d", document)]).await;
    let changes = [
        set("id('x')/@k", " v "),
        rename("id('y')/@k", "m"),
        insert("//c", Attribute, "xml:id='z'"),
    ];
    cluster.change(&changes).await;
    assert_eq!(cluster.xml_of("id('v x y z')").await, "<b k=\"v\"/><c xml:id=\"z\"/>");
    cluster.assert_sound().await;
}

#[tokio::test]
async fn a_bad_change_is_explained_and_changes_nothing() {
    const DOCUMENT: &str =
        "<a xmlns:p=\"urn:other\" k=\"1\" m=\"2\">t<!--c--><?i?><b xmlns=\"urn:n\"/></a>";
    let mut config = Config { segment_bytes: 16, ..Config::default() };
    (config.limits.xml.depth, config.limits.xml.attributes, config.limits.paths) = (3, 5, 12);
    let cluster = Cluster::open(tempdir().unwrap(), vec![TestNode::new(0)], config).await;
    cluster.load(into("c"), &[("d", DOCUMENT)]).await;
    let other = |change| Change { namespaces: [("q".into(), "urn:2".into())].into(), ..change };
    let invalid = [
        (vec![append("/a", "<b>")], "XML:1:4: expected the end tag '</b>', but the XML ends"),
        (vec![append("/a", "x\n </b>")], "XML:2:2: '</b>' has no start tag"),
        (vec![append("/a", "</_><_>")], "an end tag has no start tag"),
        (vec![append("/a", "<b k='1' k='2'/>")], "XML:1:10: the attribute 'k' appears twice"),
        (vec![append("/a", "<z:b/>")], "'z' is not declared; --ns"),
        (
            vec![insert("/a", After, "<b/>")],
            "at /a in \"d\": the document would have a second root",
        ),
        (vec![delete("/a")], "no root element"),
        (vec![insert("/a", Before, "x")], "outside the root element"),
        (vec![replace("/", "<!--c-->")], "no root element"),
        (vec![delete("/")], "`kakera drop`"),
        (vec![delete("/a/namespace::p")], "namespace node"),
        (vec![delete("1 + 1")], "not nodes"),
        (vec![insert("/a", Attribute, "k='3'")], "the attribute k would appear twice"),
        (vec![insert("/a", Attribute, "k")], "name=\"value\""),
        (vec![insert("/a", Attribute, "xmlns='u'")], "rename it instead"),
        (vec![rename("//@m", "k")], "XUDY0021"),
        (vec![rename("/a", "p:a")], "XUDY0023"),
        (vec![rename("//n:b", "c")], "--default-ns"),
        (vec![rename("/a", "q:a"), other(rename("//@k", "q:k"))], "XUDY0024"),
        (vec![rename("/a", "a k='1'")], "not an XML name"),
        (vec![rename("/a", "z:a")], "--ns"),
        (vec![rename("//@k", "xmlns")], "XQDY0044"),
        (vec![rename("//text()", "a")], "XUTY0012"),
        (vec![rename("//processing-instruction()", "XML")], "or be xml"),
        (vec![insert("//text()", Last, "x")], "XUTY0005"),
        (vec![insert("//@k", After, "x")], "XUTY0006"),
        (vec![replace("//@k", "<b/>")], "XUTY0011"),
        (vec![set("//comment()", "a--b")], "XQDY0072"),
        (vec![set("//processing-instruction()", "?>")], "XQDY0026"),
        (vec![set("/a", "x\0")], "character 2 of the value is U+0000"),
        (
            vec![set("//@k", "1"), set("//@*", "2")],
            "change 2, at /a/@k in \"d\": change 1 already sets",
        ),
        (vec![delete("//@k"), delete("//[")], "change 2: "),
        (vec![], "no changes"),
    ];
    let over = [
        (vec![append("//n:b", "<c><d/></c>")], "--max-depth"),
        (vec![insert("/a", Attribute, "x='' y='' z=''")], "--max-attributes"),
        (vec![append("/a", "<c/><d/><e/><f/><g/>")], "--max-paths"),
    ];
    let all = [(Code::InvalidArgument, &invalid[..]), (Code::ResourceExhausted, &over)];
    for (code, cases) in all {
        for (changes, cause) in cases {
            let status = cluster.transact(request(changes)).await.unwrap_err();
            assert!(status.code() == code && status.message().contains(cause), "{cause}: {status}");
        }
    }
    assert_eq!(cluster.collections().await[0].version, 1);
    assert_eq!(cluster.xml_of("/").await, DOCUMENT);
}

#[tokio::test]
async fn entities_cannot_fill_memory_through_many_changes() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("d", "<a/>")]).await;
    let (text, references) = ("x".repeat(50_000), "&e;".repeat(100));
    let xml = format!("<!DOCTYPE b [<!ENTITY e '{text}'>]><b>{references}</b>");
    let status = cluster.transact(request(&vec![append("/none", &xml); 60])).await.unwrap_err();
    assert!(status.code() == Code::ResourceExhausted && status.message().contains("256 MiB"));
}
