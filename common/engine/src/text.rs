//! Reads stored text by order ID, across pages and segments.

use std::sync::Arc;

use kakera_block::{
    BlockId, Node, Position, escape, offset_of,
    page::{Head, Text},
    position, rank_of,
};
use kakera_guide::FragmentId;

use crate::{Error, Result, context::Context};

/// Finds one fragment's bytes. Quickest when it moves forward.
pub(crate) struct Cursor {
    fragment: FragmentId,
    rank: usize,
    block: Option<(BlockId, Arc<Head>)>,
    /// The page in hand, its index in the block, and a run in it.
    page: Option<(usize, Arc<Text>)>,
    run: usize,
    /// That run lies at `start..end`, and the fragment has no bytes in `clear..start`.
    clear: Position,
    start: Position,
    end: Position,
}

impl Cursor {
    pub fn new(fragment: FragmentId) -> Self {
        Self {
            fragment,
            rank: usize::MAX,
            block: None,
            page: None,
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
        if !(self.clear..self.end).contains(&from) && !self.advance(from, to, context)? {
            return Ok(None);
        }
        Ok(Some(self.start.max(from)).filter(|&first| first < to))
    }

    /// The bytes from `at`, which `seek` has just found, as far as the run or `to` goes; and
    /// where they end.
    #[inline]
    pub fn bytes(&self, at: Position, to: Position) -> (&[u8], Position) {
        let end = self.end.min(to);
        let run = self.page.as_ref().and_then(|(_, page)| page.run(self.run));
        let bytes = run.and_then(|(start, bytes)| {
            bytes.get((offset_of(at) - start) as usize..(offset_of(end) - start) as usize)
        });
        (bytes.unwrap_or_default(), end)
    }

    /// Moves to the first run that ends after `from`, unless it cannot start before `to`.
    fn advance(&mut self, from: Position, to: Position, context: &Context) -> Result<bool> {
        (self.clear, self.end) = (0, 0);
        let (mut rank, mut offset) = (rank_of(from), offset_of(from));
        while position(rank, offset) < to {
            if rank != self.rank {
                self.block = context.head(rank, self.fragment)?;
                (self.rank, self.page) = (rank, None);
            }
            let Some((block, head)) = &self.block else {
                (rank, offset) = (rank + 1, 0);
                continue;
            };
            let starts = &head.text_starts;
            let holds = |index: usize| {
                (index == 0 || starts[index] <= offset)
                    && starts.get(index + 1).is_none_or(|&next| offset < next)
            };
            let (index, page) = match &self.page {
                Some((index, page)) if holds(*index) => (*index, page),
                _ => {
                    let index = starts.partition_point(|&start| start <= offset).saturating_sub(1);
                    if starts.get(index).is_some_and(|&start| position(rank, start) >= to) {
                        return Ok(false);
                    }
                    self.run = 0;
                    (index, &self.page.insert((index, context.page(*block, index as u32 + 1)?)).1)
                }
            };
            self.run = page.seek(offset, self.run);
            if let Some((start, bytes)) = page.run(self.run) {
                (self.start, self.end) =
                    (position(rank, start), position(rank, start + bytes.len() as u32));
                self.clear = from.min(self.start);
                return Ok(true);
            }
            (rank, offset) = starts.get(index + 1).map_or((rank + 1, 0), |&next| (rank, next));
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

    /// The value, as it is stored, of a node that is not a container.
    #[inline]
    pub fn stored_value(&mut self, node: &Node, context: &Context) -> Result<&[u8]> {
        let guide = context.guide();
        let index = self.cursor_index(guide.fragment(node.path));
        let cursor = &mut self.cursors[index];
        if cursor.seek(node.start, node.end, context)? != Some(node.start) {
            return Err(missing());
        }
        if cursor.end >= node.end {
            return Ok(escape::value_in(
                guide.kind(node.path),
                cursor.bytes(node.start, node.end).0,
            ));
        }
        self.joined.clear();
        let mut from = node.start;
        while let Some(at) = cursor.seek(from, node.end, context)? {
            let (bytes, end) = cursor.bytes(at, node.end);
            self.joined.extend_from_slice(bytes);
            from = end;
            context.check(self.joined.len())?;
        }
        Ok(escape::value_in(guide.kind(node.path), &self.joined))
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
