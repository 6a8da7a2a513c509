//! Reads nodes from the columns of paths, a segment at a time and in document order.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use kakera_block::{
    BlockId, Node, OPEN, Position, offset_of,
    page::{Column, Columns, Head, Span},
    position, rank_of,
};
use kakera_guide::{FragmentId, PathId};
use kakera_plan::{Scan, Scope};

use crate::{
    Result,
    context::Context,
    search::gallop,
    table::{Tables, concat},
    text::TextReader,
    text_index::Needle,
    value_test::ValueTest,
};

pub(crate) struct Scanner {
    scan: Scan,
    fragments: Vec<(FragmentId, Vec<PathId>)>,
    tests: Vec<ValueTest>,
    needles: Vec<Needle>,
    /// The segments to visit, each with its share of `windows`.
    visits: Vec<(usize, Range<usize>)>,
    /// Disjoint and in order. Within a scope, where nodes may start; around one, the offsets (as
    /// `start`) that they must cover.
    windows: Vec<Span>,
}

/// What one thread reuses from segment to segment.
#[derive(Default)]
pub(crate) struct Scratch {
    reader: TextReader,
    pages: Vec<(u32, Arc<Columns>)>,
    ranges: Vec<Range<usize>>,
    rows: Vec<u32>,
    sorted: Vec<Node>,
    counts: Vec<u32>,
}

impl Scanner {
    pub fn new(scan: &Scan, tables: &Tables, context: &Context) -> Result<Self> {
        let mut fragments = BTreeMap::<_, Vec<_>>::new();
        for path in scan.paths.paths() {
            fragments.entry(context.guide().fragment(path)).or_default().push(path);
        }
        let mut scanner = Self {
            scan: scan.clone(),
            fragments: fragments.into_iter().collect(),
            tests: scan.tests.iter().filter_map(ValueTest::new).collect(),
            needles: scan.tests.iter().filter_map(Needle::new).collect(),
            visits: Vec::new(),
            windows: Vec::new(),
        };
        let segments = context.layout.segments().len();
        match scan.scope {
            Scope::Everywhere => scanner.visits.extend((0..segments).map(|rank| (rank, 0..0))),
            Scope::Around(nodes) => {
                for node in tables.nodes(nodes)? {
                    scanner.add_window(rank_of(node.start), offset_of(node.start), 0);
                }
            }
            Scope::Within(nodes) => {
                let (nodes, mut covered) = (tables.nodes(nodes)?, 0);
                scanner.windows.reserve(nodes.len());
                for node in nodes {
                    if node.end > covered {
                        scanner.add_interval(node.start, node.end.min(position(segments, 0)));
                        covered = node.end;
                    }
                }
            }
        }
        Ok(scanner)
    }

    #[inline]
    fn add_interval(&mut self, start: Position, end: Position) {
        let (mut rank, mut from) = (rank_of(start), offset_of(start));
        while rank < rank_of(end) {
            self.add_window(rank, from, OPEN);
            (rank, from) = (rank + 1, 0);
        }
        self.add_window(rank, from, offset_of(end));
    }

    #[inline]
    fn add_window(&mut self, rank: usize, start: u32, end: u32) {
        let index = self.windows.len();
        self.windows.push(Span { start, end });
        match self.visits.last_mut() {
            Some((last, windows)) if *last == rank => windows.end = index + 1,
            _ => self.visits.push((rank, index..index + 1)),
        }
    }

    pub fn visits(&self) -> usize {
        self.visits.len()
    }

    pub fn limit(&self) -> usize {
        self.scan.limit.map_or(usize::MAX, |limit| limit as usize)
    }

    pub fn run(&self, context: &Context) -> Result<Vec<Node>> {
        const ROWS_PER_SLICE: u64 = 1 << 16;
        let (count, limit) = (context.guide().count(&self.scan.paths), self.limit());
        let whole = self.scan.scope == Scope::Everywhere && self.scan.tests.is_empty();
        let expected = if whole { limit.min(count as usize) } else { 0 };
        context.check(expected * size_of::<Node>())?;
        // Copying one column is too quick to be worth joining slices afterwards.
        let plain =
            self.scan.limit.is_some() || self.scan.paths.len() == 1 && self.tests.is_empty();
        let segments = context.layout.segments().len() as u64;
        let least = if plain {
            usize::MAX
        } else {
            (segments * ROWS_PER_SLICE / count.max(1)).max(2) as usize
        };
        let slices = context.in_slices(self.visits.len(), least, |visits, slices| {
            let (mut out, mut scratch) =
                (Vec::with_capacity(expected / slices), Scratch::default());
            for visit in visits {
                if out.len() >= limit {
                    break;
                }
                self.visit(visit, &mut scratch, &mut out, context)?;
                context.check(size_of_val(&*out) * slices)?;
            }
            out.truncate(limit);
            Ok(out)
        })?;
        Ok(concat(slices))
    }

    /// Appends the nodes of one visit. They all follow those of earlier visits.
    pub fn visit(
        &self,
        visit: usize,
        scratch: &mut Scratch,
        out: &mut Vec<Node>,
        context: &Context,
    ) -> Result<()> {
        let (rank, ref windows) = self.visits[visit];
        let windows = &self.windows[windows.clone()];
        if let Scope::Around(_) = self.scan.scope {
            self.add_inherited(visit, out, context);
        }
        let (first, mut in_order) = (out.len(), true);
        for (fragment, paths) in &self.fragments {
            let Some((block, head)) = context.head(rank, *fragment)? else { continue };
            scratch.pages.clear();
            let (mut mine, mut theirs) = (0, 0);
            while let Some(&path) = paths.get(mine) {
                theirs = gallop(&head.paths, theirs, |&other| other < path);
                let Some(&found) = head.paths.get(theirs) else { break };
                if found != path {
                    mine = gallop(paths, mine, |&other| other < found);
                    continue;
                }
                let before = out.len();
                let column = Reading {
                    rank,
                    block,
                    head: &head,
                    path,
                    column: &head.columns[theirs],
                    context,
                };
                self.read(&column, windows, scratch, out)?;
                in_order &= before == first
                    || out.get(before).is_none_or(|next| out[before - 1].start < next.start);
                mine += 1;
            }
        }
        if !in_order {
            sort(&mut out[first..], scratch);
        }
        Ok(())
    }

    /// Appends the nodes from earlier segments that cover this visit's first offset, unless they
    /// covered the last one of the visit before.
    fn add_inherited(&self, visit: usize, out: &mut Vec<Node>, context: &Context) {
        let (rank, ref windows) = self.visits[visit];
        let point = position(rank, self.windows[windows.start].start);
        let seen = visit
            .checked_sub(1)
            .map(|before| position(self.visits[before].0, self.windows[windows.start - 1].start));
        let open = context
            .layout
            .open_at(rank)
            .take_while(|node| seen.is_none_or(|seen| node.start > seen));
        let first = out.len();
        out.extend(open.filter(|node| node.end > point && self.scan.paths.has(node.path)));
        out[first..].reverse();
    }

    fn read(
        &self,
        reading: &Reading<'_>,
        windows: &[Span],
        scratch: &mut Scratch,
        out: &mut Vec<Node>,
    ) -> Result<()> {
        let Reading { block, column, context, .. } = *reading;
        let Scratch { pages, ranges, rows, reader, .. } = scratch;
        ranges.clear();
        match self.scan.scope {
            Scope::Everywhere => ranges.push(0..column.count as usize),
            Scope::Within(_) => within(reading.spans(reading.page(pages)?)?, windows, ranges),
            Scope::Around(_) => around(reading.spans(reading.page(pages)?)?, windows, ranges),
        }
        for needle in &self.needles {
            let (kind, spans) =
                (context.guide().kind(reading.path), reading.spans(reading.page(pages)?)?);
            needle.sift((block, reading.head, kind), spans, ranges, context)?;
        }
        if self.tests.is_empty() {
            let (spans, first) = (reading.spans(reading.page(pages)?)?, out.len());
            for range in ranges.iter() {
                let rows = spans[range.clone()].iter().zip(range.start as u32..);
                out.extend(rows.map(|(span, row)| reading.closed_node(span, row)));
            }
            if let Some(last) = out[first..].last_mut() {
                *last = reading.node(&spans[last.row as usize], last.row)?;
            }
            return Ok(());
        }
        if ranges.is_empty() {
            return Ok(());
        }

        // One test picks rows from its index. The others, and any recheck, read only those.
        rows.clear();
        let searched =
            self.tests.iter().position(|test| self.scan.indexed && test.has_index(column));
        let unindexed_row = column.count.checked_sub(1).filter(|_| column.open);
        if let Some(test) = searched {
            let kind = context.guide().kind(reading.path);
            self.tests[test].search((block, column, kind), ranges, rows, context)?;
            let in_scope =
                |&row: &u32| ranges.last().is_some_and(|range| range.contains(&(row as usize)));
            let missed = unindexed_row.filter(|row| in_scope(row) && rows.last() != Some(row));
            rows.extend(missed);
        } else {
            rows.extend(ranges.iter().flat_map(|range| range.start as u32..range.end as u32));
        }
        if rows.is_empty() {
            return Ok(());
        }
        let page = reading.page(pages)?;
        let spans = reading.spans(page)?;
        'rows: for &row in rows.iter() {
            let node = reading.node(&spans[row as usize], row)?;
            for (index, test) in self.tests.iter().enumerate() {
                let settled =
                    searched == Some(index) && !test.needs_recheck() && unindexed_row != Some(row);
                let tag = || page.tags.get((column.first + row) as usize).copied().unwrap_or(0);
                if !settled && !test.holds(&node, tag(), reader, context)? {
                    continue 'rows;
                }
            }
            out.push(node);
        }
        Ok(())
    }
}

/// One column being read.
struct Reading<'a> {
    rank: usize,
    block: BlockId,
    head: &'a Head,
    path: PathId,
    column: &'a Column,
    context: &'a Context,
}

impl Reading<'_> {
    /// `pages` holds the block's pages that are already in hand.
    fn page<'p>(&self, pages: &'p mut Vec<(u32, Arc<Columns>)>) -> Result<&'p Columns> {
        let index =
            pages.iter().rposition(|page| page.0 == self.column.page).unwrap_or(pages.len());
        if index == pages.len() {
            pages.push((self.column.page, self.context.page(self.block, self.column.page)?));
        }
        Ok(&pages[index].1)
    }

    fn spans<'p>(&self, page: &'p Columns) -> Result<&'p [Span]> {
        Ok(self.column.rows_in(&page.spans, self.column.first)?)
    }

    /// Wrong for an open node, which only a column's last can be.
    #[inline]
    fn closed_node(&self, span: &Span, row: u32) -> Node {
        Node {
            start: position(self.rank, span.start),
            end: position(self.rank, span.end),
            path: self.path,
            row,
        }
    }

    #[inline]
    fn node(&self, span: &Span, row: u32) -> Result<Node> {
        let node = self.closed_node(span, row);
        Ok(if span.end == OPEN {
            Node { end: self.context.layout.end_of(node.start)?, ..node }
        } else {
            node
        })
    }
}

#[inline]
fn add_rows(ranges: &mut Vec<Range<usize>>, rows: Range<usize>) {
    match ranges.last_mut() {
        Some(last) if last.end == rows.start => last.end = rows.end,
        _ if rows.is_empty() => {}
        _ => ranges.push(rows),
    }
}

/// The rows that start in a window. Each side skips ahead to the other.
fn within(spans: &[Span], windows: &[Span], ranges: &mut Vec<Range<usize>>) {
    let (mut row, mut next) = (0, 0);
    while let Some(span) = spans.get(row) {
        next = gallop(windows, next, |window| window.end <= span.start);
        let Some(window) = windows.get(next) else { break };
        let from = gallop(spans, row, |span| span.start < window.start);
        row = gallop(spans, from, |span| span.start < window.end);
        add_rows(ranges, from..row);
        next += 1;
    }
}

/// The rows that cover a window's start. Nodes on one path never nest, so their ends ascend too.
fn around(spans: &[Span], points: &[Span], ranges: &mut Vec<Range<usize>>) {
    let (mut row, mut next) = (0, 0);
    while let Some(span) = spans.get(row) {
        next = gallop(points, next, |point| point.start < span.start);
        let Some(point) = points.get(next) else { break };
        if point.start < span.end {
            add_rows(ranges, row..row + 1);
            row += 1;
        } else {
            row = gallop(spans, row, |span| span.end <= point.start);
        }
    }
}

/// Sorts one segment's nodes by offset: two radix passes, unless there are few.
fn sort(nodes: &mut [Node], scratch: &mut Scratch) {
    const FEW: usize = 192;
    if nodes.len() <= FEW {
        return nodes.sort_unstable_by_key(|node| node.start);
    }
    let highest = nodes.iter().fold(0, |bits, node| bits | offset_of(node.start));
    let bits = (u32::BITS - highest.leading_zeros()).div_ceil(2);
    let Scratch { sorted, counts, .. } = scratch;
    sorted.resize(nodes.len(), Node::default());
    let mut pass = |from: &[Node], to: &mut [Node], shift: u32| {
        let digit = |node: &Node| (offset_of(node.start) >> shift & ((1 << bits) - 1)) as usize;
        counts.clear();
        counts.resize(1 << bits, 0);
        from.iter().for_each(|node| counts[digit(node)] += 1);
        let mut total = 0;
        for count in counts.iter_mut() {
            total += std::mem::replace(count, total);
        }
        for node in from {
            let place = &mut counts[digit(node)];
            to[*place as usize] = *node;
            *place += 1;
        }
    };
    pass(nodes, sorted, 0);
    pass(sorted, nodes, bits);
}
