//! The XML of stored nodes. A table's streams in, and what lies behind the row in hand is let go.
//! Only a query that goes back makes it all be kept.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use kakera_engine::Chunk;

use super::Machine;
use crate::{
    Want,
    budget::{self, Charge},
    error::{Result, bug},
    tables::Part,
    value::Stored,
};

pub(super) struct Window {
    want: Arc<Want>,
    /// The rows from `first` on.
    rows: VecDeque<Bytes>,
    first: usize,
    /// The start of the row after those.
    unfinished: Vec<u8>,
    bytes: usize,
    keeps_all: bool,
    charge: Charge,
}

impl Window {
    fn new(want: Arc<Want>, keeps_all: bool) -> Self {
        let (rows, unfinished, charge) = Default::default();
        Self { want, rows, first: 0, unfinished, bytes: 0, keeps_all, charge }
    }

    fn accept(&mut self, chunk: &Chunk) -> Result<()> {
        let mut from = 0;
        for end in chunk.ends() {
            if !(from < end && end <= chunk.data.len()) {
                return Err(bug("a chunk's marks do not fit it"));
            }
            let mut row = chunk.data.slice(from..end - 1);
            if !self.unfinished.is_empty() {
                self.unfinished.extend_from_slice(&row);
                row = std::mem::take(&mut self.unfinished).into();
            }
            self.bytes += size_of::<Bytes>() + row.len();
            self.rows.push_back(row);
            from = end;
        }
        self.unfinished.extend_from_slice(&chunk.data[from..]);
        drop(std::mem::take(&mut self.charge));
        self.charge = Charge::new(self.bytes + self.unfinished.len());
        budget::check(0)
    }
}

impl Machine<'_> {
    pub(super) fn xml(&mut self, Stored { table, row }: Stored) -> Result<&[u8]> {
        let (columns, row) = (&mut self.columns, row as usize);
        let new = || Window::new(columns.tables.want(table, Part::Xml).into(), false);
        let window = columns.windows.entry(table).or_insert_with(new);
        let mut restart = row < window.first;
        if restart {
            *window = Window::new(window.want.clone(), true);
        }
        while row >= window.first + window.rows.len() {
            while !window.keeps_all
                && window.bytes > columns.window_bytes
                && let Some(old) = window.rows.pop_front()
            {
                window.bytes -= size_of::<Bytes>() + old.len();
                window.first += 1;
            }
            let chunk = self.host.xml(&window.want, std::mem::take(&mut restart))?;
            window.accept(&chunk.ok_or_else(|| bug("a table's XML has too few rows"))?)?;
        }
        Ok(&window.rows[row - window.first])
    }
}
