//! Node-sets as the planner sees them: operators, and the paths that their nodes can be on.

use std::collections::BTreeMap;

use kakera_guide::{PathId, PathSet};

use crate::{Op, OpId, Planner, Rewrite, Scan, Scope, Site};

/// The union of parts that share no path. Parts stay apart for as long as they can, so that each
/// site works on its own.
#[derive(Debug, Clone, Default)]
pub(crate) struct Set {
    pub parts: Vec<Part>,
}

#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub op: OpId,
    /// Never empty.
    pub paths: PathSet,
}

impl Set {
    pub fn of(op: OpId, paths: PathSet) -> Self {
        Self { parts: if paths.is_empty() { Vec::new() } else { vec![Part { op, paths }] } }
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn paths(&self) -> PathSet {
        match &self.parts[..] {
            [part] => part.paths.clone(),
            parts => parts.iter().flat_map(|part| part.paths.paths()).collect(),
        }
    }
}

impl From<Part> for Set {
    fn from(part: Part) -> Self {
        Self { parts: vec![part] }
    }
}

impl FromIterator<Set> for Set {
    /// The sets must share no path.
    fn from_iter<I: IntoIterator<Item = Set>>(sets: I) -> Self {
        Self { parts: sets.into_iter().flat_map(|set| set.parts).collect() }
    }
}

impl Planner<'_> {
    pub(crate) fn paths_by_site(&self, paths: &PathSet) -> Vec<(Site, PathSet)> {
        let mut sites = BTreeMap::<Site, Vec<PathId>>::new();
        for path in paths.paths() {
            sites.entry(self.site(path)).or_default().push(path);
        }
        sites.into_iter().map(|(site, paths)| (site, paths.into_iter().collect())).collect()
    }

    pub(crate) fn whole(&mut self, paths: &PathSet) -> Set {
        self.scan(paths, Scope::Everywhere)
    }

    pub(crate) fn scan(&mut self, paths: &PathSet, scope: Scope) -> Set {
        let indexed = !self.options.no_index;
        let part = |(_, paths): (Site, PathSet)| {
            let scan =
                Scan { paths: paths.clone(), scope, tests: Vec::new(), indexed, limit: None };
            (Op::Scan(scan), paths)
        };
        let scans: Vec<_> = self.paths_by_site(paths).into_iter().map(part).collect();
        scans.into_iter().map(|(op, paths)| Set::of(self.add(op), paths)).collect()
    }

    pub(crate) fn is_whole(&self, set: &Set) -> bool {
        set.parts.iter().all(|part| self.graph.is_whole(part.op))
    }

    pub(crate) fn rows(&self, set: &Set) -> f64 {
        set.parts.iter().map(|part| self.graph.estimate(part.op).rows).sum()
    }

    /// The set as one table.
    pub(crate) fn table(&mut self, set: &Set) -> OpId {
        self.union_of(set.parts.iter().map(|part| part.op).collect())
    }

    fn union_of(&mut self, mut tables: Vec<OpId>) -> OpId {
        tables.sort_unstable();
        tables.dedup();
        match tables[..] {
            [] => self.add(Op::Nothing),
            [table] => table,
            _ => self.add(Op::Union(tables)),
        }
    }

    /// The nodes on the paths that `keep` accepts.
    pub(crate) fn restrict(&mut self, set: &Set, mut keep: impl FnMut(PathId) -> bool) -> Set {
        let narrow = |part: &Part| {
            let paths = part.paths.filter(&mut keep);
            if paths.is_empty() || paths.len() == part.paths.len() {
                return Set::of(part.op, paths);
            }
            let op = match self.graph.open_scan(part.op) {
                Some(scan) => Op::Scan(Scan { paths: paths.clone(), ..scan.clone() }),
                None => Op::Restrict { nodes: part.op, paths: paths.clone() },
            };
            Set::of(self.add(op), paths)
        };
        set.parts.iter().map(narrow).collect()
    }

    /// The union of any sets, with one part for each site.
    pub(crate) fn union(&mut self, sets: &[Set]) -> Set {
        let mut sites = BTreeMap::<Site, Vec<Part>>::new();
        for part in sets.iter().flat_map(|set| &set.parts) {
            for (site, paths) in self.paths_by_site(&part.paths) {
                let share = self.restrict(&part.clone().into(), |path| paths.has(path));
                sites.entry(site).or_default().extend(share.parts);
            }
        }
        let join = |parts: Vec<Part>| {
            let set = Set { parts };
            if self.is_whole(&set) {
                return self.whole(&set.paths());
            }
            Set::of(self.table(&set), set.paths())
        };
        sites.into_values().map(join).collect()
    }

    pub(crate) fn by_site(&mut self, set: &Set) -> Set {
        self.union(std::slice::from_ref(set))
    }

    /// Applies an operator that only drops nodes to each part.
    pub(crate) fn narrow(&mut self, set: &Set, mut op: impl FnMut(&mut Self, &Part) -> Op) -> Set {
        let apply = |part: &Part| {
            let op = op(self, part);
            Set::of(self.add(op), part.paths.clone())
        };
        set.parts.iter().map(apply).collect()
    }

    /// Exactly the first `count` nodes.
    pub(crate) fn take(&mut self, set: &Set, count: u64) -> Set {
        let first = self.first(set, count);
        if first.parts.len() <= 1 {
            return first;
        }
        let nodes = self.table(&first);
        Set::of(self.add(Op::Take { nodes, count }), set.paths())
    }

    /// A subset that has at least the first `count` nodes.
    pub(crate) fn first(&mut self, set: &Set, count: u64) -> Set {
        self.narrow(set, |planner, part| {
            let least = |limit: Option<u64>| Some(limit.map_or(count, |limit| limit.min(count)));
            let op = match planner.graph.op(part.op).clone() {
                Op::Scan(scan) => Op::Scan(Scan { limit: least(scan.limit), ..scan }),
                Op::Filter { nodes, test, limit } => {
                    Op::Filter { nodes, test, limit: least(limit) }
                }
                _ => return Op::Take { nodes: part.op, count },
            };
            planner.note(Rewrite::StopEarly);
            op
        })
    }
}
