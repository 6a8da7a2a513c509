//! Finds the rows of a column that lie within, or around, a scan's windows.
//!
//! Lists of very different lengths skip ahead to each other. Others are stepped through together,
//! with no branch that depends on the data.

use std::ops::Range;

use kakera_block::page::Span;

use crate::search::gallop;

#[inline]
fn add_rows(ranges: &mut Vec<Range<usize>>, rows: Range<usize>) {
    match ranges.last_mut() {
        Some(last) if last.end == rows.start => last.end = rows.end,
        _ if rows.is_empty() => {}
        _ => ranges.push(rows),
    }
}

/// The rows that start in a window.
pub(crate) fn within(spans: &[Span], windows: &[Span], ranges: &mut Vec<Range<usize>>) {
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
pub(crate) fn around(spans: &[Span], points: &[Span], ranges: &mut Vec<Range<usize>>) {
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

/// Like `around`, for the rows of several paths, which may nest.
pub(crate) fn nested_around<'a>(
    spans: &[Span],
    points: &[Span],
    rows: &'a mut Vec<u32>,
) -> &'a [u32] {
    rows.resize(spans.len(), 0);
    let (mut next, mut kept) = (0, 0);
    for (span, row) in spans.iter().zip(0..) {
        next = gallop(points, next, |point| point.start < span.start);
        let Some(point) = points.get(next) else { break };
        rows[kept] = row;
        kept += usize::from(point.start < span.end);
    }
    &rows[..kept]
}

pub(crate) fn step_within<'a>(
    spans: &[Span],
    windows: &[Span],
    rows: &'a mut Vec<u32>,
) -> &'a [u32] {
    step(spans, windows, rows, |span, window| {
        let is_before_end = span.start < window.end;
        (is_before_end & (window.start <= span.start), is_before_end, !is_before_end)
    })
}

pub(crate) fn step_around<'a>(
    spans: &[Span],
    points: &[Span],
    rows: &'a mut Vec<u32>,
) -> &'a [u32] {
    step(spans, points, rows, |span, point| {
        let (has_begun, is_open) = (span.start <= point.start, point.start < span.end);
        (has_begun & is_open, has_begun, is_open)
    })
}

/// `decide` says whether to keep the row, and whether to pass the row and the window.
#[inline]
fn step<'a>(
    spans: &[Span],
    windows: &[Span],
    rows: &'a mut Vec<u32>,
    decide: impl Fn(&Span, &Span) -> (bool, bool, bool),
) -> &'a [u32] {
    rows.resize(spans.len(), 0);
    let (mut row, mut next, mut kept) = (0, 0, 0);
    while let (Some(span), Some(window)) = (spans.get(row), windows.get(next)) {
        let (keep, pass_row, pass_window) = decide(span, window);
        rows[kept] = row as u32;
        kept += usize::from(keep);
        row += usize::from(pass_row);
        next += usize::from(pass_window);
    }
    &rows[..kept]
}
