//! Whole maps, on guides written as lists of paths.

mod proposals;

use kakera_guide::{Kind, ROOT};
use kakera_xpath::{Axis, Bindings, Limits, NodeTest, parse};

use super::*;

/// Adds paths written `/a/b=COUNT`, parents first. Each node takes ten bytes.
fn extend(guide: &mut Guide, paths: &str) {
    for entry in paths.split_whitespace() {
        let (text, count) = entry.split_once('=').unwrap_or((entry, "1"));
        let steps = text.split('/').filter(|step| !step.is_empty());
        let path = steps.fold(ROOT, |parent, step| match step.strip_prefix('@') {
            Some("lang") => {
                guide.intern(parent, Kind::Attribute, kakera_guide::XML_NAMESPACE, "lang", "")
            }
            Some(name) => guide.intern(parent, Kind::Attribute, "", name, ""),
            None if step == "text()" => guide.intern(parent, Kind::Text, "", "", ""),
            None => guide.intern(parent, Kind::Element, "", step, ""),
        });
        let stats = guide.stats_mut(path);
        stats.count = count.parse().unwrap();
        stats.bytes = if path == ROOT { 0 } else { stats.count * 10 };
        stats.tagged = u64::from(text.ends_with("@id"));
    }
}

fn guide(paths: &str) -> Guide {
    let mut guide = Guide::default();
    extend(&mut guide, &format!("/ {paths}"));
    guide
}

fn expr(query: &str) -> Expr {
    parse(query, &Bindings::default(), &Limits::default()).unwrap()
}

fn workload(queries: &[(f64, &str)]) -> Vec<WorkloadQuery> {
    let entry = |&(frequency, query): &(f64, &str)| WorkloadQuery { frequency, query: expr(query) };
    queries.iter().map(entry).collect()
}

/// Each path that is not with its parent, as `PATH:FRAGMENT`.
fn cuts(guide: &Guide) -> String {
    let paths = 0..guide.size() as PathId;
    let tops = paths.filter(|&path| {
        guide.parent(path).is_none_or(|parent| guide.fragment(parent) != guide.fragment(path))
    });
    let tops = tops.map(|path| format!("{}:{}", guide.path_text(path), guide.fragment(path)));
    tops.collect::<Vec<_>>().join(" ")
}

fn cut(paths: &str, queries: &[(f64, &str)], fragments: u32) -> String {
    let mut guide = guide(paths);
    let count = partition(&mut guide, &workload(queries), fragments);
    let used: std::collections::BTreeSet<_> = guide.live().map(|p| guide.fragment(p)).collect();
    assert!(used.into_iter().eq(0..count));
    cuts(&guide)
}

/// The paper's example, with counts that give the sizes of its Table 2.
const PUBLICATIONS: &str = "/publist /publist/text() /publist/paper
    /publist/paper/title /publist/paper/title/text()
    /publist/paper/author /publist/paper/author/text()
    /publist/paper/body /publist/paper/body/section=3 /publist/paper/body/section/text()=6
    /publist/paper/body/section/title=2
    /publist/journal /publist/journal/title /publist/journal/title/text()";
const TABLE_1: [(f64, &str); 3] = [(0.3, "//section"), (0.5, "//title"), (0.1, "//author")];

#[test]
fn reproduces_tables_2_and_3() {
    let (guide, workload) = (guide(PUBLICATIONS), workload(&TABLE_1));
    let candidates = Candidates::new(&guide, footprints(&guide, &workload)).unwrap();
    assert_eq!(candidates.sizes, [10.0, 12.0, 3.0, 9.0]);
    let reads: Vec<_> = candidates.readers.iter().map(|r| (&r.fragments[..], r.result)).collect();
    assert_eq!(reads, [(&[0][..], 10.0), (&[0, 1], 16.0), (&[2], 3.0)]);
    assert_eq!(
        cut(PUBLICATIONS, &TABLE_1, 2),
        "/:1 /publist/paper/title:0 /publist/paper/body/section:0 /publist/journal/title:0"
    );
}

#[test]
fn odd_workloads_still_give_a_whole_map() {
    let paths = "/r /r/a=5 /r/a/gone=0 /r/b=5";
    assert_eq!(cut(paths, &[(1.0, "//a")], u32::MAX), "/:1 /r/a:0");
    assert_eq!(cut(paths, &[(1.0, "//a")], 0), "/:0");
    assert_eq!(cut(paths, &[(1.0, "/r"), (0.5, "//a")], 3), "/:0");
    assert_eq!(cut(paths, &[(1.0, "//absent"), (1.0, "count(/)")], 2), cut(paths, &[], 2));
    assert_eq!(cut(paths, &[(f64::NAN, "//a"), (f64::INFINITY, "//b")], 2), "/:1 /r/b:0");
    assert_eq!(partition(&mut Guide::default(), &[], 3), 1);
}

#[test]
fn a_footprint_is_results_operands_and_joins() {
    let guide = guide(
        "/r /r/@lang /r/p /r/p/@id /r/p/n /r/p/n/text() /r/p/q /r/p/q/a /r/p/q/a/text() /r/o /r/o/a",
    );
    for (query, expected) in [
        ("/r/p/n", "/r/p/n /r/p/n/text()"),
        ("count(//p//a) + 1", "/r/p/q/a"),
        ("//*[@id = 'x']/n", "/r/p /r/p/@id /r/p/n /r/p/n/text()"),
        ("count(//p[q/a > 1])", "/r/p /r/p/q /r/p/q/a /r/p/q/a/text()"),
        ("name(//p[n = true() or q])", "/r/p /r/p/n /r/p/q"),
        ("not(//n[last()])", "/r/p /r/p/n"),
        ("count(//a/parent::o)", "/r/o /r/o/a"),
        ("//o/a[. = /r/p/@id]", "/r/p/@id /r/o/a"),
        ("count(//n/following-sibling::q)", "/r/p /r/p/n /r/p/q"),
        ("//p/namespace::*", "/r/p"),
        ("count(id('x')/n)", "/r/p /r/p/@id /r/p/n"),
        ("//o/a[lang('en')]", "/r /r/@lang /r/o/a"),
        ("//p[/r/o]/absent", ""),
    ] {
        let paths = Footprint::of(&guide, &expr(query));
        let paths: Vec<_> = paths.paths().map(|path| guide.path_text(path)).collect();
        assert_eq!(paths.join(" "), expected, "{query}");
    }
}

#[test]
fn balance_cuts_between_lists_and_keeps_records_whole() {
    let shop = "/s /s/r /s/r/x /s/r/x/i=100 /s/r/x/i/d=200 /s/r/y /s/r/y/i=100 /s/r/y/i/d=180
        /s/p /s/p/i=100 /s/p/i/n=150 /s/note";
    assert_eq!(cut(shop, &[], 3), "/:0 /s/r/y:1 /s/p:2");
    assert_eq!(cut("/s /s/i=100 /s/i/a=20 /s/i/b=20 /s/j=60", &[], 2), "/:0 /s/j:1");
}

#[test]
fn balance_cuts_records_only_when_that_helps() {
    let records = "/s /s/i=100 /s/i/a=100 /s/i/b=100 /s/i/b/@c=100 /s/i/b/text()=100 /s/i/d=100";
    assert_eq!(cut(records, &[], 2), "/:0 /s/i/b:1");
    // Parting `a` from its record would hardly shrink the largest fragment, which is then `j`'s.
    assert_eq!(cut("/s /s/i=380 /s/i/a=130 /s/j=440 /s/k=50", &[], 3), "/:0 /s/j:1 /s/k:2");
    assert_eq!(cut("/s /s/head /s/i=100 /s/i/@a=100 /s/i/text()=100", &[], 3), "/:0");
    assert_eq!(cut("/s /s/i=10 /s/i/a=10 /s/i/a/text()=900", &[], 3), "/:0");
}

#[test]
fn wide_and_deep_guides_are_balanced() {
    for deep in [false, true] {
        let mut guide = guide("/r");
        let mut parent = 1;
        for number in 0..10_000 {
            let mut add = |parent, name: &str| {
                let path = guide.intern(parent, Kind::Element, "", name, "");
                (guide.stats_mut(path).count, guide.stats_mut(path).bytes) = (1, 10);
                path
            };
            add(parent, &format!("e{number}"));
            parent = if deep { add(parent, "d") } else { parent };
        }
        assert_eq!(partition(&mut guide, &[], 4), 4);
        for fragment in 0..4 {
            let held = guide.live().filter(|&path| guide.fragment(path) == fragment).count();
            assert!(held * 3 < guide.size(), "{held}");
        }
        let is_cut =
            |&p: &PathId| guide.fragment(p) != guide.fragment(guide.parent(p).unwrap_or(p));
        assert!(!deep || guide.live().filter(is_cut).count() < 10);
    }
}

#[test]
fn new_paths_follow_their_readers_or_their_parents() {
    let mut guide = guide("/r /r/a /r/b /r/c");
    let workload = workload(&[(0.2, "//b | //x/*"), (0.7, "//a"), (0.9, "//y")]);
    assert_eq!(partition(&mut guide, &workload, 3), 3);
    extend(&mut guide, "/r/x /r/x/a /r/x/a/text() /r/x/z /r/y /r/b/gone=0");
    adopt(&mut guide, &workload);
    assert_eq!(cuts(&guide), "/:2 /r/a:0 /r/b:1 /r/x/a:0 /r/x/z:1");
}

#[test]
fn steps_on_bits_agree_with_the_guides_own() {
    let guide = guide(&format!("{PUBLICATIONS} /publist/@id /publist/paper/@lang /publist/x=0"));
    let name = |uri: &str, local: &str| NodeTest::Name { uri: uri.into(), local: local.into() };
    let tests = [
        NodeTest::Node,
        NodeTest::Text,
        NodeTest::AnyName,
        NodeTest::AnyInNamespace(kakera_guide::XML_NAMESPACE.into()),
        NodeTest::Instruction(Some("title".into())),
        name("", "title"),
        name("", "id"),
        name("urn:other", "title"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let paths = guide.live().chain([kakera_guide::namespaces_of(1)]);
        let from: kakera_guide::PathSet = paths.filter(|_| random.u8(..5) == 0).collect();
        let bits = steps::Paths::of(&guide, from.paths());
        assert_eq!(guide.subtrees(&from), bits.subtrees(&guide).iter().collect());
        for (axis, test) in Axis::ALL.into_iter().flat_map(|a| tests.iter().map(move |t| (a, t))) {
            let reached = bits.step(&guide, axis, test).iter().collect();
            assert_eq!(guide.step(&from, axis, test), reached, "{axis}::{test} from {from:?}");
        }
    }
}
