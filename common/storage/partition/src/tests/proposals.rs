//! Later maps: what the search finds, and what has to move.

use super::*;

const SITE: &str = "/s /s/people /s/people/p=9000 /s/people/p/@id=9000 /s/people/p/name=9000
    /s/people/p/age=9000 /s/people/p/bio=200000
    /s/items /s/items/i=9000 /s/items/i/price=9000 /s/items/i/about=300000
    /s/bids /s/bids/b=20000 /s/bids/b/sum=20000 /s/bids/b/note=100000
    /s/mail /s/mail/m=250000";

fn loaded(queries: &[(f64, &str)], fragments: u32) -> Guide {
    let mut guide = guide(SITE);
    assert_eq!(partition(&mut guide, &workload(queries), fragments), fragments);
    guide
}

/// Also gives `guide` the proposed map.
fn next(
    guide: &mut Guide,
    homes: &[usize],
    queries: &[(f64, &str)],
    nodes: usize,
    fragments: Option<u32>,
) -> Proposal {
    let proposal = propose(guide, homes, &Demand::new(guide, &workload(queries)), nodes, fragments);
    (0..).zip(&proposal.map).for_each(|(path, &fragment)| guide.assign(path, fragment));
    proposal
}

fn asked(guide: &Guide, query: &str) -> usize {
    let footprint = Footprint::of(guide, &expr(query));
    let fragments = footprint.paths().map(|path| guide.fragment(path));
    fragments.collect::<std::collections::BTreeSet<_>>().len()
}

#[test]
fn the_search_keeps_a_predicate_with_its_result_where_the_greedy_merge_does_not() {
    let queries = [(2.0, "//p[@id = 'x']/name"), (1.0, "//p[age > 1]/name")];
    let mut guide = loaded(&queries, 3);
    assert_eq!(asked(&guide, queries[1].1), 2);
    let proposal = next(&mut guide, &[0, 1, 2], &queries, 3, Some(3));
    assert_eq!(queries.map(|(_, query)| asked(&guide, query)), [1, 1]);
    assert!(proposal.cost_after < 0.7 * proposal.cost_before, "{proposal:?}");
    assert_eq!(proposal.homes.len(), 3);

    let again = next(&mut guide, &proposal.homes, &queries, 3, Some(3));
    assert_eq!((again.moved_bytes, again.touched_bytes), (0, 0));
    assert_eq!((again.homes, again.cost_before), (proposal.homes, again.cost_after));
}

#[test]
fn the_papers_map_stands_unless_it_is_clearly_beaten() {
    let queries = [(3.0, "//price"), (2.0, "//sum"), (1.0, "//name")];
    let mut guide = loaded(&[], 3);
    next(&mut guide, &[0, 1, 2], &queries, 3, Some(3));
    let homes = [0, 1, 2];
    let mut greedy = loaded(&queries, 3);
    assert_eq!(next(&mut greedy, &homes, &queries, 3, Some(3)).moved_bytes, 0);
    let together = |guide: &Guide, a, b| guide.fragment(a) == guide.fragment(b);
    let mut pairs = guide.live().flat_map(|a| guide.live().map(move |b| (a, b)));
    assert!(pairs.all(|(a, b)| together(&guide, a, b) == together(&greedy, a, b)));
}

#[test]
fn a_fragment_that_stays_keeps_its_number_and_its_node() {
    let mut guide = loaded(&[(2.0, "//price"), (1.0, "//sum")], 3);
    let proposal = next(&mut guide, &[2, 0, 1], &[(2.0, "//name"), (1.0, "//price")], 3, Some(3));
    assert_eq!(cuts(&guide), "/:2 /s/people/p/name:1 /s/items/i/price:0");
    assert_eq!((proposal.homes, proposal.moved_bytes), (vec![2, 0, 1], 290_000));
    let total: u64 = guide.live().map(|path| guide.stats(path).bytes).sum();
    assert_eq!(proposal.touched_bytes, total - 90_000);
}

#[test]
fn a_new_node_gets_data_whatever_the_workload() {
    for queries in [&[][..], &[(1.0, "//price")], &[(1.0, "/")], &[(1.0, "//absent")]] {
        let mut homes = next(&mut loaded(&[], 2), &[0, 1], queries, 3, Some(3)).homes;
        homes.sort_unstable();
        assert_eq!(homes, [0, 1, 2], "{queries:?}");
    }
    let spread = next(&mut loaded(&[], 3), &[0, 0, 1], &[], 3, Some(3));
    assert!(spread.homes.contains(&2) && spread.moved_bytes == spread.touched_bytes);
}

#[test]
fn only_a_leaving_nodes_fragments_move() {
    let mut guide = loaded(&[(2.0, "//price"), (1.0, "//sum")], 3);
    let before = cuts(&guide);
    let proposal = next(&mut guide, &[2, 0, 1], &[], 2, None);
    assert_eq!((cuts(&guide), proposal.homes), (before, vec![0, 0, 1]));
    assert_eq!((proposal.moved_bytes, proposal.touched_bytes), (90_000, 90_000));
}

#[test]
fn any_request_gives_a_whole_map_on_the_nodes_that_stay() {
    const QUERIES: [&str; 8] =
        ["/", "//name", "//p[age]/bio", "//*[price]", "count(/)", "//b | //m", "//@id/..", "//no"];
    let mut random = fastrand::Rng::with_seed(1);
    let (mut guide, mut homes) = (loaded(&[], 2), vec![0, 1]);
    extend(&mut guide, "/s/gone=0");
    adopt(&mut guide, &[]);
    for _ in 0..60 {
        let query = |_| (f64::from(random.u8(..3)), QUERIES[random.usize(..QUERIES.len())]);
        let queries: Vec<_> = (0..4).map(query).collect();
        let nodes = random.usize(1..5);
        let most = random.choice([None, Some(1), Some(2), Some(5), Some(u32::MAX)]).unwrap();
        let proposal = next(&mut guide, &homes, &queries[random.usize(..5)..], nodes, most);
        assert!(proposal.cost_before.is_finite() && proposal.cost_after.is_finite());
        homes = proposal.homes;
        let used: std::collections::BTreeSet<_> = guide.live().map(|p| guide.fragment(p)).collect();
        assert!(used.into_iter().eq(0..homes.len() as u32));
        assert_eq!(fragment_count(&proposal.map), homes.len());
        assert!(homes.len() <= most.unwrap_or(u32::MAX) as usize);
        let taken = (0..nodes).filter(|node| homes.contains(node)).count();
        assert!(homes.iter().all(|&home| home < nodes) && taken == nodes.min(homes.len()));
    }
    assert_eq!(next(&mut loaded(&[], 1), &[0], &[(1.0, "/")], 1, Some(0)).homes, [0]);
}
