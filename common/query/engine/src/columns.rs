//! Finds a node's row in its block, and what the block records for that row.

use std::sync::Arc;

use foldhash::HashMap;
use kakera_block::{
    BlockId, Node, Scopes, escape, offset_of,
    page::{Column, Columns, Numbers},
    rank_of,
};
use kakera_guide::{PathId, PathSet, stored};
use kakera_plan::Scan;

use crate::{
    Error, Result,
    context::{Context, Pace},
    extract::{Finder, Selection, Shape},
    scan::{Scanner, Scratch},
    search::{gallop, seek},
    table::{Tables, concat},
    text::TextReader,
};

/// One path's column in one segment.
struct Opened {
    block: BlockId,
    column: Column,
    rows: Arc<Columns>,
    numbers: Option<Arc<Numbers>>,
    scopes: Option<Arc<Scopes>>,
    scopes_page: u32,
    last_row: usize,
}

/// Keeps the columns of one segment at a time open.
#[derive(Default)]
pub(crate) struct RowFinder {
    rank: usize,
    opened: Vec<Opened>,
    by_path: HashMap<PathId, usize>,
    last: Option<(PathId, usize)>,
}

#[cold]
fn missing() -> Error {
    Error::Damaged("a node is not in its path's column".into())
}

impl RowFinder {
    /// For a namespace node, its element's row.
    #[inline]
    fn find(&mut self, node: &Node, context: &Context) -> Result<(&mut Opened, usize)> {
        let (rank, path, offset) = (rank_of(node.start), stored(node.path), offset_of(node.start));
        let index = match self.last {
            Some((last, index)) if last == path && rank == self.rank => index,
            _ => self.open(rank, path, context)?,
        };
        let opened = &mut self.opened[index];
        let spans = opened.column.rows_in(&opened.rows.spans, opened.column.first)?;
        let is_at = |row: usize| spans.get(row).is_some_and(|span| span.start == offset);
        let mut row = node.row as usize;
        if !is_at(row) {
            row = seek(spans, opened.last_row, |span| span.start < offset);
            if !is_at(row) {
                return Err(missing());
            }
        }
        opened.last_row = row;
        Ok((opened, row))
    }

    fn open(&mut self, rank: usize, path: PathId, context: &Context) -> Result<usize> {
        if rank != self.rank {
            *self = Self { rank, ..Self::default() };
        }
        let index = self.by_path.get(&path).copied().unwrap_or(self.opened.len());
        if index == self.opened.len() {
            let (block, head) =
                context.head(rank, context.guide().fragment(path))?.ok_or_else(missing)?;
            let column = *head.column(path).ok_or_else(missing)?;
            let (rows, scopes_page) = (context.page(block, column.page)?, head.scopes_page);
            self.opened.push(Opened {
                block,
                column,
                rows,
                numbers: None,
                scopes: None,
                scopes_page,
                last_row: 0,
            });
            self.by_path.insert(path, index);
        }
        self.last = Some((path, index));
        Ok(index)
    }

    /// Appends the numbers of the leading nodes that one column's index has.
    fn numbers(&mut self, nodes: &[Node], out: &mut Vec<f64>, context: &Context) -> Result<()> {
        let Some(first) = nodes.first() else { return Ok(()) };
        let (opened, mut row) = self.find(first, context)?;
        let column = &opened.column;
        if column.hashes_page == 0 {
            return Ok(());
        }
        if column.numbers_page != 0 && opened.numbers.is_none() {
            opened.numbers = Some(context.page(opened.block, column.numbers_page)?);
        }
        let numbers =
            opened.numbers.as_ref().map(|page| column.rows_in(&page.0, column.first_number));
        let (numbers, spans) = (
            numbers.transpose()?.unwrap_or_default(),
            column.rows_in(&opened.rows.spans, column.first)?,
        );
        let in_column =
            |node: &&Node| node.path == first.path && rank_of(node.end) == rank_of(first.start);
        out.extend(nodes.iter().take_while(in_column).map(|node| {
            let offset = offset_of(node.start);
            let is_there = spans.get(node.row as usize).is_some_and(|span| span.start == offset);
            row = if is_there {
                node.row as usize
            } else {
                gallop(spans, row, |span| span.start < offset)
            };
            numbers.get(row).copied().unwrap_or(f64::NAN)
        }));
        Ok(())
    }

    /// An element's namespace scope and the table that explains it, unless it has none.
    pub fn scope(&mut self, node: &Node, context: &Context) -> Result<Option<(u32, &Arc<Scopes>)>> {
        if context.guide().stats(node.path).tagged == 0 {
            return Ok(None);
        }
        let (opened, row) = self.find(node, context)?;
        let tag = opened.rows.tags.get(opened.column.first as usize + row).copied().unwrap_or(0);
        if tag != 0 && opened.scopes.is_none() {
            opened.scopes = Some(context.page(opened.block, opened.scopes_page)?);
        }
        Ok(opened.scopes.as_ref().filter(|_| tag != 0).map(|scopes| (tag, scopes)))
    }
}

/// The values of attributes or text nodes on the paths, as numbers: of `nodes`, or else of all.
pub(crate) fn numbers(
    nodes: Option<&[Node]>,
    paths: &PathSet,
    indexed: bool,
    context: &Context,
) -> Result<Vec<f64>> {
    let wanted = nodes.map_or(context.guide().count(paths) as usize, <[Node]>::len);
    context.check(wanted * size_of::<f64>())?;
    let extracts = || {
        let selection = Selection::new(Shape::Numbers, paths, wanted, context);
        selection.filter(|_| indexed).map(Finder::new)
    };
    let Some(nodes) = nodes else {
        let scanner = Scanner::new(&Scan::everywhere(paths.clone()), &Tables::default(), context)?;
        let (mut extracts, mut scratch) = (extracts(), Scratch::default());
        let (mut numbers, mut nodes) = (Vec::with_capacity(wanted), Vec::new());
        for visit in 0..scanner.visits() {
            context.check(size_of_val(&*numbers))?;
            if let Some(extracts) = &mut extracts
                && let Some(all) = extracts.all(scanner.rank(visit), context, extract)?
            {
                numbers.extend_from_slice(all);
                continue;
            }
            nodes.clear();
            scanner.visit(visit, &mut scratch, &mut nodes, context)?;
            append_numbers(&nodes, indexed, None, &mut numbers, context)?;
        }
        return Ok(numbers);
    };
    let slices = context.in_slices(nodes.len(), 1 << 16, |range, _| {
        let mut numbers = Vec::with_capacity(range.len());
        append_numbers(&nodes[range], indexed, extracts(), &mut numbers, context)?;
        Ok(numbers)
    })?;
    Ok(concat(slices))
}

fn extract(nodes: &[Node], context: &Context) -> Result<(usize, Vec<f64>)> {
    let mut numbers = Vec::with_capacity(nodes.len());
    append_numbers(nodes, true, None, &mut numbers, context)?;
    Ok((nodes.len(), numbers))
}

/// Takes each number from an extract, or else the index, or else the text.
fn append_numbers(
    mut nodes: &[Node],
    indexed: bool,
    mut extracts: Option<Finder<Vec<f64>>>,
    numbers: &mut Vec<f64>,
    context: &Context,
) -> Result<()> {
    let (mut finder, mut reader, mut pace) =
        (RowFinder::default(), TextReader::default(), Pace::default());
    while let Some(node) = nodes.first() {
        let before = numbers.len();
        if let Some(extracts) = &mut extracts {
            let rows = extracts.leading(nodes, context, extract)?;
            numbers.extend(rows.map(|row| extracts.content()[row]));
        }
        if numbers.len() == before && indexed {
            finder.numbers(nodes, numbers, context)?;
        }
        if numbers.len() == before {
            numbers.push(escape::number(reader.stored_value(node, context)?));
        }
        nodes = &nodes[numbers.len() - before..];
        pace.step(context, numbers.len() - before, 0)?;
    }
    Ok(())
}
