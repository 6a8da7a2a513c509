//! Lets identical misses share one run.
//!
//! A run is a chain of shared futures, one for each piece. Whoever wants the next piece drives it,
//! so a slow or departed client holds up nobody else. The first client streams. The others wait for
//! the end, and run the query themselves if the answer grows too large to hold for them.

use std::{collections::hash_map::Entry, sync::Arc};

use foldhash::HashMap;
use futures::{
    FutureExt, StreamExt,
    future::{BoxFuture, Shared},
    stream,
};
use kakera_cache::Key;
use kakera_engine::Chunk;
use parking_lot::Mutex;
use tonic::Status;

use super::feed::{self, Ending, Feed, Piece};

/// Dropping a chain recurses, so a held one is never longer than this.
const MOST_CHUNKS: usize = 2048;

/// A query, and the version that it asks.
pub(super) type FlightKey = (Key, u64);

#[derive(Default)]
pub(super) struct Flights(Mutex<HashMap<FlightKey, Link>>);

#[derive(Clone)]
pub(super) struct Link(Shared<BoxFuture<'static, Result<Step, Status>>>);

#[derive(Clone)]
enum Step {
    Chunk(Chunk, Link),
    End(Box<Ending>),
}

pub(super) enum Seat {
    First(Feed),
    Later(Link),
}

/// While it lives, the start of the run is held for others.
struct Boarding {
    flights: Arc<Flights>,
    key: FlightKey,
    room: Room,
}

/// How much more of an answer may be held.
struct Room {
    bytes: usize,
    chunks: usize,
}

impl Flights {
    /// `start` is called only if no such run is under way, and must not wait.
    pub fn join(
        self: &Arc<Self>,
        key: FlightKey,
        most_bytes: usize,
        start: impl FnOnce() -> Feed,
    ) -> Seat {
        let link = match self.0.lock().entry(key) {
            Entry::Occupied(entry) => return Seat::Later(entry.get().clone()),
            Entry::Vacant(entry) => entry.insert(Link::new(start())).clone(),
        };
        let boarding = Boarding { flights: self.clone(), key, room: Room::new(most_bytes) };
        let pieces = stream::try_unfold(Some((link, Some(boarding))), async |state| {
            let Some((link, mut boarding)) = state else { return Ok(None) };
            Ok(Some(match link.0.await? {
                Step::Chunk(chunk, next) => {
                    boarding.take_if(|boarding| !boarding.room.holds(&chunk));
                    (Piece::Chunk(chunk), Some((next, boarding)))
                }
                Step::End(ending) => (Piece::End(ending), None),
            }))
        });
        Seat::First(pieces.boxed())
    }
}

impl Link {
    fn new(mut feed: Feed) -> Self {
        let step = async move {
            Ok(match feed::next(&mut feed).await? {
                Piece::Chunk(chunk) => Step::Chunk(chunk, Self::new(feed)),
                Piece::End(ending) => Step::End(ending),
            })
        };
        Self(step.boxed().shared())
    }

    /// The whole answer, unless it is too large.
    pub async fn wait(mut self, most_bytes: usize) -> Result<Option<(Vec<Chunk>, Ending)>, Status> {
        let (mut chunks, mut room) = (Vec::new(), Room::new(most_bytes));
        loop {
            match self.0.await? {
                Step::Chunk(chunk, next) if room.holds(&chunk) => {
                    chunks.push(chunk);
                    self = next;
                }
                Step::Chunk(..) => return Ok(None),
                Step::End(ending) => return Ok(Some((chunks, *ending))),
            }
        }
    }
}

impl Room {
    fn new(bytes: usize) -> Self {
        Self { bytes, chunks: MOST_CHUNKS }
    }

    fn holds(&mut self, chunk: &Chunk) -> bool {
        let left = self.bytes.checked_sub(chunk.data.len()).zip(self.chunks.checked_sub(1));
        (self.bytes, self.chunks) = left.unwrap_or_default();
        left.is_some()
    }
}

impl Drop for Boarding {
    fn drop(&mut self) {
        // The chain may hold a run, which is dropped after the lock.
        let _start = self.flights.0.lock().remove(&self.key);
    }
}

#[tokio::test]
async fn identical_misses_run_once_and_wait_for_no_slow_client() {
    let chunk = Chunk { data: "a\n".into(), marks: vec![2, 0, 0, 0].into() };
    let pieces =
        [Piece::Chunk(chunk.clone()), Piece::Chunk(chunk.clone()), Piece::End(Box::default())];
    let (flights, key) = (Arc::new(Flights::default()), (Key::default(), 1));
    let start = || stream::iter(pieces.clone().map(Ok)).boxed();
    let later = || match flights.join(key, 9, || panic!("it ran again")) {
        Seat::Later(link) => link,
        Seat::First(_) => panic!("it ran again"),
    };
    let Seat::First(first) = flights.join(key, 9, start) else { panic!("it did not run") };
    // The first client has read nothing yet.
    assert_eq!(later().wait(9).await.unwrap().unwrap().0, [chunk.clone(), chunk]);
    assert!(later().wait(3).await.unwrap().is_none());
    assert_eq!(first.count().await, 3);
    assert!(matches!(flights.join(key, 9, start), Seat::First(_)));
    assert!(flights.0.lock().is_empty());
}
