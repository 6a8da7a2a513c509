//! What a crash can leave of the journal and of packs.

use super::*;

const NAME: &[u8] = b"root/a";

/// The files with `journals` in place of theirs.
fn version_with(base: &BTreeMap<PathBuf, Vec<u8>>, journals: [&[u8]; 2]) -> u8 {
    let mut files = base.clone();
    files.extend(journal::FILES.map(PathBuf::from).into_iter().zip(journals.map(Vec::from)));
    let folder = folder_of(&files);
    let store = open_small(folder.path(), Role::Catalog).unwrap();
    let version = store.get(NAME).unwrap().unwrap();
    assert_eq!(store.get(b"twin").unwrap().unwrap(), version);
    // It takes writes, and they last.
    set(&store, b"later", Some(vec![1]));
    drop(store);
    let store = open_small(folder.path(), Role::Catalog).unwrap();
    assert_eq!(content(&store).len(), 3);
    version[0]
}

fn commit(store: &Store, version: u8) {
    let mut batch = Batch::default();
    [NAME, b"twin"].iter().for_each(|key| batch.set(key.to_vec(), Some(vec![version; 40])));
    assert!(store.apply(batch).unwrap());
}

fn journal(store: &Store) -> Vec<u8> {
    fs::read(store.directory.path.join(journal::FILES[0])).unwrap()
}

/// Some of the ways for a write of `new` over `old` to be cut short, at either end.
fn torn(old: &[u8], new: &[u8]) -> Vec<Vec<u8>> {
    let changed: Vec<_> = (0..old.len().min(new.len())).filter(|&at| old[at] != new[at]).collect();
    let cuts = changed[1..].iter().step_by(23);
    let both =
        |&cut: &usize| [[&new[..cut], &old[cut..]].concat(), [&old[..cut], &new[cut..]].concat()];
    cuts.flat_map(both).collect()
}

#[test]
fn a_torn_commit_is_all_or_nothing() {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), Role::Catalog).unwrap();
    let empty = journal(&store);
    commit(&store, 1);
    let (base, old) = (files(folder.path()), journal(&store));
    commit(&store, 2);
    let new = journal(&store);
    for torn in torn(&old, &new) {
        assert_eq!(version_with(&base, [&torn, &empty]), 1);
        assert_eq!(version_with(&base, [&torn, &new]), 2);
    }
    assert_eq!(version_with(&base, [&new, &empty]), 2);
    assert_eq!(version_with(&base, [&new, &[]]), 2);
}

#[test]
fn a_torn_restart_of_the_journal_loses_nothing() {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), Role::Catalog).unwrap();
    (1..=3).for_each(|version| commit(&store, version));
    let (base, old) = (files(folder.path()), journal(&store));
    let Log::Journal(open) = &mut *store.log.lock() else { panic!("it has no journal") };
    store.restart(open).unwrap();
    let new = journal(&store);
    for torn in torn(&old, &new) {
        assert_eq!(version_with(&base, [&old, &torn]), 3);
        assert_eq!(version_with(&base, [&torn, &new]), 3);
    }
    assert_eq!(version_with(&base, [&old, &new]), 3);
}

#[test]
fn packs_that_the_journal_does_not_list_are_removed() {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), Role::Node).unwrap();
    load(&store, &numbered(0..10, 20_000), Existing::Refuse).unwrap();
    let mut crashed = files(folder.path());
    load(&store, &numbered(10..20, 20_000), Existing::Refuse).unwrap();
    store.delete(vec![key(0)..key(10)]).unwrap();
    let mut unfinished = store.load();
    unfinished.add(b"x", &[0; 100_000]).unwrap();
    crashed.extend(files(folder.path()));

    let copy = folder_of(&crashed);
    assert_eq!(pack_count(copy.path()), 3);
    assert!(content(&open(copy.path())) == numbered(10..20, 20_000));
    assert_eq!(pack_count(copy.path()), 1);
}

#[test]
fn a_store_that_was_never_finished_is_made_again() {
    let marker = (PathBuf::from("FORMAT"), b"kakera 2 node\n".to_vec());
    let folder = folder_of(&[marker, (journal::FILES[0].into(), vec![0; 100])].into());
    set(&open(folder.path()), b"a", Some(vec![1]));
    assert_eq!(content(&open(folder.path())).len(), 1);
}
