//! Scans: the nodes that a downward path selects in some segments, less those that a value index
//! rules out. What an index leaves are only candidates, which the query's own predicate then tests.

use std::{ops::Range, rc::Rc};

use kakera_block::{
    OPEN, Position, escape,
    page::{self, Hashes, Numbers, value_hash},
    position, rank_of,
};
use kakera_guide::{Kind, PathId};
use kakera_model::{Comparison, Flow, NodeId, Path, Result, Text, memory};
use serde::{Deserialize, Serialize};

use super::{StoredTree, Visit, columns::Direction, damaged, paths_below, targets::Targets};

/// A scan wants only the nodes from which `path` reaches a value that passes the test.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Probe {
    pub path: Path,
    pub test: ValueTest,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum ValueTest {
    /// None of them is empty, since an empty element has no text to index.
    OneOf(Vec<Text>),
    Number(Comparison, f64),
}

/// A scan from the nodes of one path.
pub struct Scan {
    from: PathId,
    targets: Rc<Targets>,
    /// The indexed paths that hold the probe's values, and the test.
    index: Option<(Targets, ValueTest)>,
}

impl StoredTree {
    pub fn plan_scan(&self, from: PathId, path: &Path, probe: Option<&Probe>) -> Scan {
        let targets = self.targets(from, path);
        let index = probe.and_then(|probe| {
            let values = self.value_paths(&targets.paths, probe)?;
            Some((self.new_targets(values), probe.test.clone()))
        });
        Scan { from, targets, index }
    }

    /// Visits the scan's nodes that start in the stretch, in document order.
    pub fn scan(&self, scan: &Scan, within: Range<Position>, visit: Visit<'_>) -> Result<Flow> {
        let Some((values, test)) = &scan.index else {
            // A list that steps from several paths share also has the node that this one starts from.
            let mut unless_origin =
                |node: NodeId| match node.path == scan.from && !scan.targets.has(node.path) {
                    true => Ok(Flow::Continue),
                    false => visit(node),
                };
            return self.visit(&scan.targets, within, Direction::Forward, &mut unless_origin);
        };
        for rank in self.ranks(&within) {
            memory::tick()?;
            for node in self.candidates(rank, &scan.targets, values, test)? {
                if within.contains(&node.order) && visit(node)? == Flow::Stop {
                    return Ok(Flow::Stop);
                }
            }
        }
        Ok(Flow::Continue)
    }

    /// The first place, at or after a segment's start, that lies inside none of the scan's nodes.
    pub fn boundary(&self, scan: &Scan, rank: usize) -> Position {
        let around = self.layout.open_at(rank).filter(|open| scan.targets.has(open.path));
        around.last().map_or(position(rank, 0), |outermost| outermost.end)
    }

    /// `None` if some value that the probe reads is not the whole of one attribute or text node.
    fn value_paths(&self, targets: &[PathId], probe: &Probe) -> Option<Vec<PathId>> {
        let (guide, mut values) = (self.guide(), Vec::new());
        for path in paths_below(guide, targets, probe.path.steps()) {
            if matches!(guide.kind(path), Kind::Attribute | Kind::Text) {
                values.push(path);
                continue;
            }
            let mut children = guide.children(path).filter(|&child| guide.kind(child).is_child());
            let text = children.next().filter(|&text| guide.kind(text) == Kind::Text)?;
            // An empty element is no number, and the error must not depend on the index.
            let misses_empty = matches!(probe.test, ValueTest::Number(..))
                && guide.stats(text).count != guide.stats(path).count;
            if guide.kind(path) != Kind::Element || children.next().is_some() || misses_empty {
                return None;
            }
            values.push(text);
        }
        Some(values)
    }

    fn candidates(
        &self,
        rank: usize,
        targets: &Targets,
        values: &Targets,
        test: &ValueTest,
    ) -> Result<Vec<NodeId>> {
        // The values of a node that goes on into the next segment may lie there.
        let segment = &self.layout.segments()[rank];
        let open = segment.open_starts.iter().zip(&segment.open_paths);
        let mut found: Vec<_> = (open.filter(|&(_, &path)| targets.has(path)))
            .map(|(&start, &path)| NodeId { order: position(rank, start), path, row: OPEN })
            .collect();
        self.for_each_entry(rank, values, |path, block, entry| {
            let rows = self.passing_rows(path, block, entry, test)?;
            if rows.is_empty() {
                return Ok(());
            }
            let (column, line) = (self.column(rank, path)?, self.guide().ancestors(path));
            for owner in [path].into_iter().chain(line).filter(|&owner| targets.has(owner)) {
                for &row in &rows {
                    let node = self.ancestor_on(owner, column.node(row))?;
                    found.extend((rank_of(node.order) == rank).then_some(node));
                }
            }
            Ok(())
        })?;
        found.sort_by_key(|node| node.order);
        found.dedup_by_key(|node| node.order);
        Ok(found)
    }

    /// At least the rows of a column whose values pass the test, or that it cannot judge.
    fn passing_rows(
        &self,
        path: PathId,
        block: u64,
        entry: &page::Column,
        test: &ValueTest,
    ) -> Result<Vec<usize>> {
        let (fragment, rows) = (self.guide().fragment(path), 0..entry.count as usize);
        Ok(match test {
            ValueTest::OneOf(texts) if entry.hashes_page != 0 => {
                let page = self.page::<Hashes>(fragment, block, entry.hashes_page)?;
                let hashes = entry.rows_in(&page.0, entry.first_hash).map_err(damaged)?;
                let stored = |text: &Text| escape::value(self.guide().kind(path), text.as_bytes());
                let wanted: Vec<_> = texts.iter().map(|text| value_hash(&stored(text))).collect();
                if !wanted.iter().any(|hash| hashes.contains(hash)) {
                    return Ok(Vec::new());
                }
                rows.filter(|&row| wanted.contains(&hashes[row])).collect()
            }
            &ValueTest::Number(comparison, bound) if entry.numbers_page != 0 => {
                let page = self.page::<Numbers>(fragment, block, entry.numbers_page)?;
                let numbers = entry.rows_in(&page.0, entry.first_number).map_err(damaged)?;
                // The index has NaN for all but plain decimals, so for `1e3` too.
                let may_pass = |it: f64| it.is_nan() || comparison.holds_for_doubles(it, bound);
                rows.filter(|&row| may_pass(numbers[row])).collect()
            }
            _ => rows.collect(),
        })
    }
}

impl Scan {
    /// The paths of its nodes, in order.
    pub fn paths(&self) -> &[PathId] {
        &self.targets.paths
    }

    pub fn uses_index(&self) -> bool {
        self.index.is_some()
    }
}
