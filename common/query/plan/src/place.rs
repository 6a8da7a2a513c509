//! Gives each operator a site, and cuts the graph into subqueries.
//!
//! An operator that reads blocks runs where they are. The others go where the least has to cross
//! a border.

use std::collections::{BTreeMap, BTreeSet};

use kakera_guide::PathSet;
use serde::{Deserialize, Serialize};

use crate::{Answer, COORDINATOR, Emit, Items, Op, OpId, Plan, Planner, Site, output::Output};

/// One site's share of a plan. Inputs that it does not compute are sent to it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Subquery {
    /// In order.
    pub ops: Vec<(OpId, Op)>,
    /// The tables that other sites need.
    pub exports: Vec<OpId>,
    pub emit: Option<Emit>,
    /// The paths that the emitted items can be on, as far as they are scanned.
    pub emitted_paths: PathSet,
    /// The estimated work, in nanoseconds.
    pub work: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Estimate {
    pub rows: f64,
    /// For nodes, their share of all on their paths. For groups, the share of items in any.
    pub(crate) share: f64,
    /// The table's size when it is sent.
    pub bytes: f64,
    pub(crate) work: f64,
}

impl Subquery {
    pub fn encode(&self) -> Vec<u8> {
        // Writing to a vector fails only for types that have no fixed shape.
        postcard::to_stdvec(self).unwrap_or_default()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }

    /// The tables that it is sent, in order.
    pub fn imports(&self) -> Vec<OpId> {
        let inputs = self.ops.iter().flat_map(|(_, op)| op.inputs());
        let inputs: BTreeSet<_> = inputs.chain(self.emit.as_ref().and_then(Emit::input)).collect();
        let computed = |input: &OpId| self.ops.binary_search_by_key(input, |(id, _)| *id).is_ok();
        inputs.into_iter().filter(|input| !computed(input)).collect()
    }
}

/// The wait for one message, as the bytes that could be sent meanwhile.
const LATENCY_BYTES: f64 = 16_000.0;

#[derive(Clone, Default)]
struct Vertex {
    inputs: Vec<OpId>,
    consumers: Vec<OpId>,
    /// The sites that need the table for the answer itself.
    sinks: Vec<Site>,
    bytes: f64,
    /// `None` for a table that needs no data, and is computed wherever it is used.
    site: Option<Site>,
    pinned: bool,
}

struct Placement(Vec<Vertex>);

impl Placement {
    fn vertex(&self, id: OpId) -> &Vertex {
        &self.0[id as usize]
    }

    /// The other sites that need the table.
    fn destinations(&self, id: OpId) -> BTreeSet<Site> {
        let vertex = self.vertex(id);
        let consumers = vertex.consumers.iter().filter_map(|&consumer| self.vertex(consumer).site);
        consumers
            .chain(vertex.sinks.iter().copied())
            .filter(|&site| Some(site) != vertex.site)
            .collect()
    }

    /// A table goes up to the coordinator once, and down to each node that needs it.
    fn shipping(&self, id: OpId) -> f64 {
        let (vertex, destinations) = (self.vertex(id), self.destinations(id));
        let Some(site) = vertex.site.filter(|_| !destinations.is_empty()) else { return 0.0 };
        let down = destinations.iter().filter(|&&site| site != COORDINATOR).count();
        (down + usize::from(site != COORDINATOR)) as f64 * (vertex.bytes + LATENCY_BYTES)
    }

    /// Moves the operator to the neighbouring site that ships least. Says whether it moved.
    fn improve(&mut self, id: OpId) -> bool {
        let Vertex { inputs, site: before, .. } = self.vertex(id).clone();
        let mut choices = self.destinations(id);
        choices.extend(inputs.iter().filter_map(|&input| self.vertex(input).site));
        let mut cost_at = |site: Option<Site>| {
            self.0[id as usize].site = site;
            self.shipping(id) + inputs.iter().map(|&input| self.shipping(input)).sum::<f64>()
        };
        let mut best = (cost_at(before), before);
        for site in choices {
            let cost = cost_at(Some(site));
            if cost < best.0 {
                best = (cost, Some(site));
            }
        }
        self.0[id as usize].site = best.1;
        best.1 != before
    }
}

impl Planner<'_> {
    pub(crate) fn place(self, output: Output) -> Plan {
        let (answer, emits, listed) = match output {
            Output::Strings(table) => (Answer::Strings(table), Vec::new(), None),
            Output::Emitted(emits, listed) => (Answer::Emitted, emits, listed),
        };
        let mut placement = Placement(vec![Vertex::default(); self.graph.len()]);
        if let Some(table) = answer.table().or(listed) {
            placement.0[table as usize].sinks.push(COORDINATOR);
        }
        for (site, input) in emits.iter().filter_map(|(site, emit)| Some((*site, emit.input()?))) {
            placement.0[input as usize].sinks.push(site);
        }
        let used = self.connect(&mut placement);
        self.choose_sites(&mut placement, &used);

        let mut subqueries = BTreeMap::from([(COORDINATOR, Subquery::default())]);
        let mut fragments = BTreeSet::new();
        // Consumers come first, so that a table with no site of its own follows theirs.
        let mut copies = vec![BTreeSet::<Site>::new(); self.graph.len()];
        for &id in used.iter().rev() {
            let (op, vertex, destinations) =
                (self.graph.op(id), placement.vertex(id), placement.destinations(id));
            let sites = match vertex.site {
                Some(site) => BTreeSet::from([site]),
                None => destinations.union(&copies[id as usize]).copied().collect(),
            };
            for &site in &sites {
                let subquery = subqueries.entry(site).or_default();
                subquery.ops.push((id, op.clone()));
                subquery.work = subquery.work.saturating_add(self.graph.estimate(id).work as u64);
                if vertex.site.is_some() && !destinations.is_empty() {
                    subquery.exports.push(id);
                }
            }
            for &input in &vertex.inputs {
                copies[input as usize].extend(&sites);
            }
            let paths = op.stored_paths().into_iter().flat_map(|paths| paths.paths());
            fragments.extend(paths.map(|path| self.guide.fragment(path)));
        }
        for (site, emit) in emits {
            fragments.extend(&emit.fragments);
            let subquery = subqueries.entry(site).or_default();
            subquery.emitted_paths = match &emit.items {
                Items::Scan(scan) => scan.paths.clone(),
                Items::Table(table) => self.graph.scanned_paths(*table),
            };
            subquery.emit = Some(emit);
        }
        for subquery in subqueries.values_mut() {
            subquery.ops.reverse();
            subquery.exports.reverse();
        }
        const SLOW_NANOS: u64 = 2_000_000;
        let is_slow = subqueries.values().any(|subquery| subquery.work > SLOW_NANOS);
        Plan {
            prefix: self.prefix.filter(|_| is_slow),
            subqueries: subqueries.into_iter().collect(),
            answer,
            listed,
            fragments: fragments.into_iter().collect(),
            rewrites: self.rewrites,
            estimates: self.graph.into_estimates(),
        }
    }

    /// Links the operators that the answer needs, and lists them in order.
    fn connect(&self, placement: &mut Placement) -> Vec<OpId> {
        let mut used = Vec::new();
        for id in (0..self.graph.len() as OpId).rev() {
            let vertex = placement.vertex(id);
            if vertex.sinks.is_empty() && vertex.consumers.is_empty() {
                continue;
            }
            let inputs = self.graph.op(id).inputs();
            inputs.iter().for_each(|&input| placement.0[input as usize].consumers.push(id));
            placement.0[id as usize].inputs = inputs;
            placement.0[id as usize].bytes = self.graph.estimate(id).bytes;
            used.push(id);
        }
        used.reverse();
        used
    }

    fn choose_sites(&self, placement: &mut Placement, used: &[OpId]) {
        let mut sites = BTreeSet::new();
        for &id in used {
            let stored = self.graph.op(id).stored_paths().first().map(|paths| self.site(paths[0]));
            let stored = stored.or(self.graph.op(id).needs_document_names().then_some(COORDINATOR));
            let mut bytes = BTreeMap::<Site, f64>::new();
            for input in placement.vertex(id).inputs.iter().map(|&input| placement.vertex(input)) {
                if let Some(site) = input.site {
                    *bytes.entry(site).or_default() += input.bytes + LATENCY_BYTES;
                }
            }
            let heaviest = bytes.into_iter().max_by(|left, right| left.1.total_cmp(&right.1));
            let vertex = &mut placement.0[id as usize];
            (vertex.site, vertex.pinned) =
                (stored.or(heaviest.map(|(site, _)| site)), stored.is_some());
            sites.extend(vertex.site);
        }
        const SWEEPS: usize = 4;
        // A sweep is quadratic in a table's consumers, and only a huge query has many.
        const MOST_TO_IMPROVE: usize = 2_000;
        let movable =
            |id: &&OpId| !placement.vertex(**id).pinned && placement.vertex(**id).site.is_some();
        let movable: Vec<OpId> = used.iter().rev().filter(movable).copied().collect();
        let sweeps = if sites.len() > 1 && used.len() <= MOST_TO_IMPROVE { SWEEPS } else { 0 };
        for _ in 0..sweeps {
            if movable.iter().filter(|&&id| placement.improve(id)).count() == 0 {
                break;
            }
        }
    }
}
