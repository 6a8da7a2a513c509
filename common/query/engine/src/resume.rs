//! Carries a site's output on from another replica. Both give the same bytes, but may cut them into
//! other chunks and pieces, so what was passed on is counted in bytes.

use bytes::Bytes;
use kakera_block::{Damaged, Node, Position, Reader};

use crate::{Chunk, Error, Result, output::Output};

#[derive(Default)]
pub struct Resume {
    keyed: bool,
    /// The bytes that were passed on, and those that the current replica has given.
    passed: u64,
    seen: u64,
    /// The marks of the last keyed chunk that was passed on.
    last_marks: Bytes,
    /// While a replica catches up: the last item that was begun. Empty pieces have no bytes to be
    /// counted by.
    last_item: Option<Position>,
}

impl Resume {
    pub fn new(keyed: bool) -> Self {
        Self { keyed, ..Self::default() }
    }

    /// The next chunk will be a replica's first.
    pub fn start_again(&mut self) -> Result<()> {
        self.seen = 0;
        self.last_item = pieces(&self.last_marks)?.last().map(|piece| piece.item);
        Ok(())
    }

    /// Whether the current replica has given all that was passed on.
    pub fn has_caught_up(&self) -> bool {
        self.seen >= self.passed
    }

    /// The part of the chunk that is new.
    pub fn pass(&mut self, mut chunk: Chunk) -> Result<Chunk> {
        let old = self.passed.saturating_sub(self.seen) as usize;
        self.seen += chunk.data.len() as u64;
        self.passed = self.passed.max(self.seen);
        if let Some(last_item) = self.last_item {
            chunk = skip_keyed(&chunk, old, last_item)?;
        } else if old > 0 {
            let ends = chunk.ends().filter(|&end| end > old);
            let marks = ends.flat_map(|end| ((end - old) as u32).to_le_bytes()).collect();
            chunk = Chunk { data: chunk.data.slice(old.min(chunk.data.len())..), marks };
        }
        if self.keyed && !chunk.marks.is_empty() {
            (self.last_marks, self.last_item) = (chunk.marks.clone(), None);
        }
        Ok(chunk)
    }
}

struct Piece {
    item: Position,
    edge: Position,
    length: usize,
}

fn pieces(marks: &[u8]) -> Result<Vec<Piece>> {
    let read = || {
        let (mut reader, mut item, mut pieces) = (Reader::new(marks), 0_u64, Vec::new());
        while !reader.rest().is_empty() {
            item = item.wrapping_add(reader.varint()?.rotate_left(16));
            let edge = item.wrapping_add(reader.varint()?.rotate_left(16));
            pieces.push(Piece { item, edge, length: reader.varint()? as usize });
        }
        Ok(pieces)
    };
    read().map_err(|_: Damaged| MALFORMED)
}

const MALFORMED: Error = Error::Protocol("a node's output is malformed");

/// A piece that loses its start keeps its edge ID, since no other site's piece lies inside it.
fn skip_keyed(chunk: &Chunk, mut old: usize, last_item: Position) -> Result<Chunk> {
    let (mut out, mut data) = (Output::new(true), &chunk.data[..]);
    for Piece { item, edge, length } in pieces(&chunk.marks)? {
        let bytes = data.split_off(..length).ok_or(MALFORMED)?;
        let new = &bytes[old.min(length)..];
        old = old.saturating_sub(length);
        if !new.is_empty() || item > last_item {
            out.piece(&Node { start: item, ..Node::default() }, edge, edge).extend_from_slice(new);
            out.end_piece();
        }
    }
    Ok(out.take())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Merger;

    const ITEMS: [&str; 8] = ["", "abc", "", "", "defgh", "i", "", ""];

    /// The items in chunks that each end after `size` steps, where a step is a byte or an end.
    fn chunks(keyed: bool, size: usize) -> Vec<Chunk> {
        let (mut out, mut chunks, mut steps) = (Output::new(keyed), Vec::new(), 0);
        for (start, text) in (0..).step_by(100).zip(ITEMS) {
            for (at, byte) in (start..).zip(text.bytes().map(Some).chain([None])) {
                out.piece(&Node { start, ..Node::default() }, at, at + 1).extend(byte);
                if byte.is_none() {
                    out.end_item();
                }
                steps += 1;
                chunks.extend((steps % size == 0).then(|| out.take()));
            }
        }
        chunks.push(out.take());
        chunks
    }

    fn merged(chunks: Vec<Chunk>) -> Vec<Chunk> {
        let (mut merger, mut chunks, mut out) = (Merger::new(1), chunks.into_iter(), Vec::new());
        while !merger.is_done() {
            match merger.hungry() {
                Some(input) => merger.feed(input, chunks.next()).unwrap(),
                None => out.extend(merger.merge()),
            }
        }
        out
    }

    #[test]
    fn output_is_the_same_wherever_replicas_change() {
        let cases = (1..6).flat_map(|first| (1..6).map(move |second| (first, second)));
        for (keyed, (first, second)) in cases.flat_map(|case| [(false, case), (true, case)]) {
            for (one, two) in (0..18).flat_map(|one| (0..18).map(move |two| (one, two))) {
                let (mut resume, mut passed) = (Resume::new(keyed), Vec::new());
                for (size, count) in [(first, one), (second, two), (3, usize::MAX)] {
                    resume.start_again().unwrap();
                    let given = chunks(keyed, size).into_iter().take(count);
                    passed.extend(given.map(|chunk| resume.pass(chunk).unwrap()));
                }
                let (mut text, mut ends) = (Vec::new(), Vec::new());
                for chunk in if keyed { merged(passed) } else { passed } {
                    ends.extend(chunk.ends().map(|end| text.len() + end));
                    text.extend_from_slice(&chunk.data);
                }
                assert_eq!(String::from_utf8(text).unwrap(), ITEMS.join("\n") + "\n");
                assert_eq!(ends, [1, 5, 6, 7, 13, 15, 16, 17]);
            }
        }
    }
}
