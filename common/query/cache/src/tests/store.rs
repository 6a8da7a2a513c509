//! Replacement, invalidation and reorganisation.

use super::{Outcome::*, *};

fn store(collection: &Collection, capacity: usize) -> Store {
    Store::new(Settings { capacity, ..Settings::default() }, collection.ledger.clone())
}

fn entries(store: &Store) -> Vec<String> {
    let describe = |it: Listed| format!("{}{}", if it.is_view { "view " } else { "" }, it.query);
    pattern::sorted(store.list().map(describe).collect())
}

/// Each of 20 records has a child of 500 bytes for each letter.
fn records(letters: &str) -> Collection {
    let field = |letter| format!("<{letter}>{}</{letter}>", "x".repeat(493));
    let record = format!("<r>{}</r>", letters.chars().map(field).collect::<String>());
    Collection::new(&[&format!("<t><s>{}</s><o>{}</o></t>", record.repeat(20), record.repeat(200))])
}

/// Credits the queries, and carries out one reorganisation.
fn reorganise(collection: &Collection, store: &mut Store, asked: &[&str]) {
    let (at, mut counts) = (collection.version(), Counts::default());
    asked.iter().for_each(|query| counts.credit(&parse(query), at.guide, 1, None, &[]));
    store.set_standing(&at, Arc::new(counts.standing(at.guide)));
    for job in store.reorganise(&at) {
        let analysis = collection.analyse(&job.query.to_string());
        let (answer, nodes) = collection.answer(&job.query);
        let region = Region::new(&analysis, &collection.layout, &answer, Some(&nodes)).unwrap();
        let view = View::of(&region, &answer, at.guide, &collection.ledger).unwrap();
        store.complete(
            &job,
            &at,
            Fill { region: Some(region), ..Fill::new(&at, &analysis, 1.0) },
            view,
        );
    }
}

fn repeat(collection: &Collection, store: &mut Store, query: &str, times: usize) {
    (0..times).for_each(|_| _ = collection.ask(store, query));
}

#[test]
fn an_entry_displaces_only_those_worth_less_by_the_byte() {
    let collection = records("abcd");
    let mut store = store(&collection, 26_000);
    repeat(&collection, &mut store, "/t/s/r/a", 5);
    repeat(&collection, &mut store, "/t/s/r/b", 2);
    repeat(&collection, &mut store, "/t/s/r/c", 1);
    assert_eq!(entries(&store), ["/t/s/r/a", "/t/s/r/b"]);
    repeat(&collection, &mut store, "/t/s/r/c", 2);
    assert_eq!(entries(&store), ["/t/s/r/a", "/t/s/r/c"]);
    for position in 1..8 {
        repeat(&collection, &mut store, &format!("/t/o/r[{position}]/d"), 1);
    }
    assert_eq!(store.len(), 8);
    assert!(entries(&store).contains(&"/t/s/r/a".to_owned()) && store.bytes() <= 26_000);
    store.clear();
    assert_eq!((store.bytes(), collection.ledger.total()), (0, 0));
}

#[test]
fn a_shifted_workload_wins() {
    let collection = records("ab");
    let mut store = store(&collection, 16_000);
    repeat(&collection, &mut store, "/t/s/r/a", 1);
    let (at, old, new) =
        (collection.version(), collection.analyse("/t/s/r/a"), collection.analyse("/t/s/r/b"));
    (0..12_000).for_each(|_| _ = store.look_up(&at, &old, None, true));
    for _ in 0..6_000 {
        store.look_up(&at, &new, None, true);
        store.conclude(at.lineage, &new, Miss, []);
    }
    repeat(&collection, &mut store, "/t/s/r/b", 1);
    assert_eq!(entries(&store), ["/t/s/r/b"]);
}

#[test]
fn a_write_drops_only_what_it_can_change() {
    let queries =
        ["//person", "count(//person)", "count(//person[age > 30])", "string(//home)", "//item"];
    let cases = [
        ("/site/people/person/@id", [false, true, true, true, true]),
        ("/site/people/person/age/text()", [false, true, false, true, true]),
        ("/site/people/person/home/city/text()", [false, true, true, false, true]),
        ("/site/people/person", [false, false, false, true, true]),
        ("/site/people/robot", [true; 5]),
        ("/", [true; 5]),
    ];
    for (changed, kept) in cases {
        let mut collection = Collection::new(&[PEOPLE]);
        let mut store = store(&collection, 1 << 20);
        queries.iter().rev().for_each(|query| assert_eq!(collection.ask(&mut store, query), Miss));
        let path = collection.path(changed) as usize;
        (collection.number, collection.stamps[path]) = (2, 2);
        let is_kept = |query: &str| {
            let found =
                store.look_up(&collection.version(), &collection.analyse(query), None, true);
            matches!(found, Found::Exact(..))
        };
        assert_eq!(queries.map(is_kept), kept, "{changed}");
    }
}

#[test]
fn a_new_path_outdates_the_predicates_that_could_read_it() {
    let before = Collection::new(&["<a><b><c/></b></a>"]);
    let mut store = store(&before, 1 << 20);
    before.ask(&mut store, "/a[not(new)]/b");
    before.ask(&mut store, "count(/a/new)");
    let mut after = Collection::new(&["<a><b><c/></b><new/></a>"]);
    let path = after.path("/a/new") as usize;
    (after.number, after.stamps[path]) = (2, 2);
    for query in ["/a[not(new)]/b/c", "/a[not(new)]/b", "count(/a/new)"] {
        assert_eq!(after.ask(&mut store, query), Miss, "{query}");
    }
    let found = store.look_up(&before.version(), &before.analyse("/a/b"), None, true);
    assert!(matches!(found, Found::Outdated));
}

#[test]
fn hot_siblings_are_merged_into_their_parent() {
    let collection = records("abc");
    let mut store = store(&collection, 1 << 20);
    repeat(&collection, &mut store, "/t/s/r/a", 4);
    reorganise(&collection, &mut store, &["/t/s/r/a"]);
    assert_eq!(store.counters.merged, 0);
    repeat(&collection, &mut store, "/t/s/r/b", 4);
    reorganise(&collection, &mut store, &["/t/s/r/a", "/t/s/r/b"]);
    assert_eq!(entries(&store), ["/t/s/r/a", "/t/s/r/b", "view /t/s/r"]);
    assert_eq!(collection.ask(&mut store, "/t/s/r[a]/c"), Contained);
}

#[test]
fn a_path_under_which_many_queries_miss_is_fetched_whole() {
    let collection = records("ab");
    let mut store = store(&collection, 1 << 20);
    (0..20).for_each(|value| repeat(&collection, &mut store, &format!("/t/s/r[a = {value}]/b"), 1));
    reorganise(&collection, &mut store, &["/t/s/r[a = 1]/b"]);
    assert_eq!(store.counters.merged, 1);
    assert_eq!(collection.ask(&mut store, "/t/s/r[b = 'new']/a"), Contained);
}

#[test]
fn when_room_is_short_duplicates_go_and_local_use_narrows() {
    let collection = records("abcd");
    let mut store = store(&collection, 131_000);
    for query in ["/t/s/r/b", "/t/s/r", "/t/s/r[2]", "/t/s/r/c", "/t/s/r/d"] {
        repeat(&collection, &mut store, query, 1);
    }
    repeat(&collection, &mut store, "/t/s/r[3]", 4);
    assert_eq!(entries(&store), ["/t/s/r", "/t/s/r/b", "view /t/s/r"]);
    repeat(&collection, &mut store, "/t/o/r[position() < 25]", 1);
    reorganise(&collection, &mut store, &["/t/s/r/b", "/t/s/r/c"]);
    assert!(store.counters.duplicates > 0);
    assert!(entries(&store).iter().filter(|it| it.contains("/t/s")).eq(["view /t/s/r"].iter()));

    repeat(&collection, &mut store, "/t/s/r/a[. = 'x']", 60);
    reorganise(&collection, &mut store, &["/t/s/r/a"]);
    assert_eq!(store.counters.narrowed, 1);
    assert!(entries(&store).iter().filter(|it| it.contains("/t/s")).eq(["view /t/s/r/a"].iter()));
}

#[test]
fn a_large_view_that_was_not_kept_is_not_built_again_at_once() {
    let collection = records("a");
    let mut store = store(&collection, 1 << 20);
    collection.ask(&mut store, "/t/o/r");
    let analysis = collection.analyse("/t/o/r/a");
    let Found::Candidates(found) = store.look_up(&collection.version(), &analysis, None, true)
    else {
        panic!("not a miss");
    };
    assert!(store.approves(&found[0], false, true));
    // As if others' answers were filling the memory while it was built.
    let (view, crowd) = (collection.view(&found[0]), collection.ledger.charge(17 << 20));
    store.offer_view(&found[0], Some(view));
    drop(crowd);
    assert_eq!(entries(&store), ["/t/o/r"]);
    let approvals = [(); 5].map(|()| store.approves(&found[0], false, true));
    assert_eq!(approvals, [false, false, false, false, true]);
}
