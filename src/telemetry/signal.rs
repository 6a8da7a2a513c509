//! Whether traces or metrics are exported, and how the collector is reached.

use std::fs;

use anyhow::{Context, Result};
use opentelemetry_otlp::{WithExportConfig, WithTonicConfig};
use tonic::{
    Request,
    metadata::{AsciiMetadataKey, AsciiMetadataValue},
    transport::{Certificate, ClientTlsConfig, Identity},
};

use super::variables::{self, boolean, choice, choices, text};

/// `TRACES` or `METRICS`.
#[derive(Clone, Copy)]
pub(super) struct Signal(pub &'static str);

impl Signal {
    /// What `read` makes of the signal's own variable, or else of the common one.
    fn option<T>(self, name: &str, read: impl Fn(&str) -> Option<T>) -> Option<T> {
        read(&format!("OTEL_EXPORTER_OTLP_{}_{name}", self.0))
            .or_else(|| read(&format!("OTEL_EXPORTER_OTLP_{name}")))
    }

    pub fn is_wanted(self) -> bool {
        if boolean("OTEL_SDK_DISABLED") == Some(true) {
            return false;
        }
        match choices(&format!("OTEL_{}_EXPORTER", self.0), &["otlp", "none"]) {
            Some(exporters) => exporters.contains(&"otlp"),
            None => self.option("ENDPOINT", text).is_some(),
        }
    }

    /// The exporter reads these variables too, but it takes an empty one for a value.
    pub fn configure<B: WithExportConfig + WithTonicConfig>(self, mut builder: B) -> Result<B> {
        self.option("PROTOCOL", |name| {
            let advice =
                "Kakera exports only by gRPC, for which a collector's port is usually 4317";
            variables::parsed(name, advice, |it| it.eq_ignore_ascii_case("grpc").then_some(()))
        });
        self.option("COMPRESSION", |name| choice(name, &["none"]));
        if let Some(timeout) = self.option("TIMEOUT", variables::timeout) {
            builder = builder.with_timeout(timeout);
        }
        let headers = self.headers();
        builder = builder.with_interceptor(move |mut request: Request<()>| {
            for (key, value) in &headers {
                request.metadata_mut().insert(key, value.clone());
            }
            Ok(request)
        });
        let Some(mut url) = self.option("ENDPOINT", text) else { return Ok(builder) };
        if !url.contains("://") {
            let is_insecure = self.option("INSECURE", boolean) == Some(true);
            url.insert_str(0, if is_insecure { "http://" } else { "https://" });
        }
        if url.to_ascii_lowercase().starts_with("https://") {
            builder = builder.with_tls_config(self.tls()?);
        }
        Ok(builder.with_endpoint(url))
    }

    fn headers(self) -> Vec<(AsciiMetadataKey, AsciiMetadataValue)> {
        let pairs = self.option("HEADERS", variables::pairs).unwrap_or_default();
        let header = |(key, value): &(String, String)| key.parse().ok().zip(value.parse().ok());
        pairs.iter().filter_map(header).collect()
    }

    /// Left alone, the exporter would trust no authority at all.
    fn tls(self) -> Result<ClientTlsConfig> {
        let read = |variable: &str| {
            text(variable)
                .map(|path| fs::read(&path).with_context(|| format!("{variable} {path:?}")))
        };
        let file = |name| self.option(name, read).transpose();
        let mut tls = match file("CERTIFICATE")? {
            Some(authority) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((chain, key)) = file("CLIENT_CERTIFICATE")?.zip(file("CLIENT_KEY")?) {
            tls = tls.identity(Identity::from_pem(chain, key));
        }
        Ok(tls)
    }
}
