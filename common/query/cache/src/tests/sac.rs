//! The papers' worked examples. They round as they go, so their last digit can be two off.

use super::*;

#[track_caller]
fn assert_counts(collection: &Collection, counts: &Counts, expected: &[(&str, f64)]) {
    let standing = counts.standing(collection.guide());
    for &(path, expected) in expected {
        let found = standing.of_path(collection.path(path));
        assert!((found - expected).abs() < 0.021, "{path}: {found}, and not {expected}");
    }
}

fn access(collection: &Collection, counts: &mut Counts, query: &str) {
    let (query, guide) = (parse(query), collection.guide());
    let (answer, nodes) = collection.answer(&query);
    counts.credit(&query, guide, 1, Some(answer.items()), &node_ids(&nodes, &collection.layout));
}

const FIGURE_7: &str =
    "<a>\n <b>\n  <c><g/> <h/> <i/></c>\n  <d><f/></d>\n  <e/>\n </b>\n <j/>\n</a>";

#[test]
fn figures_11_to_14_of_the_cache_paper() {
    let (collection, mut counts) = (Collection::new(&[FIGURE_7]), Counts::default());
    let figures = [
        ("/a/b/c/g", [0.06, 0.11, 0.33, 1.0, 0.0]),
        ("/a/b/c/g", [0.12, 0.22, 0.66, 2.0, 0.0]),
        ("/a/b/c/h", [0.18, 0.33, 0.99, 2.0, 1.0]),
        ("/a/b/c", [0.34, 0.66, 1.99, 2.0, 1.0]),
    ];
    for (query, figure) in figures {
        access(&collection, &mut counts, query);
        let paths = ["/a", "/a/b", "/a/b/c", "/a/b/c/g", "/a/b/c/h"];
        assert_counts(&collection, &counts, &paths.into_iter().zip(figure).collect::<Vec<_>>());
    }
    let top = counts.standing(collection.guide()).of_path(collection.path("/a"));
    assert!((top - 1.0 / 3.0).abs() < 1e-12);
}

#[test]
fn tables_6_and_7_of_the_prefix_paper() {
    let collection = Collection::new(&["<A><B><C/><C/><D/><E/></B><F/><G/></A>"]);
    let mut counts = Counts::default();
    access(&collection, &mut counts, "/A/B/C");
    assert_counts(&collection, &counts, &[("/A", 0.17), ("/A/B", 0.5), ("/A/B/C", 1.0)]);
    access(&collection, &mut counts, "/A/B/D");
    assert_counts(&collection, &counts, &[("/A", 0.25), ("/A/B", 0.75), ("/A/B/D", 1.0)]);
}

#[test]
fn predicates_count_and_a_selective_result_counts_for_its_own_nodes() {
    let (collection, mut counts) = (Collection::new(&[PEOPLE]), Counts::default());
    access(&collection, &mut counts, "//person[age = 35]/name");
    let person = "/site/people/person";
    let expected = [(&*format!("{person}/age"), 1.0), (&format!("{person}/name"), 1.0 / 3.0)];
    assert_counts(&collection, &counts, &expected);

    let (standing, name) = (counts.standing(collection.guide()), collection.path(expected[1].0));
    let of = |query| {
        let nodes = node_ids(&collection.answer(&parse(query)).1, &collection.layout);
        standing.of_result(&[name], &nodes)
    };
    assert_eq!((of("//person[2]/name"), of("//person[1]/name")), (1.0, 1.0 / 3.0));
}

#[test]
fn counts_age_and_are_stored() {
    let (collection, mut counts) = (Collection::new(&[FIGURE_7]), Counts::default());
    counts.credit(&parse("//g"), collection.guide(), 8000, None, &[]);
    counts = Counts::decode(&counts.encode());
    assert_counts(&collection, &counts, &[("/a/b/c/g", 8000.0)]);
    for _ in 0..20 {
        counts.credit(&parse("//h"), collection.guide(), 1000, None, &[]);
    }
    assert_counts(&collection, &counts, &[("/a/b/c/g", 1000.0)]);
    assert_counts(&collection, &Counts::decode(b"\xff damaged"), &[("/a/b/c/g", 0.0)]);
}
