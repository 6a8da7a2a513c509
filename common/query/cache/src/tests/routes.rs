//! Which queries are the same, and which lie inside which.

use super::*;

/// How the cache answers `query` once it has `cached`. A contained hit must be right.
fn outcome(collection: &Collection, cached: &[&str], query: &str) -> Outcome {
    let mut store = Store::new(Settings::default(), collection.ledger.clone());
    cached.iter().for_each(|each| _ = collection.ask(&mut store, each));
    let analysis = collection.analyse(query);
    let Found::Candidates(candidates) = store.look_up(&collection.version(), &analysis, None, true)
    else {
        return Outcome::Exact;
    };
    let Some(route) = route(&analysis, &candidates, &collection.layout) else {
        return Outcome::Miss;
    };
    if let (None, [share]) = (&route.remainder, &route.shares[..]) {
        let view = collection.view(&share.candidate);
        let (local, _) = evaluate(&share.query, view.layout.clone(), view, &collection.ledger);
        assert_eq!(text(&local), text(&collection.answer(&analysis.query).0), "{query}");
    }
    if route.needs_nodes() { Outcome::Partial } else { Outcome::Contained }
}

#[track_caller]
fn check(documents: &[&str], cached: &[&str], expected: Outcome, queries: &[&str]) {
    let collection = Collection::new(documents);
    for query in queries {
        assert_eq!(outcome(&collection, cached, query), expected, "{query} after {cached:?}");
    }
}

#[test]
fn spellings_that_the_guide_sees_through_are_exact_hits() {
    let cached = ["/site/people/person[age > 30][home]/name"];
    let same = ["//person[home and age>30]/name", "site/*/child::person[home][age > 30]//name"];
    check(&[PEOPLE], &cached, Outcome::Exact, &same);
    check(&[PEOPLE], &["count(//person)"], Outcome::Exact, &["count(/site/people/person)"]);
    check(&[PEOPLE], &["//person[1][age > 30]"], Outcome::Miss, &["//person[age > 30][1]"]);
    check(&[PEOPLE], &["//person[1]/name"], Outcome::Miss, &["//people/*[1]/name/."]);
}

#[test]
fn a_view_answers_what_stays_inside_its_elements() {
    let inside = [
        "/site/people/person/home/city",
        "//person[age > 40]/name",
        "/site/people/person[3]//city",
        "//person[last()]/@id",
        "sum(//age) div count(//person)",
        "(//person/name)[2]",
        "//city/../../name",
        "//age/preceding-sibling::*",
        "//person[home/city = 'Rome' and 1]/age | //city",
    ];
    check(&[PEOPLE], &["/site/people/person"], Outcome::Contained, &inside);
    let outside = [
        "/site/people/person/..",
        "//person/following-sibling::person",
        "//person[../robot]/name",
        "//person/name[ancestor::site]",
        "//person[name = /site/regions//name]",
        "//people[robot]/person",
        "//person[lang('en')]",
        "/site/people/*[3]/age",
        "/descendant::person[2]",
        "(//person)[../robot]",
        "//city/following::age",
        "//person/namespace::*",
        "id('1')",
    ];
    check(&[PEOPLE], &["/site/people/person"], Outcome::Miss, &outside);
}

#[test]
fn a_predicate_must_imply_the_cached_one() {
    let cached = ["//person[age > 30]"];
    let implied =
        ["//person[age > 40]/name", "//person[40 <= age]", "//person[age = '35'][home or 1]"];
    check(&[PEOPLE], &cached, Outcome::Contained, &implied);
    let not = ["//person[age < 40]", "//person[@id > 30]", "//person[2]", "//person[age > 40][1]"];
    check(&[PEOPLE], &cached, Outcome::Miss, &not);
    check(
        &[PEOPLE],
        &["//person[home]"],
        Outcome::Contained,
        &["//person[home/city = 'Oslo']/age"],
    );
    check(&[PEOPLE], &["//person[@id = 1 or @id = 2]"], Outcome::Contained, &["//person[@id = 2]"]);
    // A predicate above the cached elements cannot be tested, only implied.
    let cached = ["//person[age > 30]/home"];
    check(&[PEOPLE], &cached, Outcome::Contained, &["//person[age > 30]//city"]);
    check(&[PEOPLE], &cached, Outcome::Miss, &["//person[age > 40]//city"]);
}

#[test]
fn positions_need_to_know_the_siblings() {
    let twice = "<a><b><c>1</c><c>2</c></b><b><c>3</c></b></a>";
    check(&[twice], &["//c"], Outcome::Miss, &["//c[1]"]);
    check(&[twice], &["//c"], Outcome::Contained, &["(//c)[3]"]);
    check(&[twice, twice], &["//b"], Outcome::Contained, &["//b[2]/c", "//c[1]"]);
    check(&[twice], &["//b[2]"], Outcome::Contained, &["//b[2]/c"]);
}

#[test]
fn nested_elements_are_kept_once() {
    let nested = "<a><l k='1'><x/><l><y>1</y></l></l><l><l><x/><y>2</y></l></l></a>";
    check(&[nested], &["//l"], Outcome::Contained, &["//l[x]//y", "/a/l/l", "//l[not(x)]"]);
    check(&[nested], &["//l[not(x)]"], Outcome::Miss, &["//l[not(x)]/l"]);
}

#[test]
fn namespaces_survive_a_view() {
    let document = "<a xmlns='urn:n' xmlns:z='urn:z'><b xmlns:y='urn:y' z:k='1'><y:c><d xmlns=''/></y:c></b></a>";
    let queries = ["//n:b/*", "//d", "//n:b/@*", "name(//n:b/*)", "//n:b[*]"];
    check(&[document], &["//n:b"], Outcome::Contained, &queries);
}

#[test]
fn the_nodes_are_asked_only_for_the_remainder() {
    let wider = ["//item/name", "//regions/*/item", "//asia/item | //robot"];
    check(&[PEOPLE], &["//asia/item"], Outcome::Partial, &wider);
    check(&[PEOPLE], &["//asia/item", "//europe/item"], Outcome::Contained, &["//item/name"]);
    check(&[PEOPLE], &["//asia/item"], Outcome::Miss, &["count(//item)", "(//item)[2]"]);

    let collection = Collection::new(&[PEOPLE]);
    let mut store = Store::new(Settings::default(), collection.ledger.clone());
    collection.ask(&mut store, "//person[age > 40]");
    let analysis = collection.analyse("//person[age > 30]/name");
    let Found::Candidates(found) = store.look_up(&collection.version(), &analysis, None, true)
    else {
        panic!("not a miss");
    };
    let route = route(&analysis, &found, &collection.layout).unwrap();
    assert_eq!(route.shares[0].query.to_string(), "//person/name");
    assert_eq!(route.remainder.unwrap().0.to_string(), "//person[age > 30][not(age > 40)]/name");
}
