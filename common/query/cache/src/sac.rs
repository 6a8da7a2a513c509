//! Semantic access counts. An access adds 1 to a node, and to each ancestor the product of
//! 1 / (its number of children) on the way up.
//!
//! That is linear, so only direct accesses are kept, and the ancestors' share is worked out when
//! it is read.

use foldhash::HashMap;
use kakera_block::{Layout, Node, offset_of, rank_of};
use kakera_guide::{Guide, Kind, PathId};
use kakera_xpath::Expr;
use prost::Message;

use crate::{footprint::Footprint, region::segment_id};

/// Accesses after which every count is halved.
const HALF_LIFE: u64 = 8192;
/// Nodes that have a count of their own.
const MOST_NODES: usize = 2048;
/// A larger result is counted for its paths only.
const FEW_NODES: usize = 8;

/// Names a node for as long as its segment is not rewritten.
pub type NodeId = u64;

/// The names of a result's nodes, if they are few enough to be counted one by one.
pub fn node_ids(nodes: &[Node], layout: &Layout) -> Box<[NodeId]> {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let id = |node: &Node| {
        let segment = segment_id(rank_of(node.start), layout).unwrap_or_default();
        segment.wrapping_mul(ODD) ^ u64::from(offset_of(node.start))
    };
    nodes.iter().take_while(|_| nodes.len() <= FEW_NODES).map(id).collect()
}

/// One collection's counts.
#[derive(Default)]
pub struct Counts {
    /// The mean number of direct accesses to a path's nodes.
    paths: HashMap<PathId, f64>,
    nodes: HashMap<NodeId, f32>,
    /// Since the last halving.
    accesses: u64,
}

/// The counts at one moment, with the ancestors' share.
#[derive(Default)]
pub struct Standing {
    /// For each path, the mean over its nodes.
    pub paths: Vec<f64>,
    /// For each path, how much of its mean goes to its parent's: the λ of one level.
    pub(crate) shares: Vec<f64>,
    /// For each path, the bytes, nodes and paths of its subtree.
    pub(crate) sizes: Vec<(u64, u64, usize)>,
    pub(crate) nodes: HashMap<NodeId, f32>,
}

/// The tags are part of the stored format.
#[derive(Message)]
struct Record {
    #[prost(uint32, repeated, tag = "1")]
    paths: Vec<PathId>,
    #[prost(double, repeated, tag = "2")]
    path_counts: Vec<f64>,
    #[prost(fixed64, repeated, tag = "3")]
    nodes: Vec<NodeId>,
    #[prost(float, repeated, tag = "4")]
    node_counts: Vec<f32>,
    #[prost(uint64, tag = "5")]
    accesses: u64,
}

impl Counts {
    /// Counts a query that was answered `times` times. `items` is the total of their result nodes,
    /// if it is known, and `nodes` names those of one answer.
    pub fn credit(
        &mut self,
        query: &Expr,
        guide: &Guide,
        times: u64,
        items: Option<u64>,
        nodes: &[NodeId],
    ) {
        let Footprint { result, touched, .. } = Footprint::of(query, guide).unwrap_or_default();
        let share =
            |items: u64| (items as f64 / guide.count(&result).max(1) as f64).min(times as f64);
        let share = items.map_or(times as f64, share);
        let credits = result.paths().map(|path| (path, share));
        for (path, credit) in credits.chain(touched.into_iter().map(|path| (path, times as f64))) {
            *self.paths.entry(path).or_default() += credit;
        }
        for &node in nodes {
            *self.nodes.entry(node).or_default() += times as f32;
        }
        self.age(times);
    }

    /// Adds the counts of later accesses.
    pub fn add(&mut self, later: &Self) {
        for (&path, count) in &later.paths {
            *self.paths.entry(path).or_default() += count;
        }
        for (&node, count) in &later.nodes {
            *self.nodes.entry(node).or_default() += count;
        }
        self.age(later.accesses);
    }

    fn age(&mut self, times: u64) {
        if self.nodes.len() > MOST_NODES {
            let mut all: Vec<_> = self.nodes.drain().collect();
            all.select_nth_unstable_by(MOST_NODES / 2, |one, two| two.1.total_cmp(&one.1));
            self.nodes.extend(all.into_iter().take(MOST_NODES / 2));
        }
        self.accesses += times;
        while self.accesses >= HALF_LIFE {
            self.accesses -= HALF_LIFE;
            self.paths.values_mut().for_each(|count| *count /= 2.0);
            self.paths.retain(|_, count| *count > 1e-9);
            self.nodes.values_mut().for_each(|count| *count /= 2.0);
        }
    }

    /// The guide knows only the mean number of children on a path, and that stands for each node's.
    pub fn standing(&self, guide: &Guide) -> Standing {
        let size = guide.size();
        let (mut paths, mut shares) = (vec![0.0; size], vec![0.0; size]);
        let mut sizes = vec![(0, 0, 0); size];
        // White space between elements must not dilute them, so other kinds count only for
        // themselves.
        let always_counts =
            |&path: &PathId| matches!(guide.kind(path), Kind::Element | Kind::Attribute);
        let count = |path| guide.stats(path).count;
        for parent in guide.live().rev() {
            let mut mean = self.paths.get(&parent).copied().unwrap_or(0.0);
            let mut total = (guide.stats(parent).bytes, count(parent), 1);
            let counted: u64 = guide.children(parent).filter(always_counts).map(count).sum();
            for child in guide.children(parent) {
                let children = counted + if always_counts(&child) { 0 } else { count(child) };
                let share = count(child) as f64 / children as f64;
                let (bytes, nodes, below) = sizes[child as usize];
                shares[child as usize] = share;
                mean += share * paths[child as usize];
                total = (total.0 + bytes, total.1 + nodes, total.2 + below);
            }
            (paths[parent as usize], sizes[parent as usize]) = (mean, total);
        }
        Standing { paths, shares, sizes, nodes: self.nodes.clone() }
    }

    pub fn encode(&self) -> Vec<u8> {
        let (paths, path_counts) = self.paths.iter().unzip();
        let (nodes, node_counts) = self.nodes.iter().unzip();
        Record { paths, path_counts, nodes, node_counts, accesses: self.accesses }.encode_to_vec()
    }

    /// Counts are only advice, so a damaged record starts them afresh.
    pub fn decode(bytes: &[u8]) -> Self {
        let record = Record::decode(bytes).unwrap_or_default();
        let is_sound = |count: f64| count.is_finite() && count >= 0.0;
        let paths = record.paths.into_iter().zip(record.path_counts);
        let nodes = record.nodes.into_iter().zip(record.node_counts);
        Self {
            paths: paths.filter(|path| is_sound(path.1)).collect(),
            nodes: nodes.filter(|node| is_sound(node.1.into())).collect(),
            accesses: record.accesses % HALF_LIFE,
        }
    }
}

impl Standing {
    pub fn of_path(&self, path: PathId) -> f64 {
        self.paths.get(path as usize).copied().unwrap_or(0.0)
    }

    /// The mean count of a result's nodes, by their own counts where they have them.
    pub(crate) fn of_result(&self, paths: &[PathId], nodes: &[NodeId]) -> f64 {
        let by_path = paths.iter().map(|&path| self.of_path(path)).sum::<f64>();
        let by_node = nodes.iter().flat_map(|node| self.nodes.get(node)).sum::<f32>();
        (by_path / paths.len().max(1) as f64).max(f64::from(by_node) / nodes.len().max(1) as f64)
    }

    /// Whether more than `locality` of a path's count comes from this child: the papers'
    /// δ = SAC(child) − p · SAC(parent) / λ is above zero.
    pub(crate) fn is_local(&self, parent: PathId, child: PathId, locality: f64) -> bool {
        let share = self.shares.get(child as usize).copied().unwrap_or(0.0);
        self.of_path(child) * share > locality * self.of_path(parent)
    }
}
