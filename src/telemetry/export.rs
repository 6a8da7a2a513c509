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

use anyhow::{Context, Result};
use kakera_transport::{metrics, metrics::Export};
use opentelemetry::{KeyValue, metrics::MeterProvider, trace::TracerProvider};
use opentelemetry_otlp::{MetricExporter, RetryPolicy, SpanExporter, WithTonicConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    metrics::{SdkMeterProvider, Temporality, data::ResourceMetrics, exporter::PushMetricExporter},
    resource::{EnvResourceDetector, TelemetryResourceDetector},
    trace::{self, SdkTracer, SdkTracerProvider, SpanData},
};
use tokio::runtime::{self, Runtime};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use super::setting;
use crate::report::Usage;

const METRIC_INTERVAL: Duration = Duration::from_secs(60);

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
        let wanted = (traces.is_wanted()?, is_server && metrics.is_wanted()?);
        if wanted == (false, false) {
            return Ok(None);
        }
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (entered, resource) = (runtime.enter(), resource(service));
        let traces = wanted.0.then(|| tracer_provider(traces, resource.clone(), is_server));
        let traces = traces.transpose().context("cannot export traces")?;
        let metrics = wanted.1.then(|| meter_provider(metrics, resource));
        let metrics = metrics.transpose().context("cannot export metrics")?;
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

fn tracer_provider(signal: Signal, resource: Resource, retries: bool) -> Result<SdkTracerProvider> {
    let mut builder = signal.secure(SpanExporter::builder().with_tonic())?;
    if !retries {
        builder = builder.with_retry_policy(RetryPolicy::disabled());
    }
    let exporter = Logged::new(builder.build()?, "traces");
    Ok(SdkTracerProvider::builder().with_resource(resource).with_batch_exporter(exporter).build())
}

fn meter_provider(signal: Signal, resource: Resource) -> Result<SdkMeterProvider> {
    let exporter = signal.secure(MetricExporter::builder().with_tonic())?.build()?;
    let builder = SdkMeterProvider::builder().with_resource(resource);
    let provider = builder.with_periodic_exporter(Logged::new(exporter, "metrics")).build();
    let millis = setting("OTEL_METRIC_EXPORT_INTERVAL").and_then(|text| text.parse().ok());
    let interval = millis.map_or(METRIC_INTERVAL, Duration::from_millis);
    metrics::enable(Export { meter: provider.meter("kakera"), interval });
    Ok(provider)
}

/// Each later source overrides the earlier.
fn resource(service: &'static str) -> Resource {
    let host = setting("HOSTNAME").or_else(|| fs::read_to_string("/etc/hostname").ok());
    let instance = format!("{}-{}", host.as_deref().map_or("process", str::trim), process::id());
    Resource::builder_empty()
        .with_service_name(service)
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
        .with_attribute(KeyValue::new("service.instance.id", instance))
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_detector(Box::new(EnvResourceDetector::new()))
        .with_attributes(setting("OTEL_SERVICE_NAME").map(|it| KeyValue::new("service.name", it)))
        .build()
}

/// `TRACES` or `METRICS`.
#[derive(Clone, Copy)]
struct Signal(&'static str);

impl Signal {
    /// The signal's own variable or else the common one, with its value.
    fn option(self, name: &str) -> Option<(String, String)> {
        [format!("OTEL_EXPORTER_OTLP_{}_{name}", self.0), format!("OTEL_EXPORTER_OTLP_{name}")]
            .into_iter()
            .find_map(|variable| setting(&variable).map(|value| (variable, value)))
    }

    fn is_wanted(self) -> Result<bool, Usage> {
        if setting("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
            return Ok(false);
        }
        let variable = format!("OTEL_{}_EXPORTER", self.0);
        let is_wanted = match setting(&variable).map(|value| value.to_lowercase()).as_deref() {
            None => self.option("ENDPOINT").is_some(),
            Some("otlp") => true,
            Some("none") => false,
            Some(other) => {
                return Err(Usage(format!("{variable} is {other:?}; write otlp or none")));
            }
        };
        match self.option("PROTOCOL") {
            Some((variable, protocol)) if is_wanted && !protocol.eq_ignore_ascii_case("grpc") => {
                Err(Usage(format!(
                    "{variable} is {protocol:?}, and Kakera exports only by gRPC; write grpc, and \
                     give the collector's gRPC port, which is usually 4317"
                )))
            }
            _ => Ok(is_wanted),
        }
    }

    /// Left alone, the exporter would trust no authority at all.
    fn secure<B: WithTonicConfig>(self, builder: B) -> Result<B> {
        let is_insecure =
            self.option("INSECURE").is_some_and(|it| it.1.eq_ignore_ascii_case("true"));
        let has_tls = self.option("ENDPOINT").is_some_and(|(_, url)| match url.split_once("://") {
            Some((scheme, _)) => scheme.eq_ignore_ascii_case("https"),
            None => !is_insecure,
        });
        if !has_tls {
            return Ok(builder);
        }
        let read = |(variable, path): (String, String)| {
            fs::read(&path).with_context(|| format!("{variable} {path:?}"))
        };
        let file = |name| self.option(name).map(read).transpose();
        let mut tls = match file("CERTIFICATE")? {
            Some(authority) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((chain, key)) = file("CLIENT_CERTIFICATE")?.zip(file("CLIENT_KEY")?) {
            tls = tls.identity(Identity::from_pem(chain, key));
        }
        Ok(builder.with_tls_config(tls))
    }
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
