//! The names that calls have in traces and metrics. OpenTelemetry has renamed its attributes for
//! RPC, and asks that a program keep the names it had until its user opts in to the stable ones.

use std::{
    collections::HashSet,
    sync::{Arc, LazyLock, OnceLock},
    time::Duration,
};

use http::Uri;
use opentelemetry::{KeyValue, metrics::Histogram};
use prost::Message;
use prost_types::FileDescriptorSet;
use tonic::Code;
use tracing::{Span, field::Empty};

use crate::metrics;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Conventions {
    #[default]
    Old,
    Stable,
    Both,
}

static CHOSEN: OnceLock<Conventions> = OnceLock::new();

/// Must come before the first call. Only the first choice counts.
pub fn choose(conventions: Conventions) {
    let _ = CHOSEN.set(conventions);
}

fn has_old() -> bool {
    CHOSEN.get() != Some(&Conventions::Stable)
}

fn has_stable() -> bool {
    matches!(CHOSEN.get(), Some(Conventions::Stable | Conventions::Both))
}

/// Stands for a method that the server does not have. Callers must not be able to make up labels.
const OTHER: &str = "_OTHER";

static METHODS: LazyLock<HashSet<Arc<str>>> = LazyLock::new(|| {
    let sets = [kakera_proto::DESCRIPTORS, kakera_proto::NODE_DESCRIPTORS];
    let mut methods = HashSet::new();
    for file in sets.into_iter().flat_map(FileDescriptorSet::decode).flat_map(|set| set.file) {
        for service in &file.service {
            let name = |method| format!("{}.{}/{method}", file.package(), service.name()).into();
            methods.extend(service.method.iter().map(|method| name(method.name())));
        }
    }
    methods
});

/// The span of a call that a server has received.
pub(super) fn span(method: &str, uri: &Uri) -> Span {
    let is_other = has_stable() && !METHODS.contains(method);
    let span = tracing::info_span!(
        "rpc",
        otel.name = if is_other { "grpc" } else { method },
        otel.kind = "server",
        otel.status_code = Empty,
        rpc.system = has_old().then_some("grpc"),
        rpc.grpc.status_code = Empty,
        rpc.system.name = has_stable().then_some("grpc"),
        rpc.method = has_stable().then_some(if is_other { OTHER } else { method }),
        rpc.method_original = is_other.then_some(method),
        rpc.status_code = Empty,
        "error.type" = Empty,
        server.address = Empty,
        server.port = Empty,
    );
    if has_stable() {
        span.record("server.address", uri.host().map(|host| host.trim_matches(['[', ']'])));
        span.record("server.port", uri.port_u16().map(i64::from));
    }
    span
}

pub(super) fn end_span(span: &Span, code: Code) {
    if has_old() {
        span.record("rpc.grpc.status_code", code as i32);
    }
    if has_stable() {
        span.record("rpc.status_code", name(code));
        span.record("error.type", is_error(code).then(|| name(code)));
    }
    if is_error(code) {
        span.record("otel.status_code", "error");
    }
}

/// The histograms of calls.
pub(super) struct Meters {
    old: Option<Histogram<f64>>,
    stable: Option<Histogram<f64>>,
}

/// `None` unless metrics are exported.
pub(super) static METERS: LazyLock<Option<Meters>> = LazyLock::new(|| {
    let export = metrics::export()?;
    let histogram = |name| export.latency(name, "Calls, to their last byte");
    Some(Meters {
        old: has_old().then(|| histogram("kakera.rpc.duration")),
        stable: has_stable().then(|| histogram("rpc.server.call.duration")),
    })
});

impl Meters {
    /// `None` for a method that the server does not have.
    pub fn label(&self, method: &str) -> Option<Arc<str>> {
        METHODS.get(method).cloned()
    }

    pub fn record(&self, method: Option<Arc<str>>, code: Code, duration: Duration) {
        let method = |other: &str| {
            KeyValue::new("rpc.method", method.clone().unwrap_or_else(|| other.into()))
        };
        if let Some(histogram) = &self.old {
            let labels = [method("other"), KeyValue::new("rpc.grpc.status_code", code as i64)];
            histogram.record(duration.as_secs_f64(), &labels);
        }
        if let Some(histogram) = &self.stable {
            let labels = [
                KeyValue::new("rpc.system.name", "grpc"),
                method(OTHER),
                KeyValue::new("rpc.status_code", name(code)),
                KeyValue::new("error.type", name(code)),
            ];
            let count = labels.len() - usize::from(!is_error(code));
            histogram.record(duration.as_secs_f64(), &labels[..count]);
        }
    }
}

/// The codes that OpenTelemetry counts against a server.
fn is_error(code: Code) -> bool {
    use Code::{DataLoss, DeadlineExceeded, Internal, Unavailable, Unimplemented, Unknown};
    matches!(code, DataLoss | DeadlineExceeded | Internal | Unavailable | Unimplemented | Unknown)
}

fn name(code: Code) -> &'static str {
    match code {
        Code::Ok => "OK",
        Code::Cancelled => "CANCELLED",
        Code::Unknown => "UNKNOWN",
        Code::InvalidArgument => "INVALID_ARGUMENT",
        Code::DeadlineExceeded => "DEADLINE_EXCEEDED",
        Code::NotFound => "NOT_FOUND",
        Code::AlreadyExists => "ALREADY_EXISTS",
        Code::PermissionDenied => "PERMISSION_DENIED",
        Code::ResourceExhausted => "RESOURCE_EXHAUSTED",
        Code::FailedPrecondition => "FAILED_PRECONDITION",
        Code::Aborted => "ABORTED",
        Code::OutOfRange => "OUT_OF_RANGE",
        Code::Unimplemented => "UNIMPLEMENTED",
        Code::Internal => "INTERNAL",
        Code::Unavailable => "UNAVAILABLE",
        Code::DataLoss => "DATA_LOSS",
        Code::Unauthenticated => "UNAUTHENTICATED",
    }
}
