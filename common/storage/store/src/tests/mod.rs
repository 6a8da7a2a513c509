//! The store, on real directories.

mod crashes;
mod damage;
mod upgrades;

use std::{collections::BTreeMap, path::PathBuf, thread};

use fastrand::Rng;
use tempfile::tempdir;

use super::*;
use crate::pack::CHUNK_BYTES;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

const VITAL: &[u8] = b"root/";
/// So that a little data makes packs, and merges them.
const SMALL: Sizes = Sizes { pack: 512 << 10, direct: 64 << 10, journal: 64 << 10 };

fn options(role: Role) -> Options {
    Options { role, durable: true, vital: VITAL }
}

fn open(path: &Path) -> Store {
    Store::open(path, options(Role::Node)).unwrap()
}

fn open_small(path: &Path, role: Role) -> Result<Store, Error> {
    Store::open_with(path, options(role), SMALL)
}

/// Differs for each key and each length.
fn value(key: &[u8], length: usize) -> Vec<u8> {
    let mut value = vec![0; length];
    Rng::with_seed(xxhash_rust::xxh3::xxh3_64_with_seed(key, length as u64)).fill(&mut value);
    value
}

fn key(number: u32) -> Vec<u8> {
    [&b"b"[..], &number.to_be_bytes()].concat()
}

fn numbered(numbers: impl Iterator<Item = u32>, length: usize) -> Model {
    numbers.map(|number| (key(number), value(&key(number), length))).collect()
}

fn set(store: &Store, key: &[u8], value: Option<Vec<u8>>) {
    let mut batch = Batch::default();
    batch.set(key.to_vec(), value);
    assert!(store.apply(batch).unwrap());
}

fn load(store: &Store, entries: &Model, existing: Existing) -> Result<(), Error> {
    let mut load = store.load();
    entries.iter().try_for_each(|(key, value)| load.add(key, value))?;
    store.commit(load, existing)
}

fn content(store: &Store) -> Model {
    store.scan(b"").unwrap().into_iter().collect()
}

/// By path within `folder`.
fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    let mut keep = |path: &Path, metadata: fs::Metadata| {
        if metadata.is_file() {
            files.insert(path.strip_prefix(folder).unwrap().to_owned(), fs::read(path)?);
        }
        Ok(())
    };
    directory::walk(folder, &mut keep).unwrap();
    files
}

fn folder_of(files: &BTreeMap<PathBuf, Vec<u8>>) -> tempfile::TempDir {
    let folder = tempdir().unwrap();
    for (name, bytes) in files {
        fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

fn pack_count(path: &Path) -> usize {
    fs::read_dir(path.join(pack::FOLDER)).unwrap().count()
}

#[test]
fn values_of_any_size_are_in_sled_at_rest_and_reading_changes_no_file() {
    let folder = tempdir().unwrap();
    let sizes = [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 3 << 20];
    let mut entries: Model = (0..).zip(sizes).map(|(n, size)| (key(n), value(b"", size))).collect();
    let store = open(folder.path());
    load(&store, &entries, Existing::Refuse).unwrap();
    set(&store, b"swapped", Some(value(b"", 20_000)));
    set(&store, b"swapped", Some(value(b"", 10_000)));
    entries.insert(b"swapped".into(), value(b"", 10_000));
    drop(store);

    let before = files(folder.path());
    assert!(before.keys().all(|path| !path.parent().unwrap().ends_with("blobs")));
    let databases = before.keys().filter(|path| path.ends_with("db"));
    let modified = |path| fs::metadata(folder.path().join(path)).unwrap().modified().unwrap();
    let times: Vec<_> = databases.clone().map(modified).collect();
    let store = open(folder.path());
    assert!(store.state.read().recent.is_empty());
    assert!(content(&store) == entries);
    drop(store);
    assert!(files(folder.path()) == before);
    assert_eq!(Vec::from_iter(databases.map(modified)), times);

    let store = open(folder.path());
    store.delete(vec![b"a".into()..b"z".into()]).unwrap();
    assert_eq!((content(&store).len(), pack_count(folder.path())), (0, 0));
}

#[test]
fn a_batch_is_all_or_nothing() {
    let folder = tempdir().unwrap();
    let store = open(folder.path());
    set(&store, b"root", Some(b"1".to_vec()));
    for (expected, applied) in [(None, false), (Some(b"2"), false), (Some(b"1"), true)] {
        let mut batch = Batch::default();
        batch.expect(b"root".to_vec(), expected.map(|value| value.to_vec()));
        batch.set(b"root".to_vec(), None);
        batch.set(b"other".to_vec(), Some(vec![9]));
        assert_eq!(store.apply(batch).unwrap(), applied);
        assert_eq!(store.get(b"root").unwrap().is_none(), applied);
        assert_eq!(store.get(b"other").unwrap().is_some(), applied);
    }
}

#[test]
fn a_load_that_is_refused_or_dropped_leaves_nothing() {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), Role::Node).unwrap();
    let first = numbered(0..10, 10_000);
    load(&store, &first, Existing::Refuse).unwrap();
    for length in [10, 20_000] {
        let refused = load(&store, &numbered(9..20, length), Existing::Refuse);
        assert!(matches!(refused, Err(Error::Exists(_))));
        let mut dropped = store.load();
        numbered(20..30, length).iter().for_each(|(key, value)| dropped.add(key, value).unwrap());
        assert!(matches!(dropped.add(&key(20), b"other"), Err(Error::Exists(_))));
    }
    assert!(content(&store) == first);
    assert_eq!(pack_count(folder.path()), 1);
}

#[test]
fn random_changes_agree_with_a_map() {
    for (role, durable) in [(Role::Node, true), (Role::Catalog, true), (Role::Node, false)] {
        let (folder, mut model, mut random) = (tempdir().unwrap(), Model::new(), Rng::with_seed(1));
        let options = Options { durable, ..options(role) };
        let open = || Store::open_with(folder.path(), options, SMALL).unwrap();
        let mut store = open();
        for _ in 0..80 {
            let start = random.u32(..400);
            let end = start + random.u32(..30);
            match random.u32(..10) {
                0..4 => {
                    let entries = numbered(start..end, random.usize(..12_000));
                    load(&store, &entries, Existing::Replace).unwrap();
                    model.extend(entries);
                }
                4..7 => {
                    let key = if random.bool() { key(start) } else { [VITAL, b"a"].concat() };
                    let value = random.bool().then(|| value(&key, random.usize(..30_000)));
                    set(&store, &key, value.clone());
                    model.remove(&key);
                    model.extend(value.map(|value| (key, value)));
                }
                7..9 => {
                    let ranges = vec![key(start)..key(end), key(end / 2)..key(start / 2 + 9)];
                    model.retain(|key, _| !ranges.iter().any(|range| range.contains(key)));
                    store.delete(ranges).unwrap();
                }
                _ if durable => {
                    drop(store);
                    store = open();
                    assert!(content(&store) == model);
                }
                _ => {}
            }
            assert!(store.get(&key(end)).unwrap().as_ref() == model.get(&key(end)));
        }
        assert!(content(&store) == model);
        assert!((2..20).contains(&store.state.read().packs.len()));
    }
}

#[test]
fn readers_and_writers_go_on_while_values_move() {
    let folder = tempdir().unwrap();
    let store = &open_small(folder.path(), Role::Node).unwrap();
    let kept = numbered((0..300).step_by(3), 3000);
    load(store, &kept, Existing::Refuse).unwrap();
    thread::scope(|scope| {
        let writers = [1, 2].map(|own| {
            scope.spawn(move || {
                for round in 0..30 {
                    let entries =
                        numbered((own..300).step_by(3).skip(round * 3).take(9), 9000 + round);
                    load(store, &entries, Existing::Replace).unwrap();
                    let first = entries.keys().next().unwrap();
                    store.delete(vec![first.clone()..[first, &[0][..]].concat()]).unwrap();
                    for (key, value) in &entries {
                        assert!(
                            store.get(key).unwrap().as_ref() == (key != first).then_some(value)
                        );
                    }
                }
            })
        });
        while !writers.iter().all(|writer| writer.is_finished()) {
            kept.iter()
                .for_each(|(key, value)| assert!(store.get(key).unwrap().unwrap() == *value));
            thread::sleep(std::time::Duration::from_millis(20));
        }
    });
}

#[test]
fn more_packs_than_can_be_open_are_read_in_any_order() {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), Role::Node).unwrap();
    for number in 0..20 {
        load(&store, &numbered(number..number + 1, 140_000), Existing::Refuse).unwrap();
    }
    assert_eq!(pack_count(folder.path()), 20);
    for number in (0..20).chain(0..20).map(|number| number * 7 % 20) {
        assert!(store.get(&key(number)).unwrap() == Some(value(&key(number), 140_000)));
    }
}

#[test]
fn a_drop_gives_its_space_back_even_from_a_shared_pack() {
    let folder = tempdir().unwrap();
    let store = open(folder.path());
    load(&store, &numbered(0..100, 200_000), Existing::Refuse).unwrap();
    let size = || files(folder.path()).values().map(|bytes| bytes.len() as u64).sum::<u64>();
    let before = size();
    store.delete(vec![key(40)..key(65)]).unwrap();
    assert!(before - size() > 25 * 200_000 * 3 / 4, "{} of {before}", size());
    assert_eq!(store.disk_bytes() / 1000, size() / 1000);
    assert!(content(&store) == numbered((0..40).chain(65..100), 200_000));
}

#[test]
fn other_directories_are_refused_untouched() {
    for (name, content, message) in [
        ("notes.txt", "mine", "not a Kakera data directory"),
        ("FORMAT", "something else", "not a Kakera data directory"),
        ("FORMAT", "kakera 3 node\n", "has storage format 3"),
        ("FORMAT", "kakera 1 catalog\n", "holds a coordinator's data"),
    ] {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join(name), content).unwrap();
        let error = Store::open(folder.path(), options(Role::Node)).err().unwrap();
        assert!(error.to_string().contains(message), "{error}");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), content);
    }
}

#[test]
fn a_second_user_is_pointed_to_the_server() {
    let folder = tempdir().unwrap();
    let _first = open(folder.path());
    let error = Store::open(folder.path(), options(Role::Node)).err().unwrap();
    assert!(error.to_string().contains("kakera serve"), "{error}");
}

#[test]
#[ignore = "writes some gigabytes"]
fn under_scattered_updates_the_disk_stays_near_the_live_size() {
    const BLOCKS: u32 = 400;
    const BLOCK_BYTES: usize = 170_000;
    let folder = tempdir().unwrap();
    let (store, mut random) = (open(folder.path()), Rng::with_seed(1));
    load(&store, &numbered(0..BLOCKS, BLOCK_BYTES), Existing::Refuse).unwrap();
    let (fresh, mut live) = (store.disk_bytes(), Vec::from_iter(0..BLOCKS));
    for block in BLOCKS..3000 {
        load(&store, &numbered(block..block + 1, BLOCK_BYTES), Existing::Refuse).unwrap();
        let dead = std::mem::replace(&mut live[random.usize(..BLOCKS as usize)], block);
        store.delete(vec![key(dead)..key(dead + 1)]).unwrap();
        assert!(store.disk_bytes() < 2 * fresh, "{} against {fresh}", store.disk_bytes());
    }
}
