//! The thread that evaluates a program on the coordinator.

use std::{
    rc::Rc,
    time::{SystemTime, UNIX_EPOCH},
};

use kakera_compile::show;
use kakera_engine::Chunk;
use kakera_execute::{
    Environment, Evaluator,
    exchange::{self, Answer, Collections},
};
use kakera_fragment_node::threads::{self, Cancel};
use kakera_model::{Atomic, AtomicType, DateTime, Result, memory};
use kakera_plan::Format;
use tokio::{runtime::Handle, sync::mpsc};
use tonic::Status;

use super::{Execution, host::Coordinator};

/// The chunks that wait for the client.
const QUEUE: usize = 2;

pub(super) enum Event {
    Chunk(Chunk),
    /// With the last chunk, which may be empty.
    Done(std::result::Result<Chunk, Status>),
}

/// Dropping it cancels the evaluation.
pub(super) struct Worker {
    events: mpsc::Receiver<Event>,
    _cancel: Cancel,
}

impl Worker {
    pub async fn next(&mut self) -> std::result::Result<Event, Status> {
        self.events.recv().await.ok_or_else(threads::lost)
    }
}

impl Execution {
    /// Starts `work` on a thread of its own, with the program's evaluator and its answer.
    pub(super) fn start(
        self,
        work: impl FnOnce(&Evaluator<'_>, &Answer) -> Result<()> + Send + 'static,
    ) -> std::result::Result<Worker, Status> {
        let ((sender, events), cancel) = (mpsc::channel(QUEUE), Cancel::default());
        let (runtime, is_cancelled) = (Handle::current(), cancel.flag());
        threads::start(move || {
            let span = tracing::info_span!("evaluate").entered();
            let host = Rc::new(Coordinator::new(self.session.clone(), runtime, sender.clone()));
            let pool = &self.session.programs.pool;
            let outcome = memory::within(pool, pool.limit(), is_cancelled, || {
                self.evaluate(&host, work).map_err(|error| {
                    let message = show(&error, &self.compiled.program.modules);
                    host.take_failure().unwrap_or_else(|| threads::status(&error, message))
                })
            });
            // Nothing here may outlast the answer, or a store could not be closed after it.
            drop((span, host, self));
            drop(sender.blocking_send(Event::Done(outcome)));
        })?;
        Ok(Worker { events, _cancel: cancel })
    }

    fn evaluate(
        &self,
        host: &Rc<Coordinator>,
        work: impl FnOnce(&Evaluator<'_>, &Answer) -> Result<()>,
    ) -> Result<Chunk> {
        let (format, limit) = match self.options.format {
            Format::Text => (exchange::Format::Text, self.options.limit),
            Format::Count => (exchange::Format::Xml, None),
            _ => (exchange::Format::Xml, self.options.limit),
        };
        let client = host.clone();
        let answer =
            Rc::new(Answer::new(format, limit, move |it| client.tell(Event::Chunk(packed(it)))));
        let mut database = Collections::new(host.clone(), self.context.clone(), answer.clone());
        if self.options.no_index {
            database = database.without_indexes();
        }
        let environment = Environment {
            database: &database,
            variables: &self.variables,
            resources: &self.compiled.inputs.resources,
            now: now()?,
            seed: kakera_store::random_id(),
            spill: Some(self.session.programs.spill.clone()),
        };
        work(&Evaluator::new(&self.compiled.program, environment), &answer)?;
        Ok(packed(answer.take_rest()))
    }
}

fn packed(chunk: exchange::Chunk) -> Chunk {
    Chunk { data: chunk.data, marks: chunk.ends }
}

fn now() -> Result<Atomic> {
    let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let time = DateTime::from_unix(since.as_secs() as i64, since.subsec_millis() * 1_000_000);
    Ok(Atomic::DateTime(time, AtomicType::DateTimeStamp))
}
