//! The threads that compile and evaluate programs. They have stacks for deep recursion, and may
//! block on the network. The coordinator uses them too.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{SyncSender, sync_channel},
    },
    thread,
    time::{Duration, Instant},
};

use kakera_execute::STACK_BYTES;
use kakera_model::{Error, Fault};
use parking_lot::Mutex;
use tonic::Status;

type Job = Box<dyn FnOnce() + Send>;

/// Starting a thread would add a tenth to a small query's time.
static IDLE: Mutex<Vec<SyncSender<Job>>> = Mutex::new(Vec::new());
const MOST_IDLE: usize = 32;
/// A thread that worked for longer may have touched much of its stack, and ends to give that back.
const BRIEF: Duration = Duration::from_millis(20);

/// Tells an evaluation to stop when it is dropped.
#[derive(Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn flag(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }
}

impl Drop for Cancel {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Starts the work at once, inside the caller's span.
pub fn start(work: impl FnOnce() + Send + 'static) -> Result<(), Status> {
    let (span, idle) = (tracing::Span::current(), IDLE.lock().pop());
    let thread = idle.map_or_else(new_thread, Ok)?;
    thread.send(Box::new(move || span.in_scope(work))).map_err(|_| lost())
}

fn new_thread() -> Result<SyncSender<Job>, Status> {
    let (sender, jobs) = sync_channel::<Job>(1);
    let own = sender.clone();
    let serve = move || {
        for job in jobs {
            let started = Instant::now();
            job();
            let mut idle = IDLE.lock();
            if started.elapsed() > BRIEF || idle.len() >= MOST_IDLE {
                return;
            }
            idle.push(own.clone());
        }
    };
    let builder = thread::Builder::new().name("evaluate".to_owned()).stack_size(STACK_BYTES);
    builder.spawn(serve).map(|_| sender).map_err(|error| {
        Status::resource_exhausted(format!("cannot start a thread for the query: {error}"))
    })
}

/// The status of a thread that ended with no word.
pub fn lost() -> Status {
    Status::internal("a bug in Kakera: the query's thread ended with no answer")
}

/// `message` is the error's text, with its place if that is known.
pub fn status(error: &Error, message: String) -> Status {
    match error.fault() {
        Fault::Query => Status::invalid_argument(message),
        Fault::Limit => Status::resource_exhausted(message),
        Fault::Unsupported => Status::unimplemented(message),
        Fault::Damaged => Status::data_loss(message),
        Fault::Stopped => Status::cancelled(message),
        Fault::Bug => Status::internal(message),
    }
}
