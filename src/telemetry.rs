//! Logs on standard error, and traces by OTLP.

use std::{
    env,
    io::{self, IsTerminal},
    time::Duration,
};

use anyhow::{Context, Result};
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::SpanExporter;
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};
use tracing::Level;
use tracing_subscriber::{EnvFilter, filter::Targets, fmt, prelude::*};

use crate::report::Usage;

/// A collector that is down holds up the exit for no longer than this.
const LAST_EXPORT: Duration = Duration::from_secs(2);

/// Sends the last spans when dropped, which must happen while the runtime runs.
pub struct Telemetry(Option<SdkTracerProvider>);

impl Telemetry {
    /// Spans are at INFO or below, so unless logs or traces ask for them they are never made.
    pub fn for_server(service: &'static str) -> Result<Self> {
        let provider =
            setting("OTEL_EXPORTER_OTLP_ENDPOINT").map(|_| provider(service)).transpose()?;
        install(&setting("KAKERA_LOG").unwrap_or_else(|| "warn".into()), provider.as_ref())?;
        Ok(Self(provider))
    }

    /// A client logs only when it is asked to.
    pub fn for_client() -> Result<()> {
        setting("KAKERA_LOG").map_or(Ok(()), |filter| install(&filter, None))
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.take().map(|p| p.shutdown_with_timeout(LAST_EXPORT)) {
            tracing::warn!(%error, "the last spans were not exported");
        }
    }
}

fn install(filter: &str, provider: Option<&SdkTracerProvider>) -> Result<()> {
    let filter =
        EnvFilter::try_new(filter).map_err(|error| Usage(format!("KAKERA_LOG: {error}")))?;
    let colour = io::stderr().is_terminal() && setting("NO_COLOR").is_none();
    let logs = fmt::layer().with_writer(io::stderr).with_ansi(colour).log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(logs.with_filter(filter));
    let Some(provider) = provider else { return Ok(registry.try_init()?) };
    // Only our own spans: exporting the exporter's would never end.
    let ours = Targets::new().with_target("kakera", Level::INFO);
    let traces = tracing_opentelemetry::layer().with_tracer(provider.tracer("kakera"));
    Ok(registry.with(traces.with_filter(ours)).try_init()?)
}

fn provider(service: &'static str) -> Result<SdkTracerProvider> {
    let exporter = SpanExporter::builder()
        .with_tonic()
        .build()
        .context("cannot export traces to OTEL_EXPORTER_OTLP_ENDPOINT")?;
    let name = setting("OTEL_SERVICE_NAME").unwrap_or_else(|| service.into());
    let resource = Resource::builder().with_service_name(name).build();
    Ok(SdkTracerProvider::builder().with_resource(resource).with_batch_exporter(exporter).build())
}

fn setting(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}
