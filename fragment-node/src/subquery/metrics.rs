//! The node's metrics.

use std::sync::Arc;

use opentelemetry::metrics::{Counter, UpDownCounter};

use super::pages::PageCache;

pub(super) struct Metrics {
    pub active: UpDownCounter<i64>,
    pub read_bytes: Counter<u64>,
}

impl Metrics {
    /// `None` unless metrics are exported.
    pub fn new(cache: &Arc<PageCache>) -> Option<Self> {
        let (meter, cache) = (&kakera_transport::metrics::export()?.meter, Arc::downgrade(cache));
        (meter.u64_observable_gauge("kakera.page_cache.size").with_unit("By"))
            .with_description("Decoded pages and extracts")
            .with_callback(move |to| {
                cache.upgrade().iter().for_each(|it| to.observe(it.bytes(), &[]))
            })
            .build();
        let active = meter.i64_up_down_counter("kakera.subqueries.active");
        let read_bytes = meter.u64_counter("kakera.page_cache.miss.size").with_unit("By");
        Some(Self {
            active: active.with_description("Subqueries in progress").build(),
            read_bytes: read_bytes.with_description("Stored pages that subqueries read").build(),
        })
    }
}
