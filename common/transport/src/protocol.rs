//! The version of what servers say to each other. Each call to a node carries it, and so does each
//! answer, and either end refuses a version other than its own.

use std::{
    convert::Infallible,
    task::{Context, Poll},
};

use futures::future::{Either, MapOk, Ready, TryFutureExt, ready};
use http::{HeaderMap, HeaderName, Request, Response};
use tonic::{Code, Status, body::Body};
use tower::Service;

/// Raise it with any change to the `kakera.node.v1` protos, to the plans, tables and layouts that
/// they carry, or to what coordinators expect of each other in etcd.
pub const PROTOCOL: u32 = 2;

/// The protocol of servers that send no version.
pub const FIRST_PROTOCOL: u32 = 1;

const HEADER: HeaderName = HeaderName::from_static("kakera-protocol");

fn is_internal(request: &Request<Body>) -> bool {
    request.uri().path().starts_with("/kakera.node.")
}

fn version(headers: &HeaderMap) -> Option<u32> {
    headers.get(HEADER)?.to_str().ok()?.parse().ok()
}

fn agree(coordinator: u32, node: u32) -> Result<(), Status> {
    if coordinator == node {
        return Ok(());
    }
    let older = if coordinator < node { "coordinator" } else { "node" };
    Err(Status::failed_precondition(format!(
        "the coordinator speaks version {coordinator} of the internal protocol, and the node \
         version {node}; upgrade the {older}"
    )))
}

/// Gives a call to a node the version. Returns whether its answer must have one too.
pub(super) fn declare(request: &mut Request<Body>) -> bool {
    let is_internal = is_internal(request);
    if is_internal {
        request.headers_mut().insert(HEADER, PROTOCOL.into());
    }
    is_internal
}

/// Refuses a node's answer before any of it is read.
pub(super) fn check_answer(response: &Response<Body>) -> Result<(), Status> {
    // An error with no version may come from a proxy, or from a server that is no node.
    let has_failed = || {
        let code = response.headers().get(Status::GRPC_STATUS);
        !response.status().is_success()
            || code.is_some_and(|code| Code::from_bytes(code.as_bytes()) != Code::Ok)
    };
    match version(response.headers()) {
        None if has_failed() => Ok(()),
        node => agree(PROTOCOL, node.unwrap_or(FIRST_PROTOCOL)),
    }
}

/// The layer that refuses a coordinator's call before any of it is read.
#[derive(Clone)]
pub(super) struct Agree<S>(pub S);

type Finish = fn(Response<Body>) -> Response<Body>;

fn with_version(mut response: Response<Body>) -> Response<Body> {
    response.headers_mut().insert(HEADER, PROTOCOL.into());
    response
}

impl<S> Service<Request<Body>> for Agree<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Either<MapOk<S::Future, Finish>, Ready<Result<Response<Body>, Infallible>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        if !is_internal(&request) {
            return Either::Left(self.0.call(request).map_ok(std::convert::identity as Finish));
        }
        match agree(version(request.headers()).unwrap_or(FIRST_PROTOCOL), PROTOCOL) {
            Ok(()) => Either::Left(self.0.call(request).map_ok(with_version as Finish)),
            Err(status) => Either::Right(ready(Ok(with_version(status.into_http())))),
        }
    }
}
