//! Joins the keyed streams of several sites into whole items, by edge ID.

use bytes::Bytes;
use kakera_block::{Damaged, Position, Reader};

use crate::{Chunk, Error, Result, output::Output};

pub struct Merger {
    inputs: Vec<Input>,
    /// The item being written.
    item: Option<Position>,
    out: Output,
}

#[derive(Default)]
struct Input {
    data: Bytes,
    pieces: Vec<Piece>,
    /// The next piece, and where its bytes start.
    next: usize,
    at: usize,
    ended: bool,
}

#[derive(Clone, Copy)]
struct Piece {
    /// The item's order ID, and then the piece's edge ID.
    key: u128,
    end: usize,
}

impl Input {
    fn read(&mut self, marks: &[u8]) -> std::result::Result<(), Damaged> {
        let (mut reader, mut item, mut end) = (Reader::new(marks), 0_u64, 0_usize);
        while !reader.rest().is_empty() {
            item = item.wrapping_add(reader.varint()?.rotate_left(16));
            let edge = item.wrapping_add(reader.varint()?.rotate_left(16));
            end = end.saturating_add(reader.varint()? as usize);
            self.pieces.push(Piece { key: u128::from(item) << 64 | u128::from(edge), end });
        }
        if end == self.data.len() { Ok(()) } else { Err("the pieces do not add up".into()) }
    }
}

impl Merger {
    pub fn new(inputs: usize) -> Self {
        Self {
            inputs: (0..inputs).map(|_| Input::default()).collect(),
            item: None,
            out: Output::new(false),
        }
    }

    /// An input that must be fed before the merge can go on.
    pub fn hungry(&self) -> Option<usize> {
        self.inputs.iter().position(|input| input.next == input.pieces.len() && !input.ended)
    }

    /// Gives a hungry input its next chunk, or its end.
    pub fn feed(&mut self, input: usize, chunk: Option<Chunk>) -> Result<()> {
        let (input, ended) = (&mut self.inputs[input], chunk.is_none());
        let Chunk { data, marks } = chunk.unwrap_or_default();
        input.pieces.clear();
        (input.data, input.next, input.at, input.ended) = (data, 0, 0, ended);
        input.read(&marks).map_err(|_| Error::Protocol("a node's output is malformed"))
    }

    pub fn is_done(&self) -> bool {
        self.item.is_none() && self.inputs.iter().all(|input| input.ended)
    }

    /// Merges until an input is hungry, which none may be yet. Gives a packed chunk when one is
    /// full, or is the last.
    pub fn merge(&mut self) -> Option<Chunk> {
        while !self.out.is_full() {
            // The input that is furthest behind goes on until it passes the next one.
            let (mut behind, mut least, mut rival) = (None, u128::MAX, u128::MAX);
            for input in &mut self.inputs {
                let Some(&Piece { key, .. }) = input.pieces.get(input.next) else { continue };
                rival = rival.min(key.max(least));
                if key <= least {
                    (behind, least) = (Some(input), key);
                }
            }
            let Some(input) = behind else {
                if self.item.take().is_some() {
                    self.out.end_item();
                }
                break;
            };
            for piece in input.pieces[input.next..].iter().take_while(|piece| piece.key <= rival) {
                let item = (piece.key >> 64) as Position;
                if self.item.replace(item).is_some_and(|before| before != item) {
                    self.out.end_item();
                }
                self.out.push_start(&input.data[input.at..], piece.end - input.at);
                (input.next, input.at) = (input.next + 1, piece.end);
                if self.out.is_full() {
                    break;
                }
            }
            if input.next == input.pieces.len() && !self.out.is_full() {
                return None;
            }
        }
        Some(self.out.take())
    }
}
