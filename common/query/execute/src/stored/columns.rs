//! Reads the nodes on some paths between two order IDs, in document order or against it.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    rc::Rc,
    sync::Arc,
};

use foldhash::HashMap;
use kakera_block::{
    Position, offset_of,
    page::{self, Columns, Span},
    position, rank_of,
    search::{gallop, seek},
};
use kakera_guide::PathId;
use kakera_model::{Error, Flow, NodeId, Result, memory};

use super::{StoredTree, Visit, damaged, targets::Targets};

/// Up to so many paths are merged as they are read. More are sorted once for each segment, since a
/// search in each would cost more than the nodes that it finds.
pub(super) const FEW_PATHS: usize = 24;
/// Bounds the pages that cursors keep out of the cache's reach, and the sorted lists.
const MOST_CURSORS: usize = 1024;
const MOST_LISTED: usize = 1 << 20;

/// The nodes of one path that start in one segment.
pub(super) struct Column {
    rank: usize,
    path: PathId,
    page: Option<Arc<Columns>>,
    rows: Range<usize>,
    /// Where the last search ended. The next is usually just after it.
    hint: Cell<usize>,
}

/// The nodes of many paths that start in one segment, in document order.
#[derive(Default)]
struct List {
    nodes: Vec<(Span, PathId)>,
    hint: Cell<usize>,
}

pub(super) struct Cursors {
    by_path: RefCell<Vec<Option<Rc<Column>>>>,
    used: RefCell<Vec<PathId>>,
    /// By the number of the targets, and the segment.
    lists: RefCell<HashMap<(u32, usize), Rc<List>>>,
    listed: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

impl Cursors {
    pub fn new(paths: usize) -> Self {
        let (used, lists, listed) = Default::default();
        Self { by_path: RefCell::new(vec![None; paths]), used, lists, listed }
    }
}

impl Column {
    #[inline]
    pub fn spans(&self) -> &[Span] {
        self.page.as_ref().map_or(&[], |page| &page.spans[self.rows.clone()])
    }

    /// The first row that starts at or after the offset.
    #[inline]
    pub fn seek(&self, offset: u32) -> usize {
        let row = seek(self.spans(), self.hint.get(), |span| span.start < offset);
        self.hint.set(row);
        row
    }

    #[inline]
    fn rows_in(&self, offsets: &Range<u32>) -> Range<usize> {
        let first = self.seek(offsets.start);
        first..gallop(self.spans(), first, |span| span.start < offsets.end)
    }

    #[inline]
    pub fn node(&self, row: usize) -> NodeId {
        node_at(self.rank, self.spans()[row], self.path)
    }

    fn tag(&self, row: usize) -> u32 {
        let tags = self.page.as_ref().map_or(&[][..], |page| &page.tags);
        tags.get(self.rows.start + row).copied().unwrap_or(0)
    }
}

#[inline]
fn node_at(rank: usize, span: Span, path: PathId) -> NodeId {
    NodeId { order: position(rank, span.start), path, row: span.end }
}

/// The part of a stretch of the collection that lies in one of its segments.
#[inline]
pub(super) fn offsets_in(rank: usize, within: &Range<Position>) -> Range<u32> {
    let start = if rank == rank_of(within.start) { offset_of(within.start) } else { 0 };
    start..if rank == rank_of(within.end) { offset_of(within.end) } else { u32::MAX }
}

impl StoredTree {
    #[inline]
    pub(super) fn column(&self, rank: usize, path: PathId) -> Result<Rc<Column>> {
        match &self.columns.by_path.borrow()[path as usize] {
            Some(column) if column.rank == rank => return Ok(column.clone()),
            _ => {}
        }
        self.load_column(rank, path)
    }

    #[inline(never)]
    fn load_column(&self, rank: usize, path: PathId) -> Result<Rc<Column>> {
        let mut column = Column { rank, path, page: None, rows: 0..0, hint: Cell::new(0) };
        let fragment = self.guide().fragment(path);
        if let Some((block, head)) = self.head(rank, fragment)?
            && let Some(entry) = head.column(path)
        {
            let page: Arc<Columns> = self.page(fragment, block, entry.page)?;
            let count = entry.rows_in(&page.spans, entry.first).map_err(damaged)?.len();
            column.rows = entry.first as usize..entry.first as usize + count;
            column.page = Some(page);
        }
        let (mut by_path, mut used) =
            (self.columns.by_path.borrow_mut(), self.columns.used.borrow_mut());
        if used.len() >= MOST_CURSORS {
            used.drain(..).for_each(|path| by_path[path as usize] = None);
        }
        let column = Rc::new(column);
        if by_path[path as usize].replace(column.clone()).is_none() {
            used.push(path);
        }
        Ok(column)
    }

    /// An element's namespace scope, or 1 for an ID attribute.
    pub(super) fn tag(&self, node: NodeId) -> Result<u32> {
        if self.guide().stats(node.path).tagged == 0 {
            return Ok(0);
        }
        let column = self.column(rank_of(node.order), node.path)?;
        Ok(column.tag(column.seek(offset_of(node.order))))
    }

    /// The node on `path` that is `node`, or has it inside.
    pub(super) fn ancestor_on(&self, path: PathId, node: NodeId) -> Result<NodeId> {
        /// Only a very deep document has more nodes open at once.
        const SHALLOW: usize = 8;
        if path == node.path {
            return Ok(node);
        }
        let rank = rank_of(node.order);
        let is_it = |open: &kakera_block::Node| open.path == path && node.order < open.end;
        if let Some(open) = self.layout.open_at(rank).take(SHALLOW).find(is_it) {
            return Ok(Self::id_of(open));
        }
        let (column, offset) = (self.column(rank, path)?, offset_of(node.order));
        match column.seek(offset + 1).checked_sub(1) {
            Some(row) => Ok(column.node(row)),
            None => (self.layout.open_at(rank).find(is_it).map(Self::id_of))
                .ok_or_else(|| Error::damaged("a node's ancestor is not in its block")),
        }
    }

    /// The segments in which a stretch of the collection has bytes.
    #[inline]
    pub(super) fn ranks(&self, within: &Range<Position>) -> Range<usize> {
        if within.is_empty() {
            return 0..0;
        }
        rank_of(within.start)..(rank_of(within.end - 1) + 1).min(self.layout.segments().len())
    }

    /// Visits the targets that start in the stretch.
    #[inline]
    pub(super) fn visit(
        &self,
        targets: &Targets,
        within: Range<Position>,
        direction: Direction,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let mut ranks = if targets.paths.is_empty() { 0..0 } else { self.ranks(&within) };
        let is_forward = direction == Direction::Forward;
        while let Some(rank) = if is_forward { ranks.next() } else { ranks.next_back() } {
            let offsets = offsets_in(rank, &within);
            let flow = match targets.paths[..] {
                [path] => self.visit_one(rank, path, offsets, direction, visit)?,
                ref few if few.len() <= FEW_PATHS => {
                    self.visit_few(rank, few, offsets, direction, visit)?
                }
                _ => self.visit_many(rank, targets, offsets, direction, visit)?,
            };
            if flow == Flow::Stop {
                return Ok(flow);
            }
            if !ranks.is_empty() {
                memory::tick()?;
            }
        }
        Ok(Flow::Continue)
    }

    #[inline]
    fn visit_one(
        &self,
        rank: usize,
        path: PathId,
        offsets: Range<u32>,
        direction: Direction,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let column = self.column(rank, path)?;
        let mut spans = column.spans()[column.rows_in(&offsets)].iter();
        let is_forward = direction == Direction::Forward;
        while let Some(&span) = if is_forward { spans.next() } else { spans.next_back() } {
            if visit(node_at(rank, span, path))? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }

    fn visit_few(
        &self,
        rank: usize,
        paths: &[PathId],
        offsets: Range<u32>,
        direction: Direction,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let mut sources = Vec::with_capacity(paths.len());
        for &path in paths {
            let column = self.column(rank, path)?;
            let rows = column.rows_in(&offsets);
            if !rows.is_empty() {
                sources.push((column, rows));
            }
        }
        let is_forward = direction == Direction::Forward;
        let key = |(column, rows): &(Rc<Column>, Range<usize>)| match is_forward {
            true => column.spans()[rows.start].start,
            false => !column.spans()[rows.end - 1].start,
        };
        while let Some(next) = (0..sources.len()).min_by_key(|&index| key(&sources[index])) {
            let (column, rows) = &mut sources[next];
            let row = if is_forward { rows.next() } else { rows.next_back() };
            let node = row.map(|row| column.node(row));
            if Range::is_empty(rows) {
                sources.swap_remove(next);
            }
            if node.map(&mut *visit).transpose()? == Some(Flow::Stop) {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }

    fn visit_many(
        &self,
        rank: usize,
        targets: &Targets,
        offsets: Range<u32>,
        direction: Direction,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let list = self.list(rank, targets.superset.as_deref().unwrap_or(targets))?;
        let mut rows = list.rows_in(&offsets);
        let is_forward = direction == Direction::Forward;
        while let Some(row) = if is_forward { rows.next() } else { rows.next_back() } {
            let (span, path) = list.nodes[row];
            if targets.has_listed(path) && visit(node_at(rank, span, path))? == Flow::Stop {
                return Ok(Flow::Stop);
            }
            if is_forward && self.guide().depth(path) >= targets.deepest {
                rows.start = gallop(&list.nodes, rows.start, |(inner, _)| inner.start < span.end);
            }
        }
        Ok(Flow::Continue)
    }

    /// The number of targets that start in the stretch.
    pub(super) fn count_in(&self, targets: &Targets, within: Range<Position>) -> Result<u64> {
        let mut count = 0;
        for rank in self.ranks(&within) {
            let offsets = offsets_in(rank, &within);
            if offsets == (0..u32::MAX) {
                memory::tick()?;
                self.for_each_entry(rank, targets, |_, _, entry| {
                    count += entry.count as usize;
                    Ok(())
                })?;
            } else if targets.paths.len() <= FEW_PATHS {
                for &path in &targets.paths {
                    count += self.column(rank, path)?.rows_in(&offsets).len();
                }
            } else {
                let _ = self.visit_many(rank, targets, offsets, Direction::Forward, &mut |_| {
                    count += 1;
                    Ok(Flow::Continue)
                })?;
            }
        }
        Ok(count as u64)
    }

    /// Gives the path, the block and the head's entry of each target that the segment has.
    pub(super) fn for_each_entry(
        &self,
        rank: usize,
        targets: &Targets,
        mut each: impl FnMut(PathId, u64, &page::Column) -> Result<()>,
    ) -> Result<()> {
        for &fragment in &targets.fragments {
            let Some((block, head)) = self.head(rank, fragment)? else { continue };
            let (mut wanted, mut found) = (0, 0);
            while let Some(&path) = targets.paths.get(wanted) {
                found = gallop(&head.paths, found, |&other| other < path);
                match head.paths.get(found) {
                    Some(&other) if other == path => {
                        each(path, block, &head.columns[found])?;
                        wanted += 1;
                    }
                    Some(&other) => wanted = gallop(&targets.paths, wanted, |&path| path < other),
                    None => break,
                }
            }
        }
        Ok(())
    }

    fn list(&self, rank: usize, targets: &Targets) -> Result<Rc<List>> {
        let Cursors { lists, listed, .. } = &self.columns;
        if let Some(list) = lists.borrow().get(&(targets.number, rank)) {
            return Ok(list.clone());
        }
        let mut list = List::default();
        let mut last: Option<((u64, u32), Arc<Columns>)> = None;
        self.for_each_entry(rank, targets, |path, block, entry| {
            last.take_if(|(key, _)| *key != (block, entry.page));
            let page = match &last {
                Some((_, page)) => page,
                None => {
                    let page = self.page(self.guide().fragment(path), block, entry.page)?;
                    &last.insert(((block, entry.page), page)).1
                }
            };
            let spans = entry.rows_in(&page.spans, entry.first).map_err(damaged)?;
            list.nodes.extend(spans.iter().map(|&span| (span, path)));
            Ok(())
        })?;
        list.nodes.sort_unstable_by_key(|(span, _)| span.start);
        // An empty list takes room too.
        let weight = list.nodes.len() + 16;
        if listed.replace(listed.get() + weight) > MOST_LISTED {
            lists.borrow_mut().clear();
            listed.set(weight);
        }
        let list = Rc::new(list);
        lists.borrow_mut().insert((targets.number, rank), list.clone());
        Ok(list)
    }
}

impl List {
    fn rows_in(&self, offsets: &Range<u32>) -> Range<usize> {
        let first = seek(&self.nodes, self.hint.get(), |(span, _)| span.start < offsets.start);
        self.hint.set(first);
        first..gallop(&self.nodes, first, |(span, _)| span.start < offsets.end)
    }
}
