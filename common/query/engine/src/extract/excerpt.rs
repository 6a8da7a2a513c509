//! Nodes as they are emitted, so that a run of them is one copy.

use std::ops::Range;

use kakera_block::{Node, rank_of};

use super::Content;
use crate::{Result, context::Context, output::Output};

#[derive(Default)]
pub(crate) struct Excerpt {
    data: Box<[u8]>,
    /// Where each row starts in `data`, and where the last one ends.
    bounds: Vec<u32>,
    /// The same for the marks of keyed output. Packed output's follow from `bounds`.
    marks: Box<[u8]>,
    mark_bounds: Vec<u32>,
}

impl Content for Excerpt {
    fn weight(&self) -> usize {
        self.data.len()
            + self.marks.len()
            + size_of_val(&*self.bounds)
            + size_of_val(&*self.mark_bounds)
    }
}

impl Excerpt {
    /// Has `write` emit the leading nodes, and says how many. That is none if they are large and
    /// fill most of their segment, since they are then read just as well from its pages.
    pub fn make(
        nodes: &[Node],
        keyed: bool,
        context: &Context,
        mut write: impl FnMut(&Node, &mut Output) -> Result<()>,
    ) -> Result<(usize, Self)> {
        const SMALL_NODE: u64 = 256;
        /// Namespace declarations can make a node any number of times its stored size.
        const MOST_BYTES: usize = 4 << 20;
        let Some(first) = nodes.first() else { return Ok(Default::default()) };
        let segment = u64::from(context.layout.segments()[rank_of(first.start)].length);
        let bytes = context.extent_of(nodes);
        if bytes > (segment / 2).max(SMALL_NODE * nodes.len() as u64) {
            return Ok(Default::default());
        }
        let mut out = Output::endless(keyed, bytes as usize + nodes.len());
        let (mut bounds, mut mark_bounds) = (vec![0], vec![0]);
        for node in nodes {
            write(node, &mut out)?;
            out.end_item();
            let (data, marks) = out.written();
            bounds.push(data.len() as u32);
            mark_bounds.extend(keyed.then_some(marks.len() as u32));
            if data.len() > MOST_BYTES {
                break;
            }
        }
        bounds.shrink_to_fit();
        mark_bounds.shrink_to_fit();
        let (data, marks) = out.written();
        let (data, marks) = (data.into(), if keyed { marks.into() } else { Box::default() });
        Ok((bounds.len() - 1, Self { data, bounds, marks, mark_bounds }))
    }

    /// Copies the leading rows, which are those of `items`, until the chunk is full. Says how many.
    #[inline]
    pub fn copy(&self, rows: Range<usize>, items: &[Node], out: &mut Output) -> usize {
        let (first, mut bounds) = (rows.start, &self.bounds[rows.start..=rows.end]);
        let limit = bounds[0] as usize + out.room();
        if bounds[rows.len()] as usize > limit {
            let fitting = bounds.partition_point(|&bound| bound as usize <= limit);
            bounds = &bounds[..=fitting];
        }
        let count = bounds.len() - 1;
        out.push_start(&self.data[bounds[0] as usize..], (bounds[count] - bounds[0]) as usize);
        if self.marks.is_empty() {
            out.mark_packed(bounds);
        } else {
            let [from, to] = [first, first + count].map(|row| self.mark_bounds[row] as usize);
            out.mark_keyed(&items[..count], &self.marks[from..], to - from);
        }
        count
    }
}
