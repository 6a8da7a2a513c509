//! Scans one segment from its pages, a column at a time, with the value tests and their indexes.

use std::sync::Arc;

use kakera_block::{
    BlockId, Node, OPEN, offset_of,
    page::{Column, Columns, Head, Span},
    position,
};
use kakera_guide::PathId;
use kakera_plan::Scope;

use super::{Scanner, Scratch};
use crate::{
    Result,
    context::Context,
    extents::shared_paths,
    search::are_comparable,
    windows::{around, step_around, step_within, within},
};

impl Scanner {
    /// Appends the segment's nodes that are in scope and pass the tests.
    pub(super) fn read_columns(
        &self,
        (rank, windows): (usize, &[Span]),
        scratch: &mut Scratch,
        out: &mut Vec<Node>,
        context: &Context,
    ) -> Result<()> {
        let (first, mut in_order) = (out.len(), true);
        for (fragment, paths) in &self.fragments {
            let Some((block, head)) = context.head(rank, *fragment)? else { continue };
            scratch.pages.clear();
            for (mine, theirs) in shared_paths(paths, &head.paths) {
                let path = paths[mine];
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
            }
        }
        if !in_order {
            sort(&mut out[first..], scratch);
        }
        Ok(())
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
        if self.scan.scope == Scope::Everywhere {
            ranges.push(0..column.count as usize);
        } else {
            let (spans, is_around) =
                (reading.spans(reading.page(pages)?)?, matches!(self.scan.scope, Scope::Around(_)));
            if self.scan.tests.is_empty() && are_comparable(spans.len(), windows.len()) {
                let rows = if is_around {
                    step_around(spans, windows, rows)
                } else {
                    step_within(spans, windows, rows)
                };
                let first = out.len();
                out.extend(rows.iter().map(|&row| reading.closed_node(&spans[row as usize], row)));
                return reading.close_last(spans, &mut out[first..]);
            }
            if is_around { around(spans, windows, ranges) } else { within(spans, windows, ranges) }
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
            return reading.close_last(spans, &mut out[first..]);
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

    /// Gives the last of some closed nodes its true end.
    fn close_last(&self, spans: &[Span], nodes: &mut [Node]) -> Result<()> {
        if let Some(last) = nodes.last_mut() {
            *last = self.node(&spans[last.row as usize], last.row)?;
        }
        Ok(())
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
