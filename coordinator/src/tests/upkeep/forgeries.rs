//! Backups whose checksums are right and whose entries are not.

use super::*;
use crate::maintenance::format::{Collection, Entry, Frame, Path, Text, Writer};

const XML: &str = "<a k=\"x\"><!--\n--></a>";

fn path(parent: u32, kind: u32, local: &str) -> Path {
    Path { parent, kind, local: local.into(), ..Path::default() }
}

fn text(xml: &'static str, ids: &[u64], returns: &[u64]) -> Entry {
    Entry::Text(Text {
        xml: xml.into(),
        ids: ids.into(),
        returns: returns.into(),
        ..Text::default()
    })
}

fn collection(name: &str, fragments: u32) -> Entry {
    Entry::Collection(Collection { name: name.into(), fragments, text_index: false })
}

fn schema(dtd: &str) -> Entry {
    Entry::Schema(Schema { dtd: dtd.into(), ..Schema::default() })
}

fn sound() -> Vec<Entry> {
    vec![
        collection("c", 2),
        Entry::Path(path(0, 0, "")),
        Entry::Path(path(0, 1, "a")),
        Entry::Path(Path { fragment: 1, ..path(1, 2, "k") }),
        Entry::Path(path(1, 4, "")),
        Entry::Document("d".into()),
        text(XML, &[0], &[0]),
        Entry::End(()),
    ]
}

fn forge(entries: Vec<Entry>) -> Vec<u8> {
    let ((mut writer, header), mut frame) = (Writer::start(), Frame::default());
    entries.into_iter().for_each(|entry| frame.push(entry));
    [header, writer.write(frame.pack().unwrap())].concat()
}

/// Each takes the place of the entry at an index of `sound`.
fn unsound() -> Vec<(usize, Entry)> {
    let paths = [
        path(9, 1, "a"),
        path(1, 1, "a"),
        path(u32::MAX, 1, "a"),
        path(0, 0, "a"),
        path(0, 6, "a"),
        path(0, 3, "a"),
        path(0, 1, "other"),
        Path { fragment: 2, ..path(0, 1, "a") },
        Path { prefix: "p".into(), ..path(0, 1, "a") },
    ];
    let mut cases = vec![
        (0, collection("../c", 2)),
        (0, collection("c", 0)),
        (0, collection("c", u32::MAX)),
        (0, Entry::End(())),
        (1, Entry::Document("d".into())),
        (4, Entry::Path(path(1, 2, "k"))),
        (5, Entry::Document(String::new())),
        (5, text(XML, &[], &[])),
        (6, text("<a>", &[], &[])),
        (6, text("<a/><a/>", &[], &[])),
        (6, text("<a k='1' k='2'/>", &[], &[])),
        (6, text("<a>text</a>", &[], &[])),
        (6, text("<a>\0</a>", &[], &[])),
        (6, text(XML, &[1], &[])),
        (6, text(XML, &[0, 0], &[])),
        (6, text(XML, &[], &[u64::MAX])),
        (6, Entry::End(())),
        (7, Entry::Document("d".into())),
        (7, collection("c", 2)),
        (7, Entry::Path(path(0, 1, "late"))),
    ];
    cases.extend(paths.map(|path| (2, Entry::Path(path))));
    cases
}

#[tokio::test]
async fn unsound_entries_are_refused() {
    let cluster = Cluster::new(8).await;
    for (index, entry) in unsound() {
        let mut entries = sound();
        entries[index] = entry;
        entries.extend((index == 7).then_some(Entry::End(())));
        let status = cluster.restore(RestoreOptions::default(), &forge(entries)).await.unwrap_err();
        let is_refusal = status.code() == Code::InvalidArgument;
        assert!(is_refusal && status.message().contains("damaged"), "{index}: {status}");
    }
    assert_eq!(cluster.collections().await, []);
    cluster.restore(RestoreOptions::default(), &forge(sound())).await.unwrap();
    assert_eq!(cluster.select("c", "id('x')").await, [XML.replace('\n', "\r")]);
}

#[tokio::test]
async fn a_schema_must_be_sound_and_be_followed() {
    let cluster = Cluster::new(8).await;
    for (dtd, is_accepted) in [
        ("<!ELEMENT a", false),
        ("<!ELEMENT a ANY>", false),
        ("<!ELEMENT a ANY><!ATTLIST a k IDREF #REQUIRED>", false),
        ("<!ELEMENT a ANY><!ATTLIST a k ID #REQUIRED>", true),
    ] {
        let mut entries = sound();
        entries.insert(1, schema(dtd));
        let outcome = cluster.restore(RestoreOptions::default(), &forge(entries)).await;
        let expected = (!is_accepted).then_some(Code::InvalidArgument);
        assert_eq!(outcome.err().map(|status| status.code()), expected, "{dtd}");
    }
    let backup = cluster.back_up("c").await.unwrap();
    let options = RestoreOptions { new_name: "d".into(), ..RestoreOptions::default() };
    cluster.restore(options, &backup).await.unwrap();
    let [old, new] = ["c", "d"].map(|name| cluster.shared().catalog.snapshot(name).unwrap());
    assert!(old.schemas.len() == 1 && new.schemas == old.schemas);
}

#[tokio::test]
async fn shuffled_entries_are_refused_or_make_a_sound_collection() {
    let (cluster, mut random) = (Cluster::new(8).await, fastrand::Rng::with_seed(6));
    let pool: Vec<_> = unsound().into_iter().map(|case| case.1).chain(sound()).collect();
    let mut accepted = 0;
    for _ in 0..300 {
        let mut entries = sound();
        for _ in 0..random.usize(1..3) {
            let at = random.usize(..entries.len());
            match random.u8(..3) {
                0 => entries.insert(at, pool[random.usize(..pool.len())].clone()),
                1 => entries.swap(at, at.saturating_sub(1)),
                _ => drop(entries.remove(at)),
            }
        }
        let options = RestoreOptions { replace: true, ..RestoreOptions::default() };
        match cluster.restore(options, &forge(entries)).await {
            Ok(_) => {
                accepted += 1;
                assert_eq!(cluster.audit("").await.0, []);
                assert!(cluster.select("c", "//@k").await.iter().all(|item| item == "k=\"x\""));
            }
            Err(status) => assert_eq!(status.code(), Code::InvalidArgument, "{status}"),
        }
    }
    assert!(accepted > 10, "{accepted}");
}

#[tokio::test]
async fn a_restore_keeps_to_the_limits_of_its_server() {
    let mut config = Config::default();
    config.limits.paths = 3;
    let cluster = Cluster::open(tempdir().unwrap(), vec![TestNode::new(0)], config).await;
    let status = cluster.restore(RestoreOptions::default(), &forge(sound())).await.unwrap_err();
    assert!(status.code() == Code::ResourceExhausted && status.message().contains("--max-paths"));
}
