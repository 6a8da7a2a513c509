//! Notices a client that has stopped reading its answer, or sending its request.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures::{FutureExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use parking_lot::Mutex;
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{Instant, Sleep, sleep},
};
use tonic::{Status, body::Body};

use super::{
    admission::{Gate, SWEEP_PAUSE},
    deadline,
    direct::Split,
    layer::last_frame,
};

type Polled = Poll<Option<Result<Frame<Bytes>, Status>>>;

/// All that an answer holds on to, where the sweep can reach it.
pub(super) struct Held {
    body: Body,
    /// `None` once it has been ended.
    place: Option<OwnedSemaphorePermit>,
    due: Option<Instant>,
    /// Since when the next step has been the client's.
    unread: Option<Instant>,
    split: Split,
}

impl Held {
    pub fn new(body: Body, place: OwnedSemaphorePermit, due: Option<Instant>) -> Self {
        Self {
            body,
            place: Some(place),
            due,
            unread: Some(Instant::now()),
            split: Split::default(),
        }
    }

    pub fn review(&mut self, gate: &Gate) {
        let Some(since) = self.unread.filter(|_| self.place.is_some()) else { return };
        if self.due.is_some_and(|due| due <= Instant::now()) {
            self.end(&deadline::exceeded());
        } else if let Err(status) = gate.bear(since) {
            self.end(&status);
        }
    }

    /// Dropping the body cancels its subqueries, and frees its snapshot and buffers.
    fn end(&mut self, status: &Status) {
        let rest = self.split.0.then(|| self.body.frame().now_or_never()).flatten().flatten();
        let frames: Vec<_> = rest.into_iter().chain([last_frame(status)]).collect();
        (self.body, self.place) = (Body::new(StreamBody::new(stream::iter(frames))), None);
    }
}

pub(super) struct Answer(pub Arc<Mutex<Held>>);

impl http_body::Body for Answer {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled {
        let mut held = self.0.lock();
        held.unread = None;
        let frame = ready!(Pin::new(&mut held.body).poll_frame(context));
        held.unread = Some(Instant::now());
        held.split.follow(&frame);
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.lock().body.is_end_stream()
    }
}

/// A request that fails if its next part is too long in coming.
pub(super) struct Awaited {
    body: Body,
    gate: Arc<Gate>,
    waiting: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl Awaited {
    pub fn new(body: Body, gate: Arc<Gate>) -> Self {
        Self { body, gate, waiting: None }
    }
}

impl http_body::Body for Awaited {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled {
        let Self { body, gate, waiting } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(context) {
            *waiting = None;
            return Poll::Ready(frame);
        }
        let (since, timer) =
            waiting.get_or_insert_with(|| (Instant::now(), Box::pin(sleep(gate.patience))));
        loop {
            ready!(timer.as_mut().poll(context));
            gate.bear(*since)?;
            timer.as_mut().reset(Instant::now() + SWEEP_PAUSE);
        }
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
