//! Flipped bytes and lost files.

use super::*;

/// Two packs, and values in the journal, as a killed process leaves them.
fn sample(role: Role, length: usize) -> (Model, BTreeMap<PathBuf, Vec<u8>>) {
    let folder = tempdir().unwrap();
    let store = open_small(folder.path(), role).unwrap();
    load(&store, &numbered(0..100, length), Existing::Refuse).unwrap();
    load(&store, &numbered(100..120, 8000), Existing::Refuse).unwrap();
    for version in 0..5 {
        set(&store, b"root/a", Some(vec![version; 50]));
        set(&store, &key(7), Some(vec![version; 50]));
    }
    (content(&store), files(folder.path()))
}

/// Calls `check` with a copy of the files for each of some flipped bytes, in every file.
fn flip(files: &BTreeMap<PathBuf, Vec<u8>>, mut check: impl FnMut(&Path, String)) {
    let rounds = std::env::var("KAKERA_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    let mut random = Rng::with_seed(1);
    for (name, bytes) in files.iter().filter(|(name, _)| !name.ends_with("FORMAT")) {
        let used = bytes.iter().rposition(|&byte| byte != 0).unwrap();
        // The headers are near the start, and a small pack is mostly zeros that only pad it.
        let data: Vec<_> = (0..=used).filter(|&offset| bytes[offset] != 0).collect();
        for round in 0..3 * rounds {
            let offset = match round % 3 {
                0 => random.usize(..=used.min(400)),
                1 => random.usize(..=used),
                _ => data[random.usize(..data.len())],
            };
            let mut files = files.clone();
            files.get_mut(name).unwrap()[offset] ^= 1 << random.u32(..8);
            check(folder_of(&files).path(), format!("{name:?} at {offset}"));
        }
    }
}

#[test]
fn a_flipped_byte_costs_a_catalog_nothing() {
    let (model, files) = sample(Role::Catalog, 1000);
    flip(&files, |path, place| {
        assert!(content(&open_small(path, Role::Catalog).unwrap()) == model, "{place}");
    });
}

#[test]
fn a_flipped_byte_costs_a_node_one_pack_at_most_and_can_be_repaired() {
    let (model, files) = sample(Role::Node, 24_000);
    let mut noticed = 0;
    flip(&files, |path, place| {
        let store = open_small(path, Role::Node).unwrap();
        let mut lost = model.clone();
        lost.retain(|key, value| match store.get(key) {
            Ok(found) => {
                assert!(found.as_ref() == Some(value), "{place}");
                false
            }
            Err(error) => {
                assert!(error.to_string().contains("restore a backup"), "{place}: {error}");
                true
            }
        });
        assert!(lost.is_empty() || place.contains("/db"), "{place}");
        let packs = [key(0)..key(100), key(100)..key(120)];
        assert!(packs.iter().any(|keys| lost.keys().all(|key| keys.contains(key))), "{place}");
        noticed += usize::from(!lost.is_empty());
        load(&store, &lost, Existing::Replace).unwrap();
        assert!(content(&store) == model, "{place}");
    });
    assert!(noticed > 0);
}

#[test]
fn a_lost_pack_is_absent_from_a_node_and_an_error_in_a_catalog() {
    for role in [Role::Node, Role::Catalog] {
        let (model, mut files) = sample(role, 1000);
        files.retain(|name, _| !name.starts_with(pack::FOLDER));
        let folder = folder_of(&files);
        let store = open_small(folder.path(), role).unwrap();
        assert_eq!(store.get(b"root/a").unwrap(), Some(vec![4; 50]));
        if role == Role::Catalog {
            assert!(matches!(store.get(&key(1)), Err(Error::Damaged { .. })));
            continue;
        }
        assert_eq!(store.get(&key(1)).unwrap(), None);
        load(&store, &model, Existing::Replace).unwrap();
        assert!(content(&store) == model);
    }
}

#[test]
fn damage_to_both_journals_is_refused_and_removes_no_pack() {
    let (_, sound) = sample(Role::Node, 1000);
    for offset in [3, 60] {
        let mut damaged = sound.clone();
        for name in journal::FILES {
            damaged.get_mut(Path::new(name)).unwrap()[offset] ^= 1;
        }
        let folder = folder_of(&damaged);
        assert!(matches!(open_small(folder.path(), Role::Node), Err(Error::Damaged { .. })));
        assert!(files(folder.path()) == damaged);
    }
}

#[test]
fn a_damaged_marker_says_how_to_mend_it() {
    let (model, mut files) = sample(Role::Node, 1000);
    files.insert("FORMAT".into(), b"kakdra 2 node\n".into());
    let error = open_small(folder_of(&files).path(), Role::Node).err().unwrap();
    assert!(error.to_string().contains("`kakera 2 node`"), "{error}");
    files.insert("FORMAT".into(), b"kakera 1 node\n".into());
    assert!(content(&open(folder_of(&files).path())) == model);
}

#[test]
fn a_snapshot_that_sled_never_finished_is_ignored() {
    let (model, mut files) = sample(Role::Node, 1000);
    let database = files.keys().find(|name| name.ends_with("db")).unwrap();
    files.insert(database.with_file_name("snap.FFFFFFFFFFFFFFFF.generating"), Vec::new());
    assert!(content(&open(folder_of(&files).path())) == model);
}
