//! Each rewrite happens where it should, and work is placed beside its data. That the answers stay
//! right is the property test's business.

use kakera_guide::{Guide, Kind, ROOT};
use kakera_xpath::{Bindings, Limits, parse};

use crate::*;

/// A shop whose names are on site 1, and all else on site 0.
fn shop() -> Guide {
    let mut guide = Guide::default();
    for (path, count, bytes, distinct) in [
        ("", 1, 1, 0),
        ("shop", 1, 13, 0),
        ("shop/item", 100_000, 13, 0),
        ("shop/item/@id", 100_000, 12, 100_000),
        ("shop/item/name", 100_000, 13, 0),
        ("shop/item/name/text()", 100_000, 20, 90_000),
        ("shop/item/price", 100_000, 15, 0),
        ("shop/item/price/text()", 100_000, 4, 1_000),
        ("shop/item/about", 100_000, 15, 0),
        ("shop/item/about/text()", 200_000, 300, 0),
        ("shop/item/about/b", 100_000, 7, 0),
        ("shop/item/about/b/text()", 100_000, 10, 5_000),
        ("shop/item/offer", 300_000, 8, 0),
        ("shop/item/offer/@by", 300_000, 12, 200_000),
    ] {
        let id =
            path.split_terminator('/').fold(ROOT, |parent, step| match step.strip_prefix('@') {
                Some(name) => guide.intern(parent, Kind::Attribute, "", name, ""),
                None if step == "text()" => guide.intern(parent, Kind::Text, "", "", ""),
                None => guide.intern(parent, Kind::Element, "", step, ""),
            });
        guide.assign(id, path.contains("name").into());
        let stats = guide.stats_mut(id);
        (stats.count, stats.bytes) = (count, count * bytes);
        let mix =
            |value: u64| (value ^ value >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23);
        (1..=distinct).for_each(|value| stats.values.add_hash(mix(mix(value))));
        if path.contains("price/") {
            [1.0, 1_000.0].into_iter().for_each(|value| stats.values.add_number(value));
        }
    }
    guide
}

fn planned_over(guide: &Guide, query: &str, options: Options) -> Result<Plan, TooLarge> {
    let query = parse(query, &Bindings::default(), &Limits::default()).unwrap();
    plan(&query, guide, &[0, 1], options, &Default::default())
}

fn planned(query: &str, options: Options) -> Plan {
    planned_over(&shop(), query, options).unwrap()
}

/// The plan's operators and emits, without estimates, after checking that the rewrite applied.
fn steps(plan: &Plan, rewrite: Rewrite) -> Vec<String> {
    assert!(plan.rewrites.contains(&rewrite), "{:?}", plan.rewrites);
    let text = plan.describe(&shop(), |site| format!("site {site}"), &[]);
    text.lines().map(|line| line.split("  (about").next().unwrap().trim().to_owned()).collect()
}

fn rewritten(query: &str, rewrite: Rewrite) -> Vec<String> {
    steps(&planned(query, Options::default()), rewrite)
}

fn has(steps: &[String], text: &str) -> bool {
    steps.iter().any(|step| step.contains(text))
}

fn place_of(steps: &[String], text: &str) -> usize {
    steps
        .iter()
        .position(|step| step.contains(text))
        .unwrap_or_else(|| panic!("{text}: {steps:#?}"))
}

#[test]
fn impossible_path() {
    let steps = rewritten("//item[price]/colour", Rewrite::ImpossiblePath);
    assert_eq!(steps, ["On the coordinator:", "answer with nothing"]);
}

#[test]
fn fuse_steps() {
    let steps = rewritten("/shop/item/about//b", Rewrite::FuseSteps);
    assert_eq!(
        steps[..2],
        ["On site 0:", "emit (scan /shop/item/about/b) as XML from fragments [0]"]
    );
}

#[test]
fn count_from_guide() {
    let steps = rewritten("count(//item | //name)", Rewrite::CountFromGuide);
    assert_eq!(steps, ["On the coordinator:", "t1 = string(200000)", "answer with t1"]);
}

#[test]
fn predicate_from_guide() {
    for query in ["//*[local-name() = 'b']", "//*[parent::about]"] {
        let steps = rewritten(query, Rewrite::PredicateFromGuide);
        assert_eq!(steps[1], "emit (scan /shop/item/about/b) as XML from fragments [0]");
    }
}

#[test]
fn semi_join() {
    let steps = rewritten("//offer[following::offer]", Rewrite::SemiJoin);
    assert!(has(&steps, "semi-join t1 with t1 following") && !has(&steps, "group"), "{steps:#?}");
}

#[test]
fn leaf_value() {
    let steps = rewritten("sum(//price)", Rewrite::LeafValue);
    assert_eq!(steps[1], "t1 = numbers of /shop/item/price/text()");
    assert!(!planned("sum(//about)", Options::default()).rewrites.contains(&Rewrite::LeafValue));
}

#[test]
fn value_index() {
    let steps = rewritten("//item[@id = 'a' or @id = 'b']/name", Rewrite::ValueIndex);
    let expected = [
        "On site 0:",
        r#"t1 = scan /shop/item/@id, index in ["a", "b"]"#,
        "t2 = scan /shop/item around t1",
        "On site 1:",
        "emit (scan /shop/item/name within t2) as XML from fragments [1]",
    ];
    assert_eq!(steps[..5], expected);
    let unindexed = planned("//item[price > 5]", Options { no_index: true, ..Options::default() });
    assert!(!unindexed.rewrites.contains(&Rewrite::ValueIndex));
}

#[test]
fn text_index() {
    let (mut guide, query) = (shop(), "//item[contains(about, 'gold')]/price");
    assert!(!planned(query, Options::default()).rewrites.contains(&Rewrite::TextIndex));
    guide.has_text_index = true;
    let steps =
        steps(&planned_over(&guide, query, Options::default()).unwrap(), Rewrite::TextIndex);
    assert!(place_of(&steps, r#"text index has "gold""#) < place_of(&steps, "contains("));
    // An item's text is in two fragments.
    let whole = planned_over(&guide, "//item[contains(., 'gold')]", Options::default()).unwrap();
    assert!(!whole.rewrites.contains(&Rewrite::TextIndex));
}

#[test]
fn order_conjuncts() {
    let query = "//item[contains(about, 'x') and price = 7]/@id";
    let auto = rewritten(query, Rewrite::OrderConjuncts);
    assert!(place_of(&auto, "index = 7") < place_of(&auto, "contains("));
    let forward = planned(query, Options { order: Order::Forward, ..Options::default() });
    let forward = steps(&forward, Rewrite::ValueIndex);
    assert!(place_of(&forward, "contains(") < place_of(&forward, "index = 7"));
}

#[test]
fn start_at_selective() {
    let steps =
        rewritten("//item[contains(about, 'x')]/offer[@by = 'me']", Rewrite::StartAtSelective);
    assert!(place_of(&steps, "@by, index") < place_of(&steps, "contains("));
    assert!(has(&steps, "scan /shop/item around"), "{steps:#?}");
}

#[test]
fn position_slice() {
    for query in
        ["//offer[last() - 1]", "//offer/following::offer[position() > 2 and position() < 9]"]
    {
        let steps = rewritten(query, Rewrite::PositionSlice);
        assert!(has(&steps, "slice(") && !has(&steps, "pairs("), "{steps:#?}");
    }
}

#[test]
fn one_origin() {
    let steps = rewritten("/shop/item[last()]", Rewrite::OneOrigin);
    assert_eq!(steps[1..3], ["t1 = scan /shop/item", "t2 = one-group(t1)"]);
    for query in ["/shop[item/price = 1]/item[2]", "/shop/item/offer[2]"] {
        assert!(!planned(query, Options::default()).rewrites.contains(&Rewrite::OneOrigin));
    }
}

#[test]
fn stop_early() {
    assert!(has(&rewritten("(//offer)[3]", Rewrite::StopEarly), "scan /shop/item/offer, first 3"));
    assert!(has(&rewritten("/shop/item[1]", Rewrite::StopEarly), "scan /shop/item, first 1"));
    let limited = planned("//price", Options { limit: Some(5), ..Options::default() });
    assert!(has(&steps(&limited, Rewrite::StopEarly), "scan /shop/item/price, first 5"));
}

#[test]
fn try_prefix() {
    let (query, options) =
        ("//item[contains(about, 'x')]/name", Options { limit: Some(5), ..Options::default() });
    assert_eq!(planned(query, options).prefix, Some(Prefix { nodes: 100_000, enough: 5 }));
    let tried = planned(query, Options { prefix: Some(64), ..options });
    assert!(has(&steps(&tried, Rewrite::TryPrefix), "scan /shop/item, first 64"));
    assert_eq!(planned(query, Options::default()).prefix, None);
    assert_eq!(planned("//item[contains(about, 'x')]/preceding::name", options).prefix, None);
}

#[test]
fn hoist_invariant() {
    let steps =
        rewritten("//item[price > sum(//price) div count(//price)]", Rewrite::HoistInvariant);
    assert!(has(&steps, "one-group(") && has(&steps, "div 100000"), "{steps:#?}");
}

#[test]
fn one_fragment_takes_one_subquery_and_ships_no_table() {
    let plan = planned("//item[price > 5 and count(offer) > 2]/about", Options::default());
    assert_eq!(plan.fragments, [0]);
    let [(0, only), (COORDINATOR, own)] = &plan.subqueries[..] else { panic!("{plan:#?}") };
    assert!(only.exports.is_empty() && only.imports().is_empty() && own.ops.is_empty());
    assert_eq!(Subquery::decode(&only.encode()).as_ref(), Some(only));
}

#[test]
fn text_is_searched_where_it_is_stored() {
    let plan = planned("//item[contains(about, name)]/@id", Options::default());
    let steps = steps(&plan, Rewrite::LeafValue);
    assert!(place_of(&steps, "contains(") < place_of(&steps, "On site 1"), "{steps:#?}");
}

#[test]
fn a_plan_that_would_be_huge_is_refused() {
    let query = format!("/*{}", "/following::*[@id]/..".repeat(45_000));
    assert!(planned_over(&shop(), &query, Options::default()).is_err());
}

#[test]
fn nested_positional_predicates_are_each_planned_once() {
    let query = format!("//item{}{}", "[position() mod 2 and ../item".repeat(40), "]".repeat(40));
    assert!(planned(&query, Options::default()).estimates.len() < 2_000);
}
