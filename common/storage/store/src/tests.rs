//! The store, on real directories.

use std::fs;

use tempfile::tempdir;

use super::*;

fn open(path: &Path) -> Store {
    Store::open(path, Role::Node, true).unwrap()
}

fn value(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

fn set(store: &Store, key: &[u8], value: Option<Vec<u8>>) {
    let mut batch = Batch::default();
    batch.set(key.to_vec(), value);
    assert!(store.apply(batch).unwrap());
}

#[test]
fn values_of_any_size_survive_reopening_and_make_no_blobs() {
    let folder = tempdir().unwrap();
    let sizes = [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 3 << 20];
    let entries: Vec<_> = sizes.map(|size| (size.to_be_bytes().to_vec(), value(size))).into();
    let store = open(folder.path());
    store.insert_new(&entries).unwrap();
    set(&store, b"swapped", Some(value(2 << 20)));
    set(&store, b"swapped", Some(value(1 << 20)));
    store.sync().unwrap();
    drop(store);
    let store = open(folder.path());
    assert!(store.scan(&[0]).unwrap() == entries);
    assert!(store.get(b"swapped").unwrap() == Some(value(1 << 20)));
    assert_eq!(fs::read_dir(folder.path().join("sled/blobs")).unwrap().count(), 0);
    set(&store, b"swapped", None);
    store.delete_range(&[0][..]..&[1]).unwrap();
    assert!(store.tree.is_empty());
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
        batch.set(b"other".to_vec(), Some(value(9)));
        assert_eq!(store.apply(batch).unwrap(), applied);
        assert_eq!(store.get(b"root").unwrap().is_none(), applied);
        assert_eq!(store.get(b"other").unwrap().is_some(), applied);
    }
}

#[test]
fn bulk_writes_never_overwrite_and_ranges_are_half_open() {
    let folder = tempdir().unwrap();
    let store = open(folder.path());
    store.insert_new(&[("a", "1"), ("b", "2"), ("c", "3")]).unwrap();
    assert!(matches!(store.insert_new(&[("a", "other")]), Err(Error::Exists(_))));
    store.delete_range(b"b".as_slice()..b"c").unwrap();
    store.delete_range(b"z".as_slice()..b"a").unwrap();
    assert_eq!(store.scan(b"").unwrap(), [("a".into(), "1".into()), ("c".into(), "3".into())]);
}

#[test]
fn a_value_with_a_missing_chunk_is_damage() {
    let folder = tempdir().unwrap();
    let store = open(folder.path());
    store.insert_new(&[("key", value(3 * CHUNK_BYTES))]).unwrap();
    store.tree.remove(chunk_key(b"key", 1)).unwrap();
    assert!(matches!(store.get(b"key"), Err(Error::Damaged { .. })));
}

#[test]
fn other_directories_are_refused_untouched() {
    for (name, content, message) in [
        ("notes.txt", "mine", "not a Kakera data directory"),
        ("FORMAT", "something else", "not a Kakera data directory"),
        ("FORMAT", "kakera 2 node\n", "has storage format 2"),
        ("FORMAT", "kakera 1 catalog\n", "holds a coordinator's data"),
    ] {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join(name), content).unwrap();
        let error = Store::open(folder.path(), Role::Node, true).err().unwrap();
        assert!(error.to_string().contains(message), "{error}");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), content);
    }
}

#[test]
fn a_second_user_is_pointed_to_the_server() {
    let folder = tempdir().unwrap();
    let _first = open(folder.path());
    let error = Store::open(folder.path(), Role::Node, true).err().unwrap();
    assert!(error.to_string().contains("kakera serve"), "{error}");
}

#[test]
fn a_flipped_byte_never_brings_an_older_version_back() {
    let open = |path: &Path| Store::open(path, Role::Catalog, true)?.with_ledger(b"root/");
    let folder = tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    for version in 1..=20 {
        set(&store, format!("root/{}", version % 3).as_bytes(), Some(vec![version; 100]));
        store.sync().unwrap();
    }
    let newest = store.scan(b"root/").unwrap();
    let log = fs::read(folder.path().join("sled/db")).unwrap();
    let used = log.iter().rposition(|&byte| byte != 0).unwrap();
    let mut refused = 0;
    for offset in (0..used).step_by(used / 16) {
        let copy = tempdir().unwrap();
        fs::create_dir(copy.path().join("sled")).unwrap();
        for name in ["FORMAT", "COMMITS", "sled/conf"] {
            fs::copy(folder.path().join(name), copy.path().join(name)).unwrap();
        }
        let mut flipped = log.clone();
        flipped[offset] ^= 0x10;
        fs::write(copy.path().join("sled/db"), flipped).unwrap();
        match open(copy.path()).and_then(|store| store.scan(b"root/")) {
            Ok(entries) => assert_eq!(entries, newest, "at {offset}"),
            Err(Error::Damaged { .. }) => refused += 1,
            Err(error) => panic!("at {offset}: {error}"),
        }
    }
    assert!(refused > 0);
    drop(store);
    assert_eq!(open(folder.path()).unwrap().scan(b"root/").unwrap(), newest);
}

#[test]
#[ignore = "writes a gigabyte"]
fn the_space_of_deleted_values_is_used_again() {
    const BLOCKS: u64 = 112;
    let folder = tempdir().unwrap();
    let store = Store::open(folder.path(), Role::Node, true).unwrap();
    let pages = [600, 70_000, 70_000, 9_000, 9_000, 8_000, 3_000].map(value);
    let write = |block: u64| {
        let key = |page: u8| [&block.to_be_bytes()[..], &[page]].concat();
        store.insert_new(&(0..7).map(key).zip(&pages).collect::<Vec<_>>()).unwrap();
    };
    let size = || fs::metadata(folder.path().join("sled/db")).unwrap().len();
    let mut live: Vec<_> = (0..BLOCKS).inspect(|&block| write(block)).collect();
    store.sync().unwrap();
    let (fresh, mut dead) = (size(), Vec::new());
    for block in BLOCKS..1500 {
        write(block);
        store.sync().unwrap();
        let index = xxhash_rust::xxh3::xxh3_64(&block.to_le_bytes()) % BLOCKS;
        dead.push(std::mem::replace(&mut live[index as usize], block));
        if dead.len() == 8 {
            for block in dead.drain(..) {
                store.delete_range(&block.to_be_bytes()[..]..&(block + 1).to_be_bytes()).unwrap();
            }
            store.sync().unwrap();
        }
    }
    assert!(size() < 2 * fresh, "{} against {fresh}", size());
}
