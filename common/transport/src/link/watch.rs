//! Notices that a node has gone quiet while calls wait for it, and finds out why.
//!
//! A node that works on a long query answers a health check. One that is overloaded or stopped
//! does not, but its machine still accepts connections, and it is left to HTTP/2's pings. A machine
//! that accepts none has vanished.

use std::{
    future::pending,
    io::ErrorKind,
    net::SocketAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio::{
    net::TcpStream,
    sync::Notify,
    task::AbortHandle,
    time::{Instant, sleep, timeout},
};
use tonic::transport::Channel;

use super::{CONNECT_TIMEOUT, Link, NODE_PATIENCE, probe};

/// A stall is noticed within three of these, which is before a call that waits for a place is shed.
const TICK: Duration = Duration::from_millis(60);
const KNOCK_PAUSE: Duration = Duration::from_millis(500);

/// The nodes that this process's calls wait for, and that answer no health check.
static STALLED: AtomicUsize = AtomicUsize::new(0);

pub(crate) fn is_any_stalled() -> bool {
    STALLED.load(SeqCst) > 0
}

struct Stall;

impl Stall {
    fn begin() -> Self {
        STALLED.fetch_add(1, SeqCst);
        Self
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        STALLED.fetch_sub(1, SeqCst);
    }
}

/// Stops when dropped.
pub(crate) struct Watch {
    calls: Arc<Calls>,
    task: AbortHandle,
}

#[derive(Default)]
struct Calls {
    count: AtomicUsize,
    begun: Notify,
}

/// A call in progress.
pub(crate) struct Watched(Arc<Watch>);

impl Watch {
    pub fn start(link: Arc<Link>, channel: Channel) -> Arc<Self> {
        let calls = Arc::<Calls>::default();
        let task = tokio::spawn(run(link, channel, calls.clone())).abort_handle();
        Arc::new(Self { calls, task })
    }

    pub fn call(self: &Arc<Self>) -> Watched {
        if self.calls.count.fetch_add(1, SeqCst) == 0 {
            self.calls.begun.notify_one();
        }
        Watched(self.clone())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.calls.count.fetch_sub(1, SeqCst);
    }
}

async fn run(link: Arc<Link>, channel: Channel, calls: Arc<Calls>) {
    loop {
        if calls.count.load(SeqCst) == 0 {
            calls.begun.notified().await;
        }
        let before = reads(&link);
        sleep(TICK).await;
        if calls.count.load(SeqCst) > 0 && reads(&link) == before {
            examine(&link, channel.clone()).await;
        }
    }
}

fn reads(link: &Link) -> Option<u64> {
    link.pulse().map(|pulse| pulse.reads())
}

/// Returns once the node has answered, or has been given up.
async fn examine(link: &Arc<Link>, channel: Channel) {
    let (started, mut answer) = (Instant::now(), pin!(probe(channel)));
    if timeout(TICK, &mut answer).await.is_ok() {
        return;
    }
    let _stall = Stall::begin();
    let is_lost = tokio::select! {
        // Only the pings' timeout takes this long.
        has_answered = answer => !has_answered && started.elapsed() > CONNECT_TIMEOUT,
        () = vanishing(link) => true,
    };
    if is_lost {
        link.give_up();
    }
}

/// Returns if the machine at the other end of the connection vanishes.
async fn vanishing(link: &Link) {
    loop {
        // A connection that is still being made has its own time limit.
        let Some(peer) = link.pulse().map(|pulse| pulse.peer) else { return pending().await };
        let before = reads(link);
        if timeout(NODE_PATIENCE, knock(peer)).await.is_err() {
            // If it is this process that was stopped, the answer has yet to be read.
            sleep(TICK).await;
            if reads(link) == before {
                return;
            }
        }
        sleep(KNOCK_PAUSE).await;
    }
}

/// Returns once the machine accepts or refuses a connection.
async fn knock(peer: SocketAddr) {
    use ErrorKind::{HostUnreachable, NetworkDown, NetworkUnreachable, TimedOut};
    while let Err(HostUnreachable | NetworkDown | NetworkUnreachable | TimedOut) =
        TcpStream::connect(peer).await.map_err(|error| error.kind())
    {
        sleep(TICK).await;
    }
}
