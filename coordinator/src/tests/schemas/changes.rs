//! Updates under a schema, and what they do to labels.

use std::collections::BTreeMap;

use fastrand::Rng;
use kakera_proto::v1::{
    change::{Action, Delete, Insert, Position},
    update_service_client::UpdateServiceClient,
};

use super::{
    labels::{NAME, PERSONNEL},
    *,
};

impl Cluster {
    async fn change_all(&self, collection: &str, changes: &[Change]) -> Result<Vec<u64>, Status> {
        let (collection, changes) = (collection.into(), changes.to_vec());
        let mut client = UpdateServiceClient::new(in_process(self.coordinator.routes()));
        let reply =
            client.update(UpdateRequest { collection, changes, ..Default::default() }).await;
        Ok(reply?.into_inner().nodes)
    }

    async fn texts(&self, collection: &str, query: &str) -> Vec<String> {
        self.items_of(asking(collection, query, Format::Xml)).await.unwrap()
    }
}

fn at(target: &str, action: Action) -> Change {
    let namespaces = [("p".into(), "urn:p".into()), ("q".into(), "urn:p".into())].into();
    Change { target: target.into(), namespaces, action: Some(action), ..Default::default() }
}

fn insertion(position: Position, xml: &str) -> Action {
    Action::Insert(Insert { xml: xml.into(), position: position.into() })
}

#[tokio::test]
async fn an_insert_relabels_only_later_siblings_of_its_name_and_their_descendants() {
    let person = |text: &str, rest: &str| {
        let name = |n| NAME.replace(">F<", &format!(">{text}{n}<"));
        format!("<person>{}{}<email>{text}@</email>{rest}</person>", name(1), name(2))
    };
    let persons = [person("a", ""), person("b", &person("c", "")), person("d", "")].concat();
    let document = format!("<personnel><company>x</company><business/>{persons}</personnel>");
    // The target, what goes before it, and the values whose labels change.
    let cases = [
        ("/*/person[2]", person("n", ""), "b1 b2 b@ c1 c2 c@ d1 d2 d@"),
        ("/*/person[2]/name[2]", NAME.replace(">F<", ">n<"), "b2"),
        ("/*/person[2]/email", NAME.replace(">F<", ">n<"), ""),
        ("/*/person[1]", "<!--n--> <?n?>".into(), ""),
    ];
    let cluster = Cluster::new(48).await;
    for dtd in [PERSONNEL, ""] {
        for (target, xml, expected) in &cases {
            let collection = if dtd.is_empty() { "plain" } else { "typed" };
            let options = LoadOptions { replace: true, ..with_schema(collection, dtd) };
            cluster.load(options, &[("d", &document)]).await;
            let labelled = async || {
                let values = "(//company | //family | //email)/text()";
                let texts = cluster.texts(collection, values).await;
                texts.into_iter().zip(cluster.labels(collection, values).await).collect()
            };
            let before: BTreeMap<_, _> = labelled().await;
            let change = at(target, insertion(Position::Before, xml));
            cluster.change_all(collection, &[change]).await.unwrap();
            let after: BTreeMap<_, _> = labelled().await;
            let moved = before.keys().filter(|&value| before[value] != after[value]);
            assert_eq!(moved.cloned().collect::<Vec<_>>().join(" "), *expected, "{target}");
        }
    }
}

#[tokio::test]
async fn an_update_by_label_changes_one_document() {
    let cluster = Cluster::new(48).await;
    cluster.load(into("c"), &[("a", "<r><x/><x/></r>"), ("b", "<r><x/><x/></r>")]).await;
    let delete = |label| {
        [Change { language: Language::Label.into(), ..at(label, Action::Delete(Delete {})) }]
    };
    assert_eq!(cluster.change_all("c", &delete("b#1.2-2")).await.unwrap(), [1]);
    let refused = cluster.change_all("c", &delete("1.2-1")).await.unwrap_err();
    assert!(refused.message().contains("several documents"), "{refused}");
    assert_eq!(cluster.texts("c", "/").await, ["<r><x/><x/></r>", "<r><x/></r>"]);
}

#[tokio::test]
async fn a_refused_update_names_the_rule_and_the_place() {
    let cluster = Cluster::new(24).await;
    cluster.load(with_schema("c", LIBRARY), &[("a", VALID), ("b", VALID)]).await;
    let (stored, delete) = (cluster.texts("c", "/").await, || Action::Delete(Delete {}));
    let set = |value: &str| Action::Set(value.into());
    for (target, action, place, rule) in [
        ("/*/title", delete(), "/library[1]/book[1]", "Element Valid"),
        ("/*/text()", set("x"), "/library[1]", "Element Valid"),
        ("//book[2]/@id", delete(), "/library[1]/book[2]", "Required Attribute"),
        ("//book[2]/@id", set("first"), "/library[1]/book[2]", "ID"),
        ("//@see", set("third"), "/library[1]/book[2]/part[1]", "IDREF"),
        ("//book[1]", delete(), "/library[1]/book[1]/part[1]/@see", "IDREF"),
        ("//book[2]", delete(), "/library[1]/book[1]/@cites", "IDREF"),
    ] {
        let change = Change { document: "b".into(), ..at(target, action) };
        let refused = cluster.change_all("c", &[change]).await.unwrap_err();
        assert_eq!(refused.code(), Code::InvalidArgument);
        let says = |words: String| refused.message().contains(&words);
        assert!(says(format!(": b, at {place}: ")) && says(format!("\"{rule}\"")), "{refused}");
    }
    assert_eq!(cluster.texts("c", "/").await, stored);
}

/// `m` is in one namespace with two prefixes, which the DataGuide cannot tell apart.
const RANDOM: &str = "
    <!ELEMENT r (h, (s | g)+, f?)> <!ELEMENT g (s | e)*> <!ELEMENT s (h, (e, e?)*, w?)>
    <!ELEMENT h (#PCDATA | e)*> <!ELEMENT f ANY> <!ELEMENT e EMPTY> <!ELEMENT w (p:m | q:m)+>
    <!ELEMENT p:m EMPTY> <!ELEMENT q:m (#PCDATA)>
    <!ATTLIST s id ID #REQUIRED k (x | y) #IMPLIED> <!ATTLIST g k CDATA #REQUIRED>
    <!ATTLIST e to IDREF #IMPLIED all IDREFS #IMPLIED id ID #IMPLIED>
    <!ATTLIST p:m xmlns:p CDATA #IMPLIED id ID #IMPLIED>
    <!ATTLIST q:m xmlns:q CDATA #IMPLIED id CDATA #IMPLIED>";

fn random_document() -> String {
    let marks = "<w><p:m xmlns:p='urn:p' id='i6'/><q:m xmlns:q='urn:p' id='i0'>t</q:m></w>";
    let section = |n: usize| {
        let (next, rest) = ((n + 2) % 7, if n.is_multiple_of(3) { marks } else { "" });
        let rest = if n == 0 { rest.into() } else { rest.replace("i6", &format!("m{n}")) };
        format!("<s id='i{n}' k='x'><h>head</h> <e to='i{next}'/><e/>{rest}</s>")
    };
    let sections: Vec<_> = (0..6).map(section).collect();
    let (outer, inner) = (sections[..2].concat(), sections[2..].join("\n"));
    format!("<r><h>top<e all='i1 i3'/></h>{outer}<g k='1'>{inner}</g><f>any<e/></f></r>")
}

#[tokio::test]
async fn a_new_prefix_can_take_an_id_away() {
    let dtd = RANDOM.replace("q:m xmlns:q", "q:m xmlns:p CDATA #IMPLIED xmlns:q");
    for segment_bytes in [5, 1 << 20] {
        let cluster = Cluster::new(segment_bytes).await;
        cluster.load(with_schema("c", &dtd), &[("a", &random_document())]).await;
        let rename = |target| [at(target, Action::Rename("q:m".into()))];
        cluster.change_all("c", &rename("//*[@id = 'm3']")).await.unwrap();
        let refused = cluster.change_all("c", &rename("//*[@id = 'i6']")).await.unwrap_err();
        assert!(refused.message().contains("'i6', which would no longer be an ID"), "{refused}");
    }
}

fn random_change(random: &mut Rng) -> Change {
    let id = format!("i{}", random.u8(..10));
    let pieces = [
        format!("<s id='{id}'><h/></s>"),
        format!("<e to='{id}'/>"),
        format!("<e id='{id}' all='i2 {id}'/>"),
        format!("<p:m id='{id}'/>"),
        format!("<q:m id='{id}'/>"),
    ];
    let plain = ["<e/>", "<h/>", "<f/>", "<g k=''/>", "<u/>", " ", "text", "<!--c-->"];
    let xml =
        *random.choice(&pieces.iter().map(|it| &**it).chain(plain).collect::<Vec<_>>()).unwrap();
    let element = *random.choice(&["*", "*", "s", "e", "g", "p:m", "h"]).unwrap();
    let positions = [Position::First, Position::Last, Position::Before, Position::After];
    let attribute = [format!("id='{id}'"), format!("to='{id}'"), "k='y'".into()];
    let name = |random: &mut Rng, names: &[&str]| {
        Action::Rename(random.choice(names).unwrap().to_string())
    };
    let (kind, action) = match random.u8(..12) {
        0..4 => (element, insertion(random.choice(positions).unwrap(), xml)),
        4 => (element, insertion(Position::Attribute, &random.choice(attribute).unwrap())),
        5 => (element, Action::Replace(xml.into())),
        6 => (element, Action::Delete(Delete {})),
        7 => (element, name(random, &["s", "g", "e", "h", "f", "p:m", "q:m"])),
        8 => ("@*", Action::Delete(Delete {})),
        9 => ("@*", Action::Set(id)),
        10 => ("@*", name(random, &["id", "to", "all", "k"])),
        _ => (
            random.choice(["text()", element]).unwrap(),
            Action::Set(random.choice(["", " ", "t"]).unwrap().into()),
        ),
    };
    let pick = random.u32(..1000);
    at(&format!("(//{kind})[{pick} mod last() + 1]"), action)
}

/// A cluster that does not wait for its disks.
async fn quick(segment_bytes: usize, nodes: usize) -> Cluster {
    let config = Config { segment_bytes, durable: false, ..Config::default() };
    Cluster::open(tempdir().unwrap(), (0..nodes).map(TestNode::new).collect(), config).await
}

/// `free` has no schema, and shows what each update would leave. A load of that is the judge.
#[tokio::test]
async fn an_update_gets_the_verdict_of_a_load_of_its_outcome() {
    let rounds = std::env::var("KAKERA_SCHEMA_ROUNDS").map_or(40, |rounds| rounds.parse().unwrap());
    let (start, mut verdicts) = (random_document(), [0; 2]);
    for (segment_bytes, path) in [(14, &[][..]), (40, &[]), (150, &[]), (30, &["r", "s"])] {
        let (cluster, plain) = (quick(segment_bytes, 3).await, quick(1 << 20, 1).await);
        // Under the schema of one path, only the IDs on it can be referred to.
        let own = start.replace("to='i2'", "to='i1'").replace("to='i3'", "to='i6'");
        let start = if path.is_empty() { &start } else { &own };
        let replacing = |collection| LoadOptions { replace: true, ..into(collection) };
        for (host, collection) in [(&plain, "free"), (&cluster, "bound"), (&plain, "judge")] {
            host.load(into(collection), &[("a", start), ("b", start)]).await;
        }
        cluster.set_schema("bound", path, RANDOM).await.unwrap();
        plain.set_schema("judge", path, RANDOM).await.unwrap();
        let mut random = Rng::with_seed(segment_bytes as u64);
        for round in 0..rounds {
            let count = 1 + usize::from(random.u8(..4) == 0);
            let changes: Vec<_> = (0..count).map(|_| random_change(&mut random)).collect();
            if plain.change_all("free", &changes).await.is_err() {
                continue;
            }
            let texts = plain.texts("free", "/").await;
            let documents = [("a", &*texts[0]), ("b", &*texts[1])];
            let expected = plain.send(parts(replacing("judge"), &documents)).await.map(drop);
            let verdict = cluster.change_all("bound", &changes).await;
            let context = format!("{segment_bytes}, round {round}: {changes:?} gives {texts:?}");
            assert_eq!(verdict.is_ok(), expected.is_ok(), "{context}: {verdict:?} {expected:?}");
            verdicts[usize::from(verdict.is_ok())] += 1;
            if let Err(refused) = verdict {
                assert!(refused.message().contains("(rule "), "{context}: {refused}");
                let kept = cluster.texts("bound", "/").await;
                plain.load(replacing("free"), &[("a", &kept[0]), ("b", &kept[1])]).await;
            }
        }
    }
    assert!(verdicts.iter().all(|&count| count > rounds / 2), "{verdicts:?}");
}
