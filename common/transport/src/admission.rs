//! Limits the calls in progress, and sheds the rest. tower's own limit would free a call's place
//! at the response's headers, before a query has done its work.

use std::{
    convert::Infallible,
    sync::{Arc, Weak},
    task::{Context, Poll},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use http::{Request, Response};
use opentelemetry::metrics::Counter;
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, timeout},
};
use tonic::{Status, body::Body};
use tower::{Service, ServiceExt};

use super::{
    deadline,
    health::is_health,
    link::is_any_stalled,
    stall::{Answer, Awaited, Held},
};
use crate::metrics;

/// A burst of short calls passes through in this time, and a client that retries at once is slowed.
const WAIT: Duration = Duration::from_millis(250);
const WAITING_PER_PLACE: usize = 4;
/// How long a client may stall its call while no other needs the place.
const MOST_STALL: Duration = Duration::from_secs(3600);
pub(super) const SWEEP_PAUSE: Duration = Duration::from_millis(250);
/// For this long after a call is shed, places count as needed.
const PRESSURE: Duration = Duration::from_secs(1);

pub(super) struct Gate {
    limit: usize,
    places: Arc<Semaphore>,
    /// More places, for while some of the others are held by calls that wait for a silent node.
    reserve: Arc<Semaphore>,
    queue: Semaphore,
    /// How long a client may stall its call while others are shed.
    pub patience: Duration,
    last_shed: Mutex<Option<Instant>>,
    answers: Mutex<Vec<Weak<Mutex<Held>>>>,
    shed: Option<Counter<u64>>,
}

impl Gate {
    pub fn new(limit: usize, patience: Duration) -> Arc<Self> {
        let limit = limit.min(Semaphore::MAX_PERMITS / WAITING_PER_PLACE);
        let places = Arc::new(Semaphore::new(limit));
        let reserve = Arc::new(Semaphore::new(limit / 2));
        let shed = metrics::export().map(|export| {
            let (places, reserve) = (places.clone(), reserve.clone());
            (export.meter.u64_observable_gauge("kakera.calls.active"))
                .with_description("Calls in progress")
                .with_callback(move |it| {
                    let free = places.available_permits() + reserve.available_permits();
                    it.observe((limit + limit / 2 - free) as u64, &[])
                })
                .build();
            let shed = export.meter.u64_counter("kakera.calls.shed");
            shed.with_description("Calls refused for want of a place").build()
        });
        let queue = Semaphore::new(limit * WAITING_PER_PLACE);
        let (last_shed, answers) = Default::default();
        Arc::new(Self { limit, places, reserve, queue, patience, last_shed, answers, shed })
    }

    fn free_place(&self) -> Option<OwnedSemaphorePermit> {
        let take = |places: &Arc<Semaphore>| places.clone().try_acquire_owned().ok();
        take(&self.places).or_else(|| is_any_stalled().then(|| take(&self.reserve))?)
    }

    async fn enter(&self) -> Result<OwnedSemaphorePermit, Status> {
        if let Some(place) = self.free_place() {
            return Ok(place);
        }
        if let Ok(_waiting) = self.queue.try_acquire()
            && let Ok(Ok(place)) = timeout(WAIT, self.places.clone().acquire_owned()).await
        {
            return Ok(place);
        }
        if let Some(place) = self.free_place() {
            return Ok(place);
        }
        *self.last_shed.lock() = Some(Instant::now());
        self.shed.iter().for_each(|shed| shed.add(1, &[]));
        Err(Status::resource_exhausted(format!(
            "the server is busy (--max-calls {}); the call was not started, so try again",
            self.limit
        )))
    }

    /// Ends a call that has been waiting on its client `since` then, if that is too long.
    pub fn bear(&self, since: Instant) -> Result<(), Status> {
        let stalled = since.elapsed();
        let is_needed = || self.last_shed.lock().is_some_and(|last| last.elapsed() < PRESSURE);
        let why = match stalled {
            _ if stalled >= MOST_STALL => "",
            _ if stalled >= self.patience && is_needed() => ", and other calls needed its place",
            _ => return Ok(()),
        };
        let seconds = stalled.as_secs();
        Err(Status::deadline_exceeded(format!("the client stalled the call for {seconds} s{why}")))
    }

    /// Ends overdue and stalled answers. Nothing polls an answer whose client does not read, so it
    /// cannot end itself.
    pub async fn sweep(&self) -> Infallible {
        loop {
            sleep(SWEEP_PAUSE).await;
            let mut live = Vec::new();
            self.answers.lock().retain(|held| held.upgrade().map(|it| live.push(it)).is_some());
            // One that is locked is at work.
            live.iter().filter_map(|held| held.try_lock()).for_each(|mut held| held.review(self));
        }
    }
}

#[derive(Clone)]
pub(super) struct Admit<S>(pub Arc<Gate>, pub S);

impl<S> Service<Request<Body>> for Admit<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>,
    S: Clone + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Self(gate, inner) = self.clone();
        if is_health(request.uri().path()) {
            return inner.oneshot(request).boxed();
        }
        let due = deadline::timeout(&request).and_then(|time| Instant::now().checked_add(time));
        Box::pin(async move {
            let place = match gate.enter().await {
                Ok(place) => place,
                Err(status) => return Ok(status.into_http()),
            };
            let request = request.map(|body| Body::new(Awaited::new(body, gate.clone())));
            Ok(inner.oneshot(request).await?.map(|body| {
                let held = Arc::new(Mutex::new(Held::new(body, place, due)));
                gate.answers.lock().push(Arc::downgrade(&held));
                Body::new(Answer(held))
            }))
        })
    }
}
