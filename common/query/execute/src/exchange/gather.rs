//! The `Gather` operator, as the coordinator evaluates it.

use bytes::Bytes;
use kakera_compile::ir::{self, Gather, Gathered, Op};
use kakera_model::{
    Atomic, Comparison, Error, Flow, Item, Result, Sequence, SequenceBuilder, Text, TreeRef,
    wire::{Decoder, Encoder, is_portable},
};

use super::{
    Collections, Documents, Reply, Scatter, SourceId,
    ranges::{Origins, Scanner, SegmentRange, busiest_fragment},
    task::{Task, encode},
};
use crate::{
    Evaluator, Frame, Sink,
    control::unless_raised,
    evaluator::{each_item, proceed},
    stored::{Probe, StoredTree, ValueTest},
};

/// A scan of fewer segments is quicker on the coordinator's cached pages than through a call.
const FEWEST_SENT_SEGMENTS: usize = 2;
/// Every lane holds its own copy of the values that the body reads.
const MOST_SENT_BYTES: usize = 8 << 20;
/// More values would make most rows of the 16-bit index candidates.
const MOST_PROBED_VALUES: usize = 64;

/// One evaluation of a `Gather` on stored nodes.
pub(super) struct Run<'r, 'a> {
    pub evaluator: &'r Evaluator<'a>,
    pub collections: &'r Collections,
    pub gather: &'a Gather,
    pub frame: &'r Frame,
}

impl<'a> Evaluator<'a> {
    pub(crate) fn gather(&self, gather: &'a Gather, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        for (var, value) in &gather.invariants {
            frame.bind(*var, self.value(value, frame)?);
        }
        let Some(collections) = self.environment.database.collections() else {
            return self.gather_here(gather, &self.value(&gather.source, frame)?, frame, sink);
        };
        let run = Run { evaluator: self, collections, gather, frame };
        if self.is_every_document(&gather.source, collections) {
            return run.on_stored(&collections.tree(0)?, &Origins::EveryDocument, sink);
        }
        let source = self.value(&gather.source, frame)?;
        match stored_origins(&source)? {
            Some((tree, origins)) => run.on_stored(&tree, &origins, sink),
            None => self.gather_here(gather, &source, frame, sink),
        }
    }

    /// Whether the expression gives all the documents of the collection that is asked.
    pub(crate) fn is_every_document(&self, source: &ir::Expr, collections: &Collections) -> bool {
        match &source.op {
            Op::Root(inner) | Op::Nodes(inner) => self.is_every_document(inner, collections),
            Op::InitialContext => {
                collections.context == Documents::All && self.program.has_plain_context()
            }
            _ => false,
        }
    }

    /// What the operator means, for a source that cannot be cut into ranges.
    fn gather_here(
        &self,
        gather: &'a Gather,
        source: &Sequence,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        if gather.path.steps().is_empty() {
            frame.bind(gather.var, source.clone());
        } else {
            let mut nodes = SequenceBuilder::default();
            for item in source.iter() {
                let Item::Node(node) = item else {
                    return Err(Error::new("XPTY0019", "a step needs nodes to start from"));
                };
                let mut keep = |node| nodes.push(Item::Node(node)).map(|()| Flow::Continue);
                let _ = node.select(&gather.path, &mut keep)?;
            }
            frame.bind(gather.var, nodes.finish());
        }
        self.each(&gather.body, frame, sink)
    }
}

/// The nodes, if they are of one stored collection, in document order, and none inside another.
fn stored_origins(source: &Sequence) -> Result<Option<(TreeRef, Origins)>> {
    let Some(Item::Node(first)) = source.first() else { return Ok(None) };
    let Some(stored) = first.tree().downcast::<StoredTree>() else { return Ok(None) };
    let (mut nodes, mut reach) = (Vec::with_capacity(source.len().min(1 << 20)), 0);
    for item in source.iter() {
        match item {
            Item::Node(node) if node.key().0 == first.key().0 && node.id().order >= reach => {
                reach = stored.end(node.id())?;
                nodes.push(node.id());
            }
            _ => return Ok(None),
        }
    }
    Ok(Some((first.tree().clone(), Origins::These(nodes))))
}

impl Run<'_, '_> {
    fn on_stored(&self, tree: &TreeRef, origins: &Origins, sink: Sink<'_>) -> Result<Flow> {
        let (source, probe) = (tree.rank() as SourceId, self.probe()?);
        let mut scanner = Scanner::new(tree, self.gather, probe.as_ref())?;
        let (ranges, paths) = scanner.cut(origins)?;
        let layout = self.collections.host.layout(source)?;
        if matches!(origins, Origins::EveryDocument) && self.only_counts() {
            let count: u64 = paths.iter().map(|&path| layout.guide().stats(path).count).sum();
            return sink((count as i64).into());
        }
        let segments: usize = ranges.iter().map(SegmentRange::segments).sum();
        let task = match segments < FEWEST_SENT_SEGMENTS {
            true => None,
            false => self.task(source, probe.clone())?,
        };
        let Some(task) = task else {
            for range in &ranges {
                proceed!(self.evaluate(&mut scanner, range, 0, sink));
            }
            return Ok(Flow::Continue);
        };
        let mut replies = self.collections.cluster()?.scatter(Scatter {
            source,
            fragment: busiest_fragment(&layout, &paths, &self.gather.body),
            task,
            ranges: ranges.iter().map(encode).collect::<Result<_>>()?,
        })?;
        for range in &ranges {
            let mut given = 0;
            loop {
                let reply = replies.next()?;
                given += reply.progress();
                match reply {
                    Reply::Items(count, items) => proceed!(self.decode(count, &items, sink)),
                    Reply::Answer(chunk) => proceed!(self.collections.answer.pass_on(chunk)),
                    Reply::Done => break,
                    Reply::Declined => {
                        proceed!(self.evaluate(&mut scanner, range, given, sink));
                        break;
                    }
                }
            }
        }
        Ok(Flow::Continue)
    }

    /// Whether the body is the number of the scan's nodes, which the DataGuide knows.
    fn only_counts(&self) -> bool {
        let Op::Builtin(id, arguments) = &self.gather.body.op else { return false };
        id.name() == "fn:count" && arguments.iter().all(|it| matches!(it.op, Op::Var(_)))
    }

    fn decode(&self, count: u64, mut items: &[u8], sink: Sink<'_>) -> Result<Flow> {
        let stored = |rank| self.collections.tree_of_rank(rank);
        let mut decoder = Decoder::new(&stored);
        for _ in 0..count {
            proceed!(each_item(&decoder.sequence(&mut items)?, sink));
        }
        Ok(Flow::Continue)
    }

    /// Evaluates the body on one range, but for the first `skipped` items or bytes of the answer.
    pub fn evaluate(
        &self,
        scanner: &mut Scanner<'_>,
        range: &SegmentRange,
        mut skipped: u64,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let Self { evaluator, gather, frame, .. } = *self;
        let mut answer = &*self.collections.answer;
        if gather.gives == Gathered::Answer {
            answer.skip(skipped);
        }
        let flow = scanner.for_each_batch(range, &mut |nodes| {
            frame.bind(gather.var, nodes);
            if gather.gives == Gathered::Answer {
                return evaluator.write(&gather.body, frame, &mut answer);
            }
            evaluator.each(&gather.body, frame, &mut |item| match skipped.checked_sub(1) {
                Some(fewer) => {
                    skipped = fewer;
                    Ok(Flow::Continue)
                }
                None => sink(item),
            })
        });
        frame.bind(gather.var, Sequence::default());
        flow
    }

    /// The test that an index can apply, if the probe's value allows one.
    fn probe(&self) -> Result<Option<Probe>> {
        let wanted = self.gather.probe.as_ref().filter(|_| self.collections.uses_indexes);
        let Some(ir::Probe { path, comparison, value }) = wanted else { return Ok(None) };
        let value = self.evaluator.value(value, self.frame);
        let few = unless_raised(value)?.filter(|value| value.len() <= MOST_PROBED_VALUES);
        let Some(values) = unless_raised(few.map(|it| it.atomized()).transpose())?.flatten() else {
            return Ok(None);
        };
        let text = |item: Item| match item {
            Item::Atomic(value) => value.as_str().filter(|it| !it.is_empty()).map(Text::from),
            _ => None,
        };
        let test = match values.single() {
            Some(Item::Atomic(number)) if Atomic::is_numeric(number) => {
                number.to_f64().map(|number| ValueTest::Number(*comparison, number))
            }
            _ if *comparison != Comparison::Equal => None,
            _ => values.iter().map(text).collect::<Option<_>>().map(ValueTest::OneOf),
        };
        Ok(test.map(|test| Probe { path: path.clone(), test }))
    }

    /// `None` if something that the body reads cannot be sent.
    fn task(&self, source: SourceId, probe: Option<Probe>) -> Result<Option<Bytes>> {
        let Self { evaluator, gather, frame, .. } = *self;
        let mut values: Vec<_> = gather.captured.iter().map(|&var| frame.get(var)).collect();
        for &global in &gather.globals {
            let Some(value) = unless_raised(evaluator.global(global))? else { return Ok(None) };
            values.push(value);
        }
        if !values.iter().all(is_portable) {
            return Ok(None);
        }
        let (mut encoder, mut encoded) = (Encoder::default(), Vec::new());
        values.iter().try_for_each(|value| encoder.sequence(value, &mut encoded))?;
        if encoded.len() > MOST_SENT_BYTES {
            return Ok(None);
        }
        let answer = &self.collections.answer;
        let task = Task {
            gather: gather.number,
            source,
            probe,
            values: encoded,
            format: answer.format(),
            limit: answer.wanted(),
            now: evaluator.environment.now.clone(),
        };
        encode(&(evaluator.program, task)).map(Some)
    }
}
