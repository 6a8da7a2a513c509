//! Stores of format 1. The end-to-end tests open one that the release made.

use xxhash_rust::xxh3::xxh3_64;

use super::*;
use crate::pack::{Database, KEEP, LEGACY_FOLDER};

fn format_1(role: &str) -> (Model, BTreeMap<PathBuf, Vec<u8>>) {
    let (folder, mut model) = (tempdir().unwrap(), numbered(0..200, 12_000));
    model.insert(b"root/a".into(), vec![1; 30]);
    let path = folder.path().join(LEGACY_FOLDER);
    let database = Database::create(&path, true).unwrap();
    database.insert(model.iter().map(|(key, value)| (&key[..], &value[..]))).unwrap();
    drop(database);
    drop(Database::open(&path).unwrap());
    fs::write(folder.path().join("FORMAT"), format!("kakera 1 {role}\n")).unwrap();
    (model, files(folder.path()))
}

#[test]
fn an_old_store_is_split_into_packs() {
    let (model, mut old) = format_1("node");
    old.insert("sled/snap.FFFFFFFFFFFFFFFF.generating".into(), Vec::new());
    // As an upgrade that was cut short leaves them.
    old.insert("sled/index".into(), vec![1; 100]);
    old.insert(journal::FILES[1].into(), vec![1; 100]);
    let folder = folder_of(&old);
    for _ in 0..2 {
        assert!(content(&open_small(folder.path(), Role::Node).unwrap()) == model);
        assert_eq!(fs::read(folder.path().join("FORMAT")).unwrap(), b"kakera 2 node\n");
        assert_eq!(pack_count(folder.path()), 5);
        assert!(!folder.path().join(LEGACY_FOLDER).exists());
    }
}

#[test]
fn a_damaged_leaf_costs_only_its_own_values_and_its_file_is_kept() {
    let (model, mut old) = format_1("node");
    let file = old.get_mut(Path::new("sled/db")).unwrap();
    let place = file.windows(16).position(|bytes| *bytes == model[&key(50)][..16]).unwrap();
    file[place] ^= 1;
    let folder = folder_of(&old);
    for _ in 0..2 {
        let left = content(&open_small(folder.path(), Role::Node).unwrap());
        assert!(left.iter().all(|(key, value)| model[key] == *value));
        assert!((1..=9).contains(&(model.len() - left.len())), "{}", left.len());
        assert!(folder.path().join(LEGACY_FOLDER).join(KEEP).exists());
    }
}

#[test]
fn an_old_catalog_that_lost_commits_is_refused_until_the_user_agrees() {
    let (model, mut old) = format_1("catalog");
    let count = 3_u64.to_le_bytes();
    old.insert("COMMITS".into(), [count, xxh3_64(&count).to_le_bytes()].concat());
    let folder = folder_of(&old);
    let error = open_small(folder.path(), Role::Catalog).err().unwrap();
    assert!(error.to_string().contains("COMMITS"), "{error}");
    assert!(files(folder.path()) == old);
    fs::remove_file(folder.path().join("COMMITS")).unwrap();
    assert!(content(&open_small(folder.path(), Role::Catalog).unwrap()) == model);
}
