//! A span and a measurement for each call, and the last word on the status that it ends with.

use std::{
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::{
    global,
    propagation::{Extractor, Injector},
    trace::TraceContextExt,
};
use tonic::{Code, Status, body::Body};
use tracing::Span;

use super::{
    conventions::{self, METERS, Meters},
    health::is_health,
    layer::Around,
};

/// Clients drop a status whose headers pass 8 KiB, and percent-encoding may triple a message.
const MESSAGE_BYTES: usize = 2400;
const NODE_PACKAGE: &str = "kakera.node.v1.";
const PROBE: &str = "kakera.node.v1.StorageService/Identify";

pub(super) struct Trace {
    span: Span,
    /// It reaches the logs and the nodes even if this process exports nothing.
    caller: Option<opentelemetry::Context>,
    measuring: Option<(&'static Meters, Option<Arc<str>>, Instant)>,
    code: Option<Code>,
}

impl Trace {
    fn within<T>(&self, work: impl FnOnce() -> T) -> T {
        let _caller = self.caller.clone().map(opentelemetry::Context::attach);
        self.span.in_scope(work)
    }
}

impl Around for Trace {
    fn begin(request: &http::Request<Body>) -> Self {
        let (path, headers) = (request.uri().path(), request.headers());
        let method = path.trim_start_matches('/');
        if is_health(path) || method == PROBE {
            return Self { span: Span::none(), caller: None, measuring: None, code: None };
        }
        let caller = (headers.contains_key("traceparent"))
            .then(|| global::get_text_map_propagator(|it| it.extract(&Headers(headers))));
        let _caller = caller.clone().map(opentelemetry::Context::attach);
        // A node's call that belongs to no trace is the coordinator's housekeeping.
        let span = match method.starts_with(NODE_PACKAGE) && !is_tracing() {
            true => Span::none(),
            false => conventions::span(method, request.uri()),
        };
        let measuring =
            METERS.as_ref().map(|meters| (meters, meters.label(method), Instant::now()));
        Self { span, caller, measuring, code: None }
    }

    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Status>> {
        self.within(|| work(context).map(Ok))
    }

    fn headers(&mut self, headers: &mut HeaderMap) {
        let Some(code) = headers.get(Status::GRPC_STATUS) else { return };
        let code = Code::from_bytes(code.as_bytes());
        self.code = Some(code);
        if code == Code::Ok {
            return;
        }
        let Some(status) = Status::from_header_map(headers) else { return };
        let cause = status.message();
        self.within(|| match code {
            Code::Internal | Code::DataLoss => tracing::warn!(?code, cause, "call failed"),
            _ => tracing::debug!(?code, cause, "call failed"),
        });
        if cause.len() > MESSAGE_BYTES {
            // The start says where, and the end often says why.
            let start = &cause[..cause.floor_char_boundary(MESSAGE_BYTES / 2)];
            let end = &cause[cause.ceil_char_boundary(cause.len() - MESSAGE_BYTES / 2)..];
            // On failure the long message stays.
            let _ = Status::new(code, format!("{start} ... {end}")).add_header(headers);
        }
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        let code = self.code.unwrap_or(Code::Cancelled);
        // An exported span ends when it was last left.
        let _entered = self.span.enter();
        conventions::end_span(&self.span, code);
        if let Some((meters, method, started)) = self.measuring.take() {
            meters.record(method, code, started.elapsed());
        }
    }
}

fn is_tracing() -> bool {
    opentelemetry::Context::map_current(|context| context.span().span_context().is_valid())
}

/// Makes an outgoing call a part of the current trace.
pub(super) fn propagate(headers: &mut HeaderMap) {
    if is_tracing() {
        global::get_text_map_propagator(|it| it.inject(&mut Headers(&mut *headers)));
    }
}

struct Headers<T>(T);

impl Extractor for Headers<&HeaderMap> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(HeaderName::as_str).collect()
    }
}

impl Injector for Headers<&mut HeaderMap> {
    fn set(&mut self, key: &str, value: String) {
        if let (Ok(key), Ok(value)) = (HeaderName::try_from(key), HeaderValue::try_from(value))
            && !value.is_empty()
        {
            self.0.insert(key, value);
        }
    }
}
