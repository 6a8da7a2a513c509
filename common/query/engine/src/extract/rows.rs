//! The columns of several paths in one segment, merged into document order.

use kakera_block::{
    Node, OPEN,
    page::{Columns, Span},
    position,
};
use kakera_guide::{FragmentId, PathId};

use super::Content;
use crate::{Result, context::Context, extents::shared_paths};

pub(crate) struct Rows {
    pub spans: Vec<Span>,
    /// Each row's path, or one for all.
    paths: Vec<PathId>,
    /// Whether any row lies inside another.
    pub nests: bool,
    /// The starts of the rows that go on into the next segment.
    open: Vec<u32>,
}

impl Content for Rows {
    fn weight(&self) -> usize {
        size_of_val(&*self.spans) + size_of_val(&*self.paths) + size_of_val(&*self.open)
    }
}

impl Rows {
    pub(super) fn read(
        paths: &[PathId],
        fragments: &[FragmentId],
        rank: usize,
        context: &Context,
    ) -> Result<Self> {
        let mut rows = Vec::<(Span, PathId)>::new();
        for &fragment in fragments {
            let Some((block, head)) = context.head(rank, fragment)? else { continue };
            let shared = shared_paths(paths, &head.paths);
            let mut columns: Vec<_> =
                shared.map(|(mine, theirs)| (paths[mine], &head.columns[theirs])).collect();
            columns.sort_by_key(|(_, column)| column.page);
            for group in columns.chunk_by(|one, two| one.1.page == two.1.page) {
                let page = context.page::<Columns>(block, group[0].1.page)?;
                for &(path, column) in group {
                    let spans = column.rows_in(&page.spans, column.first)?;
                    rows.extend(spans.iter().map(|&span| (span, path)));
                }
            }
        }
        rows.sort_by_key(|(span, _)| span.start);
        let spans: Vec<_> = rows.iter().map(|row| row.0).collect();
        let listed = if rows.iter().all(|row| row.1 == rows[0].1) { 1 } else { rows.len() };
        Ok(Self {
            paths: rows.iter().take(listed).map(|row| row.1).collect(),
            nests: spans.windows(2).any(|pair| pair[1].start < pair[0].end),
            open: spans.iter().filter(|span| span.end == OPEN).map(|span| span.start).collect(),
            spans,
        })
    }

    /// Appends the nodes of some rows, which must ascend.
    #[inline]
    pub fn append(
        &self,
        rank: usize,
        rows: impl Iterator<Item = usize>,
        out: &mut Vec<Node>,
        context: &Context,
    ) -> Result<()> {
        let (first, spans) = (out.len(), &self.spans[..]);
        let node = |row: usize, path| {
            let Span { start, end } = spans[row];
            Node { start: position(rank, start), end: position(rank, end), path, row: row as u32 }
        };
        match self.paths[..] {
            [path] => out.extend(rows.map(|row| node(row, path))),
            ref paths => out.extend(rows.map(|row| node(row, paths[row]))),
        }
        let added = &mut out[first..];
        for start in self.open.iter().map(|&start| position(rank, start)) {
            if let Ok(index) = added.binary_search_by_key(&start, |node| node.start) {
                added[index].end = context.layout.end_of(start)?;
            }
        }
        Ok(())
    }
}
