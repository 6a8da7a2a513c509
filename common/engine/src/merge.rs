//! Joins the keyed streams of several sites into whole items, by edge ID.

use bytes::{Buf, Bytes};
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
    marks: Bytes,
    /// The next piece: its item, its edge ID and its length.
    next: Option<(Position, Position, usize)>,
    ended: bool,
}

impl Input {
    /// Reads the piece after one of the item `before`.
    #[inline]
    fn read(&mut self, before: Position) -> Result<()> {
        if self.marks.is_empty() {
            self.next = None;
            return Ok(());
        }
        let mut reader = Reader::new(&self.marks);
        let mut fields =
            || Ok::<_, Damaged>((reader.varint()?, reader.varint()?, reader.varint()? as usize));
        let fields = fields().ok().filter(|fields| fields.2 <= self.data.len());
        let (item, edge, length) = fields.ok_or(Error::Protocol("a node's output is malformed"))?;
        let item = before.wrapping_add(item.rotate_left(16));
        self.next = Some((item, item.wrapping_add(edge.rotate_left(16)), length));
        self.marks.advance(self.marks.len() - reader.rest().len());
        Ok(())
    }
}

impl Merger {
    pub fn new(inputs: usize) -> Self {
        Self {
            inputs: (0..inputs).map(|_| Input::default()).collect(),
            item: None,
            out: Output::default(),
        }
    }

    /// An input that must be fed before the merge can go on.
    pub fn hungry(&self) -> Option<usize> {
        self.inputs.iter().position(|input| input.next.is_none() && !input.ended)
    }

    /// Gives a hungry input its next chunk, or its end.
    pub fn feed(&mut self, input: usize, chunk: Option<Chunk>) -> Result<()> {
        let (ended, Chunk { data, marks }) = (chunk.is_none(), chunk.unwrap_or_default());
        self.inputs[input] = Input { data, marks, next: None, ended };
        self.inputs[input].read(0)
    }

    pub fn is_done(&self) -> bool {
        self.item.is_none() && self.inputs.iter().all(|input| input.ended)
    }

    /// Merges until an input is hungry. Gives a packed chunk when one is full, or is the last.
    pub fn merge(&mut self) -> Result<Option<Chunk>> {
        while self.hungry().is_none() {
            // The input that is furthest behind goes on until it passes the next one.
            let keys = || {
                self.inputs
                    .iter()
                    .enumerate()
                    .filter_map(|(index, input)| Some((input.next?, index)))
            };
            let Some((_, index)) = keys().min() else {
                if self.item.take().is_some() {
                    self.out.end_item();
                }
                return Ok(Some(self.out.take()));
            };
            let rival = keys().filter(|key| key.1 != index).map(|key| key.0).min();
            let input = &mut self.inputs[index];
            while let Some((item, _, length)) =
                input.next.filter(|next| rival.is_none_or(|rival| *next <= rival))
            {
                if self.item.replace(item).is_some_and(|before| before != item) {
                    self.out.end_item();
                }
                self.out.push(&input.data[..length]);
                input.data.advance(length);
                input.read(item)?;
                if self.out.is_full() {
                    return Ok(Some(self.out.take()));
                }
            }
        }
        Ok(None)
    }
}
