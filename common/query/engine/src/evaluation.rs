//! Runs a subquery: each operator as soon as its inputs are there, and each table dropped after
//! its last use.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use kakera_block::{Layout, Node};
use kakera_plan::{Emit, Measured, OpId, Subquery};

use crate::{
    Emitter, Error, Limits, Result, Rows, Source,
    context::Context,
    operator,
    table::{Table, Tables},
};

pub struct Evaluation {
    subquery: Arc<Subquery>,
    context: Context,
    tables: Tables,
    /// For each table, the operators that read it, as indexes into the subquery's; and how many
    /// uses it has left.
    readers: HashMap<OpId, (Vec<usize>, usize)>,
    /// For each operator, its inputs and how many of them are missing.
    inputs: Vec<(Vec<OpId>, usize)>,
    ready: BinaryHeap<Reverse<usize>>,
    /// Operators still to run, and tables still to arrive.
    pending: usize,
    measured: Vec<Measured>,
}

#[derive(Debug)]
pub enum Progress {
    /// Send this table to the coordinator, and go on.
    Export(OpId, Vec<u8>),
    /// Nothing more can run until a table is received.
    Waiting,
    /// The work is not brief. Go on with `advance`, on a thread that may be kept.
    Paused,
    Done,
}

impl Evaluation {
    /// `kept` is a table to keep to the end.
    pub fn new(
        subquery: Arc<Subquery>,
        kept: Option<OpId>,
        layout: Arc<Layout>,
        source: Arc<dyn Source>,
        limits: Limits,
    ) -> Self {
        let mut readers = HashMap::<OpId, (Vec<usize>, usize)>::default();
        let (mut inputs, mut ready) = (Vec::with_capacity(subquery.ops.len()), BinaryHeap::new());
        for (index, (id, op)) in subquery.ops.iter().enumerate() {
            let needed = op.inputs();
            for &input in &needed {
                let (list, uses) = readers.entry(input).or_default();
                list.push(index);
                *uses += 1;
            }
            readers.entry(*id).or_default();
            ready.extend(needed.is_empty().then_some(Reverse(index)));
            inputs.push((needed.clone(), needed.len()));
        }
        for id in kept.into_iter().chain(subquery.emit.as_ref().and_then(Emit::input)) {
            readers.entry(id).or_default().1 += 1;
        }
        let context =
            Context { layout, source, limits, held: 0, pause_at: None, is_extracting: false };
        let (pending, tables, measured) = (readers.len(), Tables::default(), Vec::new());
        Self { subquery, context, tables, readers, inputs, ready, pending, measured }
    }

    pub fn needs(&self, id: OpId) -> bool {
        self.readers.contains_key(&id)
    }

    /// Takes a table that another site computed.
    pub fn receive(&mut self, id: OpId, bytes: &[u8]) -> Result<()> {
        let table = Table::decode(bytes, self.context.guide());
        self.store(
            id,
            table.map_err(|_| Error::Protocol("a table from another site is malformed"))?,
        )
    }

    /// Runs operators until there is something to report.
    pub fn advance(&mut self) -> Result<Progress> {
        self.run(None)
    }

    /// Like `advance`, but on this thread alone and for a few milliseconds at most. An operator
    /// that overruns them is dropped, and starts again in the next call.
    pub fn advance_briefly(&mut self) -> Result<Progress> {
        const SLICE: Duration = Duration::from_millis(5);
        if Duration::from_nanos(self.subquery.work) > SLICE / 2 && !self.ready.is_empty() {
            return Ok(Progress::Paused);
        }
        self.run(Some(SLICE))
    }

    fn run(&mut self, slice: Option<Duration>) -> Result<Progress> {
        let mut now = Instant::now();
        self.context.pause_at = slice.map(|slice| now + slice);
        let subquery = self.subquery.clone();
        while let Some(&Reverse(index)) = self.ready.peek() {
            let (id, op) = &subquery.ops[index];
            let table = match self
                .context
                .check(0)
                .and_then(|()| operator::run(op, &self.tables, &self.context))
            {
                Err(Error::OutOfTime) => return Ok(Progress::Paused),
                outcome => outcome?,
            };
            self.ready.pop();
            let export = subquery.exports.contains(id).then(|| table.encode());
            let (rows, bytes) = (table.rows() as u64, export.as_ref().map_or(0, Vec::len) as u64);
            for input in std::mem::take(&mut self.inputs[index].0) {
                self.release(input);
            }
            self.store(*id, table)?;
            let started = std::mem::replace(&mut now, Instant::now());
            self.measured.push(Measured {
                operator: *id,
                rows,
                bytes,
                nanos: (now - started).as_nanos() as u64,
            });
            if let Some(export) = export {
                return Ok(Progress::Export(*id, export));
            }
        }
        Ok(if self.pending == 0 { Progress::Done } else { Progress::Waiting })
    }

    fn store(&mut self, id: OpId, table: Table) -> Result<()> {
        let unexpected = || Error::Protocol("a table arrived that nothing needs");
        let (readers, uses) = self.readers.get_mut(&id).ok_or_else(unexpected)?;
        self.pending = self.pending.checked_sub(1).ok_or_else(unexpected)?;
        for index in std::mem::take(readers) {
            self.inputs[index].1 -= 1;
            self.ready.extend((self.inputs[index].1 == 0).then_some(Reverse(index)));
        }
        if *uses > 0 {
            self.context.held += table.weight();
            self.tables.0.insert(id, table);
        }
        if self.context.held as u64 > self.context.limits.memory {
            return Err(Error::Memory(self.context.limits.memory));
        }
        Ok(())
    }

    fn release(&mut self, id: OpId) {
        let Some((_, uses)) = self.readers.get_mut(&id) else { return };
        *uses -= 1;
        if *uses == 0 {
            self.context.held -= self.tables.0.remove(&id).map_or(0, |table| table.weight());
        }
    }

    pub fn take_measured(&mut self) -> Vec<Measured> {
        std::mem::take(&mut self.measured)
    }

    /// Once done: the table that was kept.
    pub fn into_rows(mut self, id: OpId) -> Result<Rows> {
        match self.tables.0.remove(&id) {
            Some(Table::Strings(strings)) => Ok(Rows { strings, next: 0 }),
            _ => Err(Error::Protocol("the answer is not a table of strings")),
        }
    }

    /// Once done: a copy of a table of nodes that was kept.
    pub fn nodes(&self, id: OpId) -> Result<Vec<Node>> {
        self.tables.nodes(id).map(<[Node]>::to_vec)
    }

    /// Once done: the subquery's share of the result, if it has one.
    pub fn into_emitter(self) -> Result<Option<Emitter>> {
        let context = Context { pause_at: None, ..self.context };
        let Subquery { emit, emitted_paths, .. } = &*self.subquery;
        emit.as_ref()
            .map(|emit| Emitter::new(emit, emitted_paths, self.tables, context))
            .transpose()
    }
}
