//! Numbers and places a new map's fragments so that as little as possible has to move.

use std::{cmp::Reverse, collections::BTreeMap};

use kakera_guide::{FragmentId, Guide};

use crate::{Map, Proposal, fragment_count};

/// `guide` has the present map, and `homes` its nodes. The costs are left at zero.
pub fn arrange(guide: &Guide, homes: &[usize], nodes: usize, map: &Map) -> Proposal {
    let count = fragment_count(map);
    let (mut sizes, mut old_sizes) = (vec![0; count], vec![0; homes.len()]);
    let mut overlaps = BTreeMap::<_, u64>::new();
    for path in guide.live() {
        let (new, old) = (map[path as usize] as usize, guide.fragment(path) as usize);
        let bytes = guide.stats(path).bytes;
        sizes[new] += bytes;
        old_sizes[old] += bytes;
        *overlaps.entry((new, old)).or_default() += bytes;
    }

    // Each fragment succeeds the old one with which it shares most, and they keep those bytes.
    let mut overlaps: Vec<_> = overlaps.into_iter().collect();
    overlaps.sort_by_key(|&(_, bytes)| Reverse(bytes));
    let (mut forebears, mut has_heir) = (vec![None; count], vec![false; homes.len()]);
    for ((new, old), bytes) in overlaps {
        if forebears[new].is_none() && !has_heir[old] {
            (forebears[new], has_heir[old]) = (Some((old, bytes)), true);
        }
    }
    let wishes: Vec<_> = forebears.iter().map(|each| each.map(|(old, _)| homes[old])).collect();
    let places = place(&sizes, &wishes, nodes);

    let mut proposal = Proposal { homes: vec![0; count], ..Proposal::default() };
    let mut free = (0..count).filter(|&number| has_heir.get(number) != Some(&true));
    let mut numbers = Vec::new();
    for (new, forebear) in forebears.into_iter().enumerate() {
        let inherited = forebear.map(|(old, _)| old).filter(|&old| old < count);
        let number = inherited.or_else(|| free.next()).unwrap_or(0);
        numbers.push(number as FragmentId);
        proposal.homes[number] = places[new];
        let staying = forebear.filter(|&(old, _)| homes[old] == places[new]);
        proposal.moved_bytes += sizes[new] - staying.map_or(0, |(_, bytes)| bytes);
        if !staying.is_some_and(|(old, bytes)| bytes == sizes[new] && bytes == old_sizes[old]) {
            proposal.touched_bytes += sizes[new];
        }
    }
    proposal.map = map.iter().map(|&new| numbers[new as usize]).collect();
    proposal
}

/// A fragment gets the node that it wishes for, if that is not leaving, or else the least loaded.
/// Then each node that has nothing takes a fragment from the most loaded one that has several.
fn place(sizes: &[u64], wishes: &[Option<usize>], nodes: usize) -> Vec<usize> {
    let wish = |fragment: usize| wishes[fragment].filter(|&node| node < nodes);
    let mut order: Vec<_> = (0..sizes.len()).collect();
    order.sort_by_key(|&fragment| (wish(fragment).is_none(), Reverse(sizes[fragment])));
    let (mut held, mut loads) = (vec![Vec::new(); nodes], vec![0; nodes]);
    for fragment in order {
        let lightest = || (0..nodes).min_by_key(|&node| loads[node]);
        let node = wish(fragment).or_else(lightest).unwrap_or(0);
        held[node].push(fragment);
        loads[node] += sizes[fragment];
    }
    while let Some(empty) = held.iter().position(Vec::is_empty)
        && let Some(full) = (0..nodes).filter(|&at| held[at].len() > 1).max_by_key(|&at| loads[at])
    {
        let fragment = held[full].remove(1);
        loads[full] -= sizes[fragment];
        held[empty].push(fragment);
    }
    let mut places = vec![0; sizes.len()];
    for (node, fragments) in held.into_iter().enumerate() {
        fragments.into_iter().for_each(|fragment| places[fragment] = node);
    }
    places
}
