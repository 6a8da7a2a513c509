//! The OTLP exporters, as the `OTEL_*` variables ask for them.

use std::{
    fs, process,
    sync::{
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
    time::Duration,
};

use anyhow::Result;
use kakera_transport::{metrics, metrics::Export};
use opentelemetry::{KeyValue, metrics::MeterProvider, trace::TracerProvider};
use opentelemetry_otlp::{MetricExporter, RetryPolicy, SpanExporter, WithTonicConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    metrics::{
        PeriodicReader, SdkMeterProvider, Temporality, data::ResourceMetrics,
        exporter::PushMetricExporter,
    },
    resource::TelemetryResourceDetector,
    trace::{
        self, BatchConfig, BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracer,
        SdkTracerProvider, SpanData, SpanLimits,
    },
};
use tokio::runtime::{self, Runtime};

use super::{
    signal::Signal,
    variables::{self, choice, interval, number, text},
};

/// The specification's defaults.
const METRIC_INTERVAL: Duration = Duration::from_secs(60);
const SPAN_INTERVAL: Duration = Duration::from_secs(5);
const QUEUED_SPANS: u64 = 2048;
const SPANS_PER_EXPORT: u64 = 512;
/// The queue is allocated whole at the start.
const MOST_QUEUED_SPANS: u64 = 1 << 18;

pub(super) struct Exporters {
    traces: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
    /// Its own, so that exports and calls never wait for each other.
    runtime: Runtime,
}

impl Exporters {
    /// `None` if nothing is to be exported. Only a server has metrics.
    pub fn start(service: &'static str, is_server: bool) -> Result<Option<Self>> {
        let (traces, metrics) = (Signal("TRACES"), Signal("METRICS"));
        let wanted = (traces.is_wanted(), is_server && metrics.is_wanted());
        if wanted == (false, false) {
            return Ok(None);
        }
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (entered, resource) = (runtime.enter(), resource(service));
        let traces = wanted.0.then(|| tracer_provider(traces, resource.clone(), is_server));
        let traces = traces.and_then(|provider| or_warn(provider, "traces"));
        let metrics = wanted.1.then(|| meter_provider(metrics, resource));
        let metrics = metrics.and_then(|provider| or_warn(provider, "metrics"));
        drop(entered);
        Ok(Some(Self { traces, metrics, runtime }))
    }

    pub fn tracer(&self) -> Option<SdkTracer> {
        self.traces.as_ref().map(|provider| provider.tracer("kakera"))
    }

    /// Sends what is left, but waits no longer than `patience`. Failures are logged as they happen.
    pub fn finish(self, patience: Duration) {
        let (running, ended) = mpsc::channel::<()>();
        let (traces, metrics, also_running) = (self.traces, self.metrics, running.clone());
        drop(thread::Builder::new().spawn(move || drop((traces.map(|it| it.shutdown()), running))));
        drop(thread::Builder::new().spawn(move || {
            drop((metrics.map(|it| it.shutdown()), also_running));
        }));
        let _ = ended.recv_timeout(patience);
        // An export that hangs still needs its timers, until the process ends.
        std::mem::forget(self.runtime);
    }
}

/// Telemetry that cannot be set up must not stop the program.
fn or_warn<T>(provider: Result<T>, what: &str) -> Option<T> {
    provider.inspect_err(|error| variables::warn(format!("no {what} are exported: {error:#}"))).ok()
}

fn tracer_provider(signal: Signal, resource: Resource, retries: bool) -> Result<SdkTracerProvider> {
    let mut builder = signal.configure(SpanExporter::builder().with_tonic())?;
    if !retries {
        builder = builder.with_retry_policy(RetryPolicy::disabled());
    }
    let batches = BatchSpanProcessor::builder(Logged::new(builder.build()?, "traces"));
    Ok(SdkTracerProvider::builder()
        .with_resource(resource)
        .with_sampler(sampler())
        .with_span_limits(span_limits())
        .with_span_processor(batches.with_batch_config(batching()).build())
        .build())
}

fn sampler() -> Sampler {
    const SAMPLERS: &[&str] = &[
        "always_on",
        "always_off",
        "traceidratio",
        "parentbased_always_on",
        "parentbased_always_off",
        "parentbased_traceidratio",
    ];
    let name = choice("OTEL_TRACES_SAMPLER", SAMPLERS).unwrap_or("parentbased_always_on");
    let ratio = || {
        let parse = |text: &str| text.parse().ok().filter(|it| (0.0..=1.0).contains(it));
        variables::parsed("OTEL_TRACES_SAMPLER_ARG", "write a number from 0 to 1", parse)
    };
    let root = match name.trim_start_matches("parentbased_") {
        "always_off" => Sampler::AlwaysOff,
        "traceidratio" => Sampler::TraceIdRatioBased(ratio().unwrap_or(1.0)),
        _ => Sampler::AlwaysOn,
    };
    if name.starts_with("parentbased_") { Sampler::ParentBased(Box::new(root)) } else { root }
}

fn span_limits() -> SpanLimits {
    const DEFAULT: u64 = 128;
    let attributes = number("OTEL_ATTRIBUTE_COUNT_LIMIT", 0).unwrap_or(DEFAULT);
    let limit = |name, default| number(name, 0).unwrap_or(default) as u32;
    SpanLimits {
        max_attributes_per_span: limit("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", attributes),
        max_attributes_per_event: limit("OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT", attributes),
        max_attributes_per_link: limit("OTEL_LINK_ATTRIBUTE_COUNT_LIMIT", attributes),
        max_events_per_span: limit("OTEL_SPAN_EVENT_COUNT_LIMIT", DEFAULT),
        max_links_per_span: limit("OTEL_SPAN_LINK_COUNT_LIMIT", DEFAULT),
    }
}

fn batching() -> BatchConfig {
    let queue = number("OTEL_BSP_MAX_QUEUE_SIZE", 1).unwrap_or(QUEUED_SPANS).min(MOST_QUEUED_SPANS);
    let batch = number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1).unwrap_or(SPANS_PER_EXPORT);
    BatchConfigBuilder::default()
        .with_max_queue_size(queue as usize)
        .with_max_export_batch_size(batch.min(queue) as usize)
        .with_scheduled_delay(interval("OTEL_BSP_SCHEDULE_DELAY").unwrap_or(SPAN_INTERVAL))
        .build()
}

fn meter_provider(signal: Signal, resource: Resource) -> Result<SdkMeterProvider> {
    const PREFERENCE: &str = "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE";
    let temporality = match choice(PREFERENCE, &["cumulative", "delta", "lowmemory"]) {
        Some("delta") => Temporality::Delta,
        Some("lowmemory") => Temporality::LowMemory,
        _ => Temporality::Cumulative,
    };
    let builder = MetricExporter::builder().with_temporality(temporality).with_tonic();
    let exporter = Logged::new(signal.configure(builder)?.build()?, "metrics");
    let interval = interval("OTEL_METRIC_EXPORT_INTERVAL").unwrap_or(METRIC_INTERVAL);
    let reader = PeriodicReader::builder(exporter).with_interval(interval).build();
    let provider = SdkMeterProvider::builder().with_resource(resource).with_reader(reader).build();
    metrics::enable(Export { meter: provider.meter("kakera"), interval });
    Ok(provider)
}

/// Each later source overrides the earlier.
fn resource(service: &'static str) -> Resource {
    let host = text("HOSTNAME").or_else(|| fs::read_to_string("/etc/hostname").ok());
    let instance = format!("{}-{}", host.as_deref().map_or("process", str::trim), process::id());
    let given = variables::pairs("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    Resource::builder_empty()
        .with_service_name(service)
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
        .with_attribute(KeyValue::new("service.instance.id", instance))
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_attributes(given.into_iter().map(|(key, value)| KeyValue::new(key, value)))
        .with_attributes(text("OTEL_SERVICE_NAME").map(|it| KeyValue::new("service.name", it)))
        .build()
}

/// Logs the first of each run of failures.
#[derive(Debug)]
struct Logged<E> {
    exporter: E,
    what: &'static str,
    is_failing: AtomicBool,
}

impl<E> Logged<E> {
    fn new(exporter: E, what: &'static str) -> Self {
        Self { exporter, what, is_failing: AtomicBool::new(false) }
    }

    fn note(&self, outcome: OTelSdkResult) -> OTelSdkResult {
        match (&outcome, self.is_failing.swap(outcome.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::warn!(%error, "cannot export {}", self.what),
            (Ok(()), true) => tracing::info!("{} are exported again", self.what),
            _ => {}
        }
        outcome
    }
}

impl trace::SpanExporter for Logged<SpanExporter> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.note(self.exporter.export(batch).await)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

impl PushMetricExporter for Logged<MetricExporter> {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        self.note(self.exporter.export(metrics).await)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.exporter.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.exporter.temporality()
    }
}
