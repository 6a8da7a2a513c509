//! A `Gather`'s body, as a fragment node evaluates it.

use std::{collections::BTreeMap, rc::Rc};

use bytes::Bytes;
use kakera_compile::ir::{Gather, Gathered, Op, Program};
use kakera_model::{
    Atomic, Error, Fault, Flow, Item, Result, Sequence,
    wire::{Decoder, Encoder, is_portable},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    Answer, Collections, Documents, Format, Host, Reply, SourceId, gather::Run, ranges::Scanner,
};
use crate::{Environment, Evaluator, Frame, stored::Probe};

/// Items are sent in messages of about this size.
const MESSAGE_BYTES: usize = 256 << 10;

/// What a node needs beside the program.
#[derive(Serialize, Deserialize)]
pub(super) struct Task {
    pub gather: u32,
    pub source: SourceId,
    pub probe: Option<Probe>,
    /// The operator's captured variables and then its globals, encoded.
    pub values: Vec<u8>,
    pub format: Format,
    /// The most items of the answer that can still be wanted.
    pub limit: u64,
    pub now: Atomic,
}

/// A node's line to the coordinator.
pub trait Link: Host {
    /// The next range and how much of its result to skip, or `None` once there are no more.
    fn next_range(&self) -> Result<Option<(Bytes, u64)>>;

    /// May wait until the coordinator wants more.
    fn send(&self, reply: Reply) -> Result<()>;
}

pub(super) fn encode(value: &impl Serialize) -> Result<Bytes> {
    postcard::to_stdvec(value).map(Bytes::from).map_err(Error::bug)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|error| Error::bug(format_args!("a task: {error}")))
}

/// Evaluates a task on each range that the link gives.
pub fn serve(task: &[u8], link: Rc<dyn Link>) -> Result<()> {
    let (program, task): (Program, Task) = decode(task)?;
    let (gather, slots) = find_gather(&program, task.gather)?;
    let line = link.clone();
    let answer = Answer::new(task.format, None, move |chunk| line.send(Reply::Answer(chunk)));
    let collections = &Collections::new(link.clone(), Documents::All, Rc::new(answer));
    let (variables, resources) = (&BTreeMap::new(), &BTreeMap::new());
    let environment = Environment {
        database: collections,
        variables,
        resources,
        now: task.now,
        seed: 0,
        spill: None,
    };
    let (evaluator, frame) = (&Evaluator::new(&program, environment), &Frame::new(slots));

    let stored = |rank| collections.tree_of_rank(rank);
    let (mut decoder, mut values) = (Decoder::new(&stored), &task.values[..]);
    for &var in &gather.captured {
        frame.bind(var, decoder.sequence(&mut values)?);
    }
    for &global in &gather.globals {
        evaluator.set_global(global, decoder.sequence(&mut values)?);
    }

    let tree = collections.tree(task.source)?;
    let mut scanner = Scanner::new(&tree, gather, task.probe.as_ref())?;
    let run = Run { evaluator, collections, gather, frame };
    while let Some((range, skipped)) = link.next_range()? {
        // Ranges may come in any order, so each must give all that could be wanted.
        collections.answer.want(task.limit);
        let mut outbox = Outbox::new(&*link, gather.gives);
        let outcome =
            run.evaluate(&mut scanner, &decode(&range)?, skipped, &mut |item| outbox.add(item));
        let ending = match outcome {
            Ok(_) => Reply::Done,
            Err(error)
                if matches!(error.fault(), Fault::Query | Fault::Unsupported | Fault::Limit) =>
            {
                Reply::Declined
            }
            Err(error) => return Err(error),
        };
        collections.answer.flush()?;
        outbox.flush()?;
        link.send(ending)?;
    }
    Ok(())
}

/// The operator, and the size of the frame that it runs in.
fn find_gather(program: &Program, number: u32) -> Result<(&Gather, u32)> {
    let mut found = None;
    for body in program.bodies() {
        body.expr.visit(&mut |expr| match &expr.op {
            Op::Gather(gather) if gather.number == number => found = Some((&**gather, body.slots)),
            _ => {}
        });
    }
    found.ok_or_else(|| Error::bug("a task names no operator of its program"))
}

/// Collects items into messages.
struct Outbox<'a> {
    link: &'a dyn Link,
    gives: Gathered,
    encoder: Encoder,
    bytes: Vec<u8>,
    count: u64,
}

impl<'a> Outbox<'a> {
    fn new(link: &'a dyn Link, gives: Gathered) -> Self {
        Self { link, gives, encoder: Encoder::default(), bytes: Vec::new(), count: 0 }
    }

    fn add(&mut self, item: Item) -> Result<Flow> {
        let is_whole = self.gives != Gathered::Items || !has_constructed_node(&item, 0);
        let item = Sequence::from(item);
        if !is_whole || !is_portable(&item) {
            return Err(Error::unsupported("the item cannot leave its process"));
        }
        self.encoder.sequence(&item, &mut self.bytes)?;
        self.count += 1;
        if self.bytes.len() >= MESSAGE_BYTES {
            self.flush()?;
        }
        Ok(Flow::Continue)
    }

    fn flush(&mut self) -> Result<()> {
        let Self { bytes, count, .. } = std::mem::replace(self, Self::new(self.link, self.gives));
        if count == 0 { Ok(()) } else { self.link.send(Reply::Items(count, bytes.into())) }
    }
}

/// A constructed node would arrive as a copy, with another identity. A very deep value counts as one.
fn has_constructed_node(item: &Item, depth: usize) -> bool {
    const DEEPEST: usize = 64;
    let has_one = |items: &Sequence| items.iter().any(|it| has_constructed_node(&it, depth + 1));
    match item {
        Item::Atomic(_) | Item::Function(_) => false,
        Item::Node(node) => !node.tree().is_stored(),
        Item::Array(array) => depth > DEEPEST || array.iter().any(has_one),
        Item::Map(map) => depth > DEEPEST || map.iter().any(|(_, value)| has_one(value)),
    }
}
