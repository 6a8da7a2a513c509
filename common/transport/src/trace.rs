//! A span and a measurement for each call, and the last word on the status that it ends with.

use std::{
    collections::HashSet,
    sync::{Arc, LazyLock},
    task::{Context, Poll},
    time::Instant,
};

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::{
    KeyValue, global,
    metrics::Histogram,
    propagation::{Extractor, Injector},
    trace::TraceContextExt,
};
use prost::Message;
use prost_types::FileDescriptorSet;
use tonic::{Code, Status, body::Body};
use tracing::{Span, field::Empty};

use super::{health::is_health, layer::Around};
use crate::metrics;

/// Clients drop a status whose headers pass 8 KiB, and percent-encoding may triple a message.
const MESSAGE_BYTES: usize = 2400;
const NODE_PACKAGE: &str = "kakera.node.v1.";
const PROBE: &str = "kakera.node.v1.StorageService/Identify";

pub(super) struct Trace {
    span: Span,
    /// It reaches the logs and the nodes even if this process exports nothing.
    caller: Option<opentelemetry::Context>,
    measuring: Option<(&'static Meters, Arc<str>, Instant)>,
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
            false => tracing::info_span!(
                "rpc",
                otel.name = method,
                otel.kind = "server",
                otel.status_code = Empty,
                rpc.system = "grpc",
                rpc.grpc.status_code = Empty,
            ),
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
        use Code::{DataLoss, DeadlineExceeded, Internal, Unavailable, Unimplemented, Unknown};
        let code = self.code.unwrap_or(Code::Cancelled);
        // An exported span ends when it was last left.
        let _entered = self.span.enter();
        self.span.record("rpc.grpc.status_code", code as i32);
        // The codes that OpenTelemetry counts against a server.
        if let DataLoss | DeadlineExceeded | Internal | Unavailable | Unimplemented | Unknown = code
        {
            self.span.record("otel.status_code", "error");
        }
        if let Some((meters, method, started)) = self.measuring.take() {
            let labels = [
                KeyValue::new("rpc.method", method),
                KeyValue::new("rpc.grpc.status_code", code as i64),
            ];
            meters.duration.record(started.elapsed().as_secs_f64(), &labels);
        }
    }
}

struct Meters {
    duration: Histogram<f64>,
    methods: HashSet<Arc<str>>,
}

static METERS: LazyLock<Option<Meters>> = LazyLock::new(|| {
    let duration = metrics::export()?.latency("kakera.rpc.duration", "Calls, to their last byte");
    let internal = ["Write", "Read", "Verify", "Delete"].map(|it| format!("StorageService/{it}"));
    let internal = internal.into_iter().chain(
        ["SubqueryService/Execute", "RangeService/Run", "RangeService/Fetch"].map(str::to_owned),
    );
    let mut methods: HashSet<_> = internal.map(|it| format!("{NODE_PACKAGE}{it}").into()).collect();
    for file in FileDescriptorSet::decode(kakera_proto::DESCRIPTORS).ok()?.file {
        for service in &file.service {
            let name = |method| format!("{}.{}/{method}", file.package(), service.name()).into();
            methods.extend(service.method.iter().map(|method| name(method.name())));
        }
    }
    Some(Meters { duration, methods })
});

impl Meters {
    /// Callers must not be able to make up labels.
    fn label(&self, method: &str) -> Arc<str> {
        self.methods.get(method).cloned().unwrap_or_else(|| "other".into())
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
