//! Where this process's metrics go. With nowhere to go they are not measured at all.

use std::{sync::OnceLock, time::Duration};

use opentelemetry::metrics::{Histogram, Meter};

pub struct Export {
    pub meter: Meter,
    /// The time between two exports.
    pub interval: Duration,
}

static EXPORT: OnceLock<Export> = OnceLock::new();

/// Must come before a node or a coordinator opens. Only the first call counts.
pub fn enable(export: Export) {
    let _ = EXPORT.set(export);
}

pub fn export() -> Option<&'static Export> {
    EXPORT.get()
}

impl Export {
    /// A histogram of seconds, from a cache hit to a large load.
    pub fn latency(&self, name: &'static str, description: &'static str) -> Histogram<f64> {
        let bounds = vec![
            0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
            2.5, 5.0, 10.0, 30.0, 60.0, 300.0,
        ];
        let histogram = self.meter.f64_histogram(name).with_description(description);
        histogram.with_unit("s").with_boundaries(bounds).build()
    }
}
