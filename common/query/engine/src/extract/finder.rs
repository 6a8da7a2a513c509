//! Extracts that have something for each node, and the search for nodes in them.

use std::{ops::Range, sync::Arc};

use kakera_block::{Node, offset_of, position, rank_of};

use super::{Content, Rows, Selection};
use crate::{Result, context::Context, search::seek};

/// Has a row for each of some of the nodes that start in a segment. It leaves out those that go
/// on past the next segment, and any that its maker declines.
#[derive(Default)]
struct PerNode<T> {
    starts: Vec<u32>,
    /// It leaves out none.
    is_complete: bool,
    content: T,
}

impl<T: Content> Content for PerNode<T> {
    fn weight(&self) -> usize {
        size_of_val(&*self.starts) + self.content.weight()
    }
}

/// Makes an extract's content for the leading nodes, and says for how many.
pub(crate) trait Make<T>: FnOnce(&[Node], &Context) -> Result<(usize, T)> {}

impl<T, F: FnOnce(&[Node], &Context) -> Result<(usize, T)>> Make<T> for F {}

/// Holds one segment's extract at a time. Quickest when it moves forward.
pub(crate) struct Finder<T> {
    selection: Selection,
    rank: usize,
    held: Arc<PerNode<T>>,
    next: usize,
}

impl<T: Content + Default> Finder<T> {
    pub fn new(selection: Selection) -> Self {
        Self { selection, rank: usize::MAX, held: Arc::default(), next: 0 }
    }

    /// Of the extract that was searched last.
    #[inline]
    pub fn content(&self) -> &T {
        &self.held.content
    }

    /// The rows of the leading nodes, for as long as those rows are consecutive.
    #[inline]
    pub fn leading(
        &mut self,
        nodes: &[Node],
        context: &Context,
        make: impl Make<T>,
    ) -> Result<Range<usize>> {
        let Some(first) = nodes.first() else { return Ok(0..0) };
        let (rank, offset) = (rank_of(first.start), offset_of(first.start));
        if rank != self.rank {
            self.open(rank, context, make)?;
        }
        let starts = &self.held.starts;
        let from = seek(starts, self.next, |&start| start < offset);
        let matches = |(start, node): &(&u32, &Node)| position(rank, **start) == node.start;
        self.next = from + starts[from..].iter().zip(nodes).take_while(matches).count();
        Ok(from..self.next)
    }

    /// The content for every node that starts in the segment, if the extract has them all.
    pub fn all(
        &mut self,
        rank: usize,
        context: &Context,
        make: impl Make<T>,
    ) -> Result<Option<&T>> {
        self.open(rank, context, make)?;
        Ok(self.held.is_complete.then_some(&self.held.content))
    }

    #[inline(never)]
    fn open(&mut self, rank: usize, context: &Context, make: impl Make<T>) -> Result<()> {
        let per_node = |rows: Rows, context: &Context| {
            let mut nodes = Vec::new();
            rows.append(rank, 0..rows.spans.len(), &mut nodes, context)?;
            nodes.retain(|node| rank_of(node.end) <= rank + 1);
            // Nodes that nest would have their bytes copied once for each level.
            let length =
                |rank: usize| context.layout.segments().get(rank).map_or(0, |each| each.length);
            if context.extent_of(&nodes) > u64::from(length(rank) + length(rank + 1)) {
                nodes.clear();
            }
            let (count, content) = make(&nodes, context)?;
            let starts = nodes[..count].iter().map(|node| offset_of(node.start)).collect();
            Ok(PerNode { starts, is_complete: count == rows.spans.len(), content })
        };
        self.held = self.selection.get(rank, context, per_node)?;
        (self.rank, self.next) = (rank, 0);
        Ok(())
    }
}

impl Content for Vec<f64> {
    fn weight(&self) -> usize {
        size_of_val(&**self)
    }
}

/// String values, unescaped and without their markup.
#[derive(Default)]
pub(crate) struct Values {
    pub text: String,
    /// Where each row starts, and where the last one ends.
    pub bounds: Vec<u32>,
}

impl Values {
    /// The rows, end to end.
    #[inline]
    pub fn of(&self, rows: Range<usize>) -> &str {
        &self.text[self.bounds[rows.start] as usize..self.bounds[rows.end] as usize]
    }
}

impl Content for Values {
    fn weight(&self) -> usize {
        self.text.capacity() + size_of_val(&*self.bounds)
    }
}
