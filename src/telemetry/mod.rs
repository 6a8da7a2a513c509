//! Logs on standard error, and traces and metrics by OTLP.

mod export;
pub mod json;
mod signal;
mod variables;

use std::{
    collections::HashMap,
    io::{self, IsTerminal},
    time::Duration,
};

use anyhow::Result;
use kakera_transport::{conventions, conventions::Conventions};
use opentelemetry::{
    Context, global,
    propagation::{TextMapCompositePropagator, TextMapPropagator},
    trace::TraceContextExt,
};
use opentelemetry_sdk::{
    propagation::{BaggagePropagator, TraceContextPropagator},
    trace::SdkTracer,
};
use tracing::{Level, Metadata, field::Empty};
use tracing_subscriber::{
    EnvFilter,
    filter::{FilterExt, Targets, dynamic_filter_fn, filter_fn},
    fmt,
    prelude::*,
};

use crate::{
    args::serving::{LogFormat, Serving},
    report::{self, Usage},
};
use export::Exporters;
use variables::text as setting;

/// A collector that hangs holds up the exit for no longer than these.
const SERVER_LAST_EXPORT: Duration = Duration::from_secs(2);
const CLIENT_LAST_EXPORT: Duration = Duration::from_secs(1);

/// Sends the last spans and metrics when dropped.
pub struct Telemetry {
    exporters: Option<Exporters>,
    is_client: bool,
}

impl Telemetry {
    /// Spans are at INFO or below, so unless logs or traces ask for them they are never made.
    pub fn for_server(service: &'static str, serving: &Serving) -> Result<Self> {
        if serving.log_format == LogFormat::Json {
            json::choose();
        }
        choose_propagators();
        choose_conventions();
        let exporters = Exporters::start(service, true)?;
        let filter = setting("KAKERA_LOG").unwrap_or_else(|| "warn".into());
        install(&filter, exporters.as_ref().and_then(Exporters::tracer))?;
        Ok(Self { exporters, is_client: false })
    }

    /// A client logs only when it is asked to.
    pub fn for_client() -> Result<Self> {
        choose_propagators();
        choose_conventions();
        let exporters = Exporters::start("kakera-client", false)?;
        for warning in variables::take_warnings() {
            report::line(format_args!("warning: {warning}"));
        }
        let (filter, tracer) =
            (setting("KAKERA_LOG"), exporters.as_ref().and_then(Exporters::tracer));
        if filter.is_some() || tracer.is_some() {
            install(filter.as_deref().unwrap_or("off"), tracer)?;
        }
        Ok(Self { exporters, is_client: true })
    }

    /// A client's command is one span, in the trace that `TRACEPARENT` names if it is set.
    pub fn trace(&self, command: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
        if !self.is_client {
            return work();
        }
        let header = |name: &str| Some((name.to_lowercase(), setting(name)?));
        let headers: HashMap<_, _> =
            ["TRACEPARENT", "TRACESTATE", "BAGGAGE"].into_iter().filter_map(header).collect();
        let _caller = global::get_text_map_propagator(|it| it.extract(&headers)).attach();
        let span = tracing::info_span!(
            "command",
            otel.name = format!("kakera {command}"),
            otel.kind = "client",
            otel.status_code = Empty,
        );
        span.in_scope(work).inspect_err(|_| {
            span.record("otel.status_code", "error");
        })
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        if let Some(exporters) = self.exporters.take() {
            exporters.finish(if self.is_client { CLIENT_LAST_EXPORT } else { SERVER_LAST_EXPORT });
        }
    }
}

/// Logs what was wrong with a server's variables. Scripts read where it listens from the first line
/// on standard error, so this comes after that.
pub fn log_warnings() {
    variables::take_warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
}

fn choose_propagators() {
    let chosen = variables::choices("OTEL_PROPAGATORS", &["tracecontext", "baggage", "none"]);
    let has = |name| chosen.as_ref().is_none_or(|chosen| chosen.contains(&name));
    let mut propagators: Vec<Box<dyn TextMapPropagator + Send + Sync>> = Vec::new();
    if has("tracecontext") {
        propagators.push(Box::new(TraceContextPropagator::new()));
    }
    if has("baggage") {
        propagators.push(Box::new(BaggagePropagator::new()));
    }
    global::set_text_map_propagator(TextMapCompositePropagator::new(propagators));
}

/// The list's other words are for other kinds of instrumentation.
fn choose_conventions() {
    let list = setting("OTEL_SEMCONV_STABILITY_OPT_IN").unwrap_or_default();
    let has = |word| variables::items(&list).any(|item| item.eq_ignore_ascii_case(word));
    conventions::choose(match (has("rpc/dup"), has("rpc")) {
        (true, _) => Conventions::Both,
        (false, true) => Conventions::Stable,
        (false, false) => Conventions::Old,
    });
}

fn install(filter: &str, tracer: Option<SdkTracer>) -> Result<()> {
    let filter =
        EnvFilter::try_new(filter).map_err(|error| Usage(format!("KAKERA_LOG: {error}")))?;
    // HTTP/2's own detail shows headers, and so tokens.
    let is_safe = |it: &Metadata<'_>| !it.target().starts_with("h2") || *it.level() <= Level::INFO;
    let colour = io::stderr().is_terminal() && setting("NO_COLOR").is_none();
    let logs = fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    let logs = match json::is_chosen() {
        true => logs.with_ansi(false).event_format(json::Format).boxed(),
        false => logs.with_ansi(colour).boxed(),
    };
    let registry =
        tracing_subscriber::registry().with(logs.with_filter(filter.and(filter_fn(is_safe))));
    let Some(tracer) = tracer else { return Ok(registry.try_init()?) };
    // Only our own spans: exporting the exporter's would never end.
    let ours = Targets::new().with_target("kakera", Level::INFO);
    let traces = (tracing_opentelemetry::layer().with_tracer(tracer))
        .with_location(false)
        .with_threads(false)
        .with_target(false)
        .with_filter(ours.and(dynamic_filter_fn(|span, _| is_worth_tracing(span))));
    Ok(registry.with(traces).try_init()?)
}

/// Only a call, a command, a move or a repair starts a trace. The steps of other background work
/// would each be one of their own.
fn is_worth_tracing(span: &Metadata<'_>) -> bool {
    matches!(span.name(), "rpc" | "command" | "move")
        || span.target().starts_with("kakera_coordinator::placement::replicas")
        || Context::map_current(Context::has_active_span)
}
