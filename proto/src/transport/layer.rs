//! Tower layers that last for a whole call. A plain middleware sees only the response's headers,
//! and a streaming call does most of its work after them.

use std::{
    convert::Infallible,
    marker::PhantomData,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body::Frame;
use tonic::{Status, body::Body, service::Routes};
use tower::{Service, ServiceBuilder};

use super::{deadline::Deadline, panic::CatchPanic, trace::Trace};

/// The layers of every server, outermost first.
pub(super) fn stack(
    routes: Routes,
) -> Wrapped<Trace, Wrapped<Deadline, Wrapped<CatchPanic, Routes>>> {
    ServiceBuilder::new()
        .layer_fn(Wrapped::new)
        .layer_fn(Wrapped::new)
        .layer_fn(Wrapped::new)
        .service(routes.prepare())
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
        Poll::Ready(Ok(response.map(|inner| Body::new(Rest { inner, around, ended: false }))))
    }
}

/// A call after its response's headers.
struct Rest<A> {
    inner: Body,
    around: A,
    ended: bool,
}

impl<A: Around> http_body::Body for Rest<A> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Self { inner, around, ended } = self.get_mut();
        if *ended {
            return Poll::Ready(None);
        }
        let step = around.poll(context, |context| Pin::new(&mut *inner).poll_frame(context));
        let mut frame = ready!(step).unwrap_or_else(|status| {
            *inner = Body::empty();
            let mut trailers = HeaderMap::new();
            Some(status.add_header(&mut trailers).map(|()| Frame::trailers(trailers)))
        });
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
