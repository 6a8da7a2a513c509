//! Reads stored text by order ID, across pages and segments.

use std::{ops::Range, sync::Arc};

use kakera_block::{
    BlockId, Node, Position, escape, offset_of,
    page::{Head, Text},
    position, rank_of,
};
use kakera_guide::FragmentId;

use crate::{
    Error, Result,
    context::Context,
    search::{gallop, seek},
};

/// How many nodes [`Cursor::locate`] finds at once.
pub(crate) const BATCH: usize = 128;

/// Finds one fragment's bytes. Quickest when it moves forward.
pub(crate) struct Cursor {
    fragment: FragmentId,
    rank: usize,
    block: Option<(BlockId, Arc<Head>)>,
    page: Option<Arc<Text>>,
    /// All of the fragment's bytes in this range are in the page.
    page_range: Range<Position>,
    /// A run of the page. It lies at `start..end`, and the fragment has nothing in `clear..start`.
    run: usize,
    clear: Position,
    start: Position,
    end: Position,
}

impl Cursor {
    pub fn new(fragment: FragmentId) -> Self {
        let (block, page, page_range) = (None, None, 0..0);
        Self {
            fragment,
            rank: usize::MAX,
            block,
            page,
            page_range,
            run: 0,
            clear: 0,
            start: 0,
            end: 0,
        }
    }

    /// Where the fragment's first byte in `from..to` is.
    #[inline]
    pub fn seek(
        &mut self,
        from: Position,
        to: Position,
        context: &Context,
    ) -> Result<Option<Position>> {
        let found = (self.clear..self.end).contains(&from)
            || self.page_range.contains(&from) && self.find_run(from, offset_of(from))
            || self.advance(from, to, context)?;
        Ok(Some(self.start.max(from)).filter(|&first| found && first < to))
    }

    /// The bytes from `at`, which `seek` has just found, as far as the run or `to` goes; and
    /// where they end.
    #[inline]
    pub fn bytes(&self, at: Position, to: Position) -> (&[u8], Position) {
        let end = self.end.min(to);
        let bytes = self
            .page
            .as_ref()
            .map(|page| page.bytes(&page.runs()[self.run], offset_of(at), offset_of(end)));
        (bytes.unwrap_or_default(), end)
    }

    /// Finds the leading nodes that lie wholly in the page in hand, a batch at most, and gives the
    /// first run of each. It also touches their bytes: scattered nodes each miss the processor's
    /// cache, and in a loop this short the misses overlap.
    #[inline]
    pub fn locate<'a>(
        &self,
        nodes: &[Node],
        runs: &'a mut [u32; BATCH],
    ) -> Option<(&Text, &'a [u32])> {
        let (page, range) = (self.page.as_deref()?, &self.page_range);
        let first = nodes.first().filter(|first| range.contains(&first.start))?;
        let limit = range.end.min(position(self.rank + 1, 0) - 1);
        let mut next = seek(page.runs(), self.run, |run| run.end <= offset_of(first.start));
        let (mut count, mut touched) = (0, 0);
        for (node, slot) in nodes.iter().take_while(|node| node.end <= limit).zip(&mut *runs) {
            let start = offset_of(node.start);
            if page.runs().get(next).is_some_and(|run| run.end <= start) {
                next = gallop(page.runs(), next + 1, |run| run.end <= start);
            }
            if let Some(run) = page.runs().get(next) {
                touched ^= page.bytes(run, run.start.max(start), run.end)[0];
            }
            (*slot, count) = (next as u32, count + 1);
        }
        std::hint::black_box(touched);
        Some((page, &runs[..count]))
    }

    /// Moves to the page's first run that ends after `offset`, if it has one.
    #[inline]
    fn find_run(&mut self, from: Position, offset: u32) -> bool {
        let runs = self.page.as_ref().map_or(&[][..], |page| page.runs());
        let index = seek(runs, self.run, |run| run.end <= offset);
        let Some(run) = runs.get(index) else { return false };
        (self.start, self.end) = (position(self.rank, run.start), position(self.rank, run.end));
        (self.run, self.clear) = (index, from.min(self.start));
        true
    }

    /// Moves to the first run that ends after `from`, unless it cannot start before `to`.
    #[inline(never)]
    fn advance(&mut self, from: Position, to: Position, context: &Context) -> Result<bool> {
        (self.clear, self.end) = (0, 0);
        let mut at = from;
        while at < to {
            let (rank, offset) = (rank_of(at), offset_of(at));
            if rank != self.rank {
                self.block = context.head(rank, self.fragment)?;
                (self.rank, self.page, self.page_range) = (rank, None, 0..0);
            }
            let Some((block, head)) = &self.block else {
                at = position(rank + 1, 0);
                continue;
            };
            if !self.page_range.contains(&at) {
                let starts = &head.text_starts;
                let index = starts.partition_point(|&start| start <= offset).saturating_sub(1);
                let start_of = |index: usize| {
                    starts.get(index).map_or(position(rank + 1, 0), |&start| position(rank, start))
                };
                if start_of(index) >= to {
                    return Ok(false);
                }
                (self.page, self.run) = (Some(context.page(*block, index as u32 + 1)?), 0);
                self.page_range = start_of(index).min(at)..start_of(index + 1);
            }
            if self.find_run(from, offset) {
                return Ok(true);
            }
            at = self.page_range.end;
        }
        Ok(false)
    }
}

/// Reads the values and names of nodes in any of the site's fragments.
#[derive(Default)]
pub(crate) struct TextReader {
    cursors: Vec<Cursor>,
    joined: Vec<u8>,
}

#[cold]
fn missing() -> Error {
    Error::Damaged("a node's text is not in its block".into())
}

#[cold]
pub(crate) fn not_utf8<E>(_: E) -> Error {
    Error::Damaged("stored text is not UTF-8".into())
}

impl TextReader {
    #[inline]
    fn cursor_index(&mut self, fragment: FragmentId) -> usize {
        self.cursors.iter().position(|cursor| cursor.fragment == fragment).unwrap_or_else(|| {
            self.cursors.push(Cursor::new(fragment));
            self.cursors.len() - 1
        })
    }

    #[inline]
    pub fn cursor(&mut self, fragment: FragmentId) -> &mut Cursor {
        let index = self.cursor_index(fragment);
        &mut self.cursors[index]
    }

    /// The bytes of a node that lies wholly in one fragment.
    #[inline]
    pub fn stored(&mut self, node: &Node, context: &Context) -> Result<&[u8]> {
        let index = self.cursor_index(context.guide().fragment(node.path));
        let cursor = &mut self.cursors[index];
        if cursor.seek(node.start, node.end, context)? != Some(node.start) {
            return Err(missing());
        }
        if cursor.end >= node.end {
            return Ok(cursor.bytes(node.start, node.end).0);
        }
        self.joined.clear();
        let mut from = node.start;
        while let Some(at) = cursor.seek(from, node.end, context)? {
            let (bytes, end) = cursor.bytes(at, node.end);
            self.joined.extend_from_slice(bytes);
            from = end;
            context.check(self.joined.len())?;
        }
        Ok(&self.joined)
    }

    /// The value, as it is stored, of a node that is not a container.
    #[inline]
    pub fn stored_value(&mut self, node: &Node, context: &Context) -> Result<&[u8]> {
        Ok(escape::value_in(context.guide().kind(node.path), self.stored(node, context)?))
    }

    /// Appends the string value of a stored node that is not a container.
    #[inline]
    pub fn append_value(
        &mut self,
        node: &Node,
        out: &mut Vec<u8>,
        context: &Context,
    ) -> Result<()> {
        let stored = self.stored_value(node, context)?;
        if escape::is_escaped(context.guide().kind(node.path)) {
            escape::unescape(stored, out);
        } else {
            out.extend_from_slice(stored);
        }
        Ok(())
    }

    /// An element's or attribute's bytes up to the end of its name, and where that is.
    pub fn through_name(&mut self, node: &Node, context: &Context) -> Result<(&[u8], Position)> {
        let index = self.cursor_index(context.guide().fragment(node.path));
        let (cursor, mut from) = (&mut self.cursors[index], node.start);
        self.joined.clear();
        while let Some(at) = cursor.seek(from, node.end, context)? {
            let (bytes, end) = cursor.bytes(at, node.end);
            // An attribute's bytes start with a space.
            let skip = usize::from(self.joined.is_empty());
            let stop = bytes.iter().skip(skip).position(|byte| b" =/>".contains(byte));
            let length = stop.map_or(bytes.len(), |stop| stop + skip);
            self.joined.extend_from_slice(&bytes[..length]);
            if stop.is_some() {
                // A hole after the name is an attribute, which is no part of it.
                let end = if length == 0 { from } else { at + position(0, length as u32) };
                return Ok((&self.joined, end));
            }
            from = end;
        }
        Err(missing())
    }
}
