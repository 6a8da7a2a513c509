//! Reads nodes from the columns of paths, a segment at a time and in document order.

mod columns;

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use kakera_block::{
    Node, OPEN, Position, offset_of,
    page::{Columns, Span},
    position, rank_of,
};
use kakera_guide::{FragmentId, PathId};
use kakera_plan::{Scan, Scope};

use crate::{
    Result,
    context::Context,
    extents::ranks_with,
    extract::{Rows, Selection, Shape},
    search::{are_comparable, gallop},
    table::{Tables, concat},
    text::TextReader,
    text_index::Needle,
    value_test::ValueTest,
    windows::{around, nested_around, step_around, step_within, within},
};

pub(crate) struct Scanner {
    scan: Scan,
    fragments: Vec<(FragmentId, Vec<PathId>)>,
    tests: Vec<ValueTest>,
    needles: Vec<Needle>,
    /// Stands in for the columns, if there are no tests.
    selection: Option<Selection>,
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
            selection: None,
            visits: Vec::new(),
            windows: Vec::new(),
        };
        let segments = context.layout.segments().len();
        match scan.scope {
            Scope::Everywhere => {
                let ranks = ranks_with(&scanner.fragments, context)?;
                scanner.visits.extend(ranks.into_iter().map(|rank| (rank, 0..0)));
            }
            Scope::Around(nodes) => {
                let mut rest = tables.nodes(nodes)?;
                scanner.windows.reserve(rest.len());
                while let Some(first) = rest.first() {
                    let rank = rank_of(first.start);
                    let (here, after) =
                        rest.split_at(gallop(rest, 0, |node| rank_of(node.start) == rank));
                    scanner.add_windows(
                        rank,
                        here.iter().map(|node| Span { start: offset_of(node.start), end: 0 }),
                    );
                    rest = after;
                }
            }
            Scope::Within(nodes) => {
                let (mut rest, mut covered) = (tables.nodes(nodes)?, 0);
                scanner.windows.reserve(rest.len());
                while let Some(first) = rest.first() {
                    let rank = rank_of(first.start);
                    // Most nodes neither nest nor span segments, and are windows as they are.
                    let is_plain = |node: &&Node| {
                        let plain = covered <= node.start && rank_of(node.end) == rank;
                        covered = if plain { node.end } else { covered };
                        plain
                    };
                    let (plain, after) = rest.split_at(rest.iter().take_while(is_plain).count());
                    scanner.add_windows(
                        rank,
                        plain.iter().map(|node| Span {
                            start: offset_of(node.start),
                            end: offset_of(node.end),
                        }),
                    );
                    if plain.is_empty() && first.end > covered {
                        scanner.add_interval(first.start, first.end.min(position(segments, 0)));
                        covered = first.end;
                    }
                    rest = if plain.is_empty() { &rest[1..] } else { after };
                }
            }
        }
        if scan.tests.is_empty() {
            scanner.selection =
                Selection::new(Shape::Rows, &scan.paths, scanner.expected(), context);
        }
        Ok(scanner)
    }

    /// Roughly how many nodes it finds, as far as that tells a look-up from a scan.
    pub fn expected(&self) -> usize {
        let more = |window: &Span| window.end.saturating_sub(window.start) as usize >> 12;
        let found = match self.scan.scope {
            Scope::Everywhere => usize::MAX,
            _ => self.windows.len() + self.windows.iter().take(16).map(more).sum::<usize>(),
        };
        found.min(self.limit())
    }

    fn add_interval(&mut self, start: Position, end: Position) {
        for rank in rank_of(start)..=rank_of(end) {
            let start = if rank == rank_of(start) { offset_of(start) } else { 0 };
            let end = if rank == rank_of(end) { offset_of(end) } else { OPEN };
            self.add_windows(rank, [Span { start, end }].into_iter());
        }
    }

    #[inline]
    fn add_windows(&mut self, rank: usize, windows: impl Iterator<Item = Span>) {
        let first = self.windows.len();
        self.windows.extend(windows);
        match self.visits.last_mut() {
            Some((last, windows)) if *last == rank => windows.end = self.windows.len(),
            _ if first == self.windows.len() => {}
            _ => self.visits.push((rank, first..self.windows.len())),
        }
    }

    pub fn visits(&self) -> usize {
        self.visits.len()
    }

    pub fn rank(&self, visit: usize) -> usize {
        self.visits[visit].0
    }

    /// The first visit to this segment or a later one.
    pub fn visit_from(&self, rank: usize) -> usize {
        self.visits.partition_point(|visit| visit.0 < rank)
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
        let plain = self.scan.limit.is_some()
            || self.selection.is_some()
            || self.scan.paths.len() == 1 && self.scan.tests.is_empty();
        let segments = if self.scan.scope == Scope::Everywhere {
            self.visits.len()
        } else {
            context.layout.segments().len()
        } as u64;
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
        if let Some(selection) = self.selection.as_ref().filter(|_| !context.is_extracting) {
            return self.pick(
                &*selection.rows(rank, context)?,
                (rank, windows),
                scratch,
                out,
                context,
            );
        }
        self.read_columns((rank, windows), scratch, out, context)
    }

    /// Appends an extract's rows that are in scope.
    fn pick(
        &self,
        extract: &Rows,
        (rank, windows): (usize, &[Span]),
        Scratch { ranges, rows, .. }: &mut Scratch,
        out: &mut Vec<Node>,
        context: &Context,
    ) -> Result<()> {
        let (spans, is_around) = (&extract.spans, matches!(self.scan.scope, Scope::Around(_)));
        let rows = match () {
            () if self.scan.scope == Scope::Everywhere => {
                return extract.append(rank, 0..spans.len(), out, context);
            }
            () if is_around && extract.nests => nested_around(spans, windows, rows),
            () if are_comparable(spans.len(), windows.len()) => {
                (if is_around { step_around } else { step_within })(spans, windows, rows)
            }
            () => {
                ranges.clear();
                (if is_around { around } else { within })(spans, windows, ranges);
                return ranges
                    .drain(..)
                    .try_for_each(|rows| extract.append(rank, rows, out, context));
            }
        };
        extract.append(rank, rows.iter().map(|&row| row as usize), out, context)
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
}
