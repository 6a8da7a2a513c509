//! Tower layers that last for a whole call. A plain middleware sees only the response's headers,
//! and a streaming call does most of its work after them.

use std::{
    convert::Infallible,
    marker::PhantomData,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body::Frame;
use tonic::{Status, body::Body, service::Routes};
use tower::{Service, ServiceBuilder, layer::layer_fn};

use super::{
    admission::{Admit, Gate},
    deadline::Deadline,
    direct::Split,
    panic::CatchPanic,
    protocol::Agree,
    tokens::{Authorize, Tokens},
    trace::Trace,
};

/// The layers of every server, outermost first.
pub(super) fn stack(
    routes: Routes,
    tokens: Option<Tokens>,
    gate: Option<Arc<Gate>>,
) -> impl Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>
+ Clone
+ Send
+ Sync {
    ServiceBuilder::new()
        .layer_fn(Wrapped::<Trace, _>::new)
        .option_layer(tokens.map(|tokens| layer_fn(move |inner| Authorize(tokens.clone(), inner))))
        .layer_fn(Agree)
        .layer_fn(Wrapped::<Deadline, _>::new)
        .option_layer(gate.map(|gate| layer_fn(move |inner| Admit(gate.clone(), inner))))
        .layer_fn(Wrapped::<CatchPanic, _>::new)
        .service(routes.prepare())
}

/// The frame that ends a response with `status`.
pub(super) fn last_frame(status: &Status) -> Result<Frame<Bytes>, Status> {
    let mut trailers = HeaderMap::new();
    status.add_header(&mut trailers).map(|()| Frame::trailers(trailers))
}

/// One call's state in one layer.
pub(super) trait Around: Send + Unpin + 'static {
    fn begin(request: &Request<Body>) -> Self;

    /// Surrounds each step of the call's work. An error ends the call, and drops the work.
    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Status>>;

    /// Sees the response's headers, and then its trailers.
    fn headers(&mut self, _headers: &mut HeaderMap) {}
}

pub(super) struct Wrapped<A, S> {
    inner: S,
    around: PhantomData<fn() -> A>,
}

impl<A, S> Wrapped<A, S> {
    fn new(inner: S) -> Self {
        Self { inner, around: PhantomData }
    }
}

impl<A, S: Clone> Clone for Wrapped<A, S> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone())
    }
}

impl<A: Around, S> Service<Request<Body>> for Wrapped<A, S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Unpin>,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Call<A, S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        Call { around: Some(A::begin(&request)), inner: self.inner.call(request) }
    }
}

/// A call up to its response's headers.
pub(super) struct Call<A, F> {
    around: Option<A>,
    inner: F,
}

impl<A: Around, F> Future for Call<A, F>
where
    F: Future<Output = Result<Response<Body>, Infallible>> + Unpin,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let Some(mut around) = this.around.take() else { return Poll::Pending };
        let mut response =
            match around.poll(context, |context| Pin::new(&mut this.inner).poll(context)) {
                Poll::Ready(Ok(Ok(response))) => response,
                Poll::Ready(Err(status)) => status.into_http(),
                Poll::Pending => {
                    this.around = Some(around);
                    return Poll::Pending;
                }
            };
        around.headers(response.headers_mut());
        Poll::Ready(Ok(response
            .map(|inner| Body::new(Rest { inner, around, split: Split::default(), ended: false }))))
    }
}

/// A call after its response's headers.
struct Rest<A> {
    inner: Body,
    around: A,
    split: Split,
    ended: bool,
}

impl<A: Around> http_body::Body for Rest<A> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Self { inner, around, split, ended } = self.get_mut();
        if *ended {
            return Poll::Ready(None);
        }
        let mut work = |context: &mut Context<'_>| Pin::new(&mut *inner).poll_frame(context);
        let step = if split.0 { work(context).map(Ok) } else { around.poll(context, work) };
        let mut frame = ready!(step).unwrap_or_else(|status| {
            *inner = Body::empty();
            Some(last_frame(&status))
        });
        split.follow(&frame);
        if let Some(Ok(frame)) = &mut frame
            && let Some(trailers) = frame.trailers_mut()
        {
            around.headers(trailers);
            *ended = true;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.ended || self.inner.is_end_stream()
    }
}
