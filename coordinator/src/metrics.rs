//! The coordinator's metrics.

use std::{sync::Arc, time::Duration};

use kakera_proto::v1::{CacheOutcome, DescribeClusterResponse, NodeStatus, QueryStats};
use kakera_transport::{metrics, metrics::Export};
use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, Counter, Histogram},
};
use parking_lot::Mutex;

use crate::{Shared, placement::replicas};

/// The gauges are read as often as they are exported, within these bounds.
const LEAST_PAUSE: Duration = Duration::from_millis(500);
const MOST_PAUSE: Duration = Duration::from_secs(15);

/// Empty unless metrics are exported.
pub(crate) struct Metrics(Option<Instruments>);

struct Instruments {
    duration: Histogram<f64>,
    result_bytes: Counter<u64>,
    node_bytes: Counter<u64>,
    accesses: Counter<u64>,
    failovers: Counter<u64>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self(metrics::export().map(|export| {
            let counter = |name: &'static str, unit: &'static str, text: &'static str| {
                export.meter.u64_counter(name).with_unit(unit).with_description(text).build()
            };
            Instruments {
                duration: export.latency("kakera.query.duration", "Queries that were answered"),
                result_bytes: counter("kakera.query.result.size", "By", "Items sent to clients"),
                node_bytes: counter("kakera.query.transfer.size", "By", "Traffic with the nodes"),
                accesses: counter("kakera.fragment.accesses", "", "Queries that read a fragment"),
                failovers: counter("kakera.replica.failovers", "", "Subqueries that changed node"),
            }
        }))
    }
}

impl Metrics {
    /// A query was answered.
    pub fn query(&self, collection: &str, stats: &QueryStats) {
        let Some(instruments) = &self.0 else { return };
        let outcome = match stats.cache() {
            CacheOutcome::Off => "off",
            CacheOutcome::Miss => "miss",
            CacheOutcome::Exact => "exact",
            CacheOutcome::Contained => "contained",
            CacheOutcome::Partial => "partial",
        };
        let collection = KeyValue::new("collection", Arc::<str>::from(collection));
        let mut labels = [collection, KeyValue::new("cache", outcome)];
        instruments.duration.record(stats.micros as f64 / 1e6, &labels);
        instruments.result_bytes.add(stats.result_bytes, &labels[..1]);
        if stats.node_bytes > 0 {
            instruments.node_bytes.add(stats.node_bytes, &labels[..1]);
        }
        for &fragment in &stats.fragments {
            labels[1] = KeyValue::new("fragment", i64::from(fragment));
            instruments.accesses.add(1, &labels);
        }
    }

    /// A subquery moved to another replica.
    pub fn failover(&self) {
        if let Some(instruments) = &self.0 {
            instruments.failovers.add(1, &[]);
        }
    }
}

/// What the gauges show. They observe it, so that what is dropped is no longer reported.
struct Reading {
    /// `None` if the catalog cannot be read.
    cluster: Option<DescribeClusterResponse>,
    cache_bytes: u64,
    cache_entries: u64,
}

/// Keeps the gauges current, for as long as it is polled.
pub(crate) async fn observe(shared: Arc<Shared>) {
    let Some(export) = metrics::export() else { return };
    let latest = Arc::new(Mutex::new(None));
    register(export, &latest);
    loop {
        let cluster = replicas::describe(&shared).await.ok();
        let (cache_bytes, cache_entries) = {
            let store = shared.cache.store();
            (store.bytes() as u64, store.len() as u64)
        };
        *latest.lock() = Some(Reading { cluster, cache_bytes, cache_entries });
        tokio::time::sleep(export.interval.clamp(LEAST_PAUSE, MOST_PAUSE)).await;
    }
}

type Gauge<'a> = &'a dyn AsyncInstrument<u64>;

fn register(export: &Export, latest: &Arc<Mutex<Option<Reading>>>) {
    let gauge = |name: &'static str,
                 unit: &'static str,
                 text: &'static str,
                 show: fn(&Reading, Gauge<'_>)| {
        let latest = Arc::downgrade(latest);
        let callback = move |gauge: Gauge<'_>| {
            if let Some(latest) = latest.upgrade() {
                latest.lock().iter().for_each(|reading| show(reading, gauge));
            }
        };
        let gauge = export.meter.u64_observable_gauge(name).with_unit(unit).with_description(text);
        gauge.with_callback(callback).build();
    };
    gauge("kakera.cache.size", "By", "Cached results", |it, to| to.observe(it.cache_bytes, &[]));
    gauge("kakera.cache.entries", "", "Cached results", |it, to| to.observe(it.cache_entries, &[]));
    gauge("kakera.catalog.up", "", "Whether the catalog can be read", |it, to| {
        to.observe(it.cluster.is_some().into(), &[]);
    });
    gauge("kakera.node.up", "", "Whether the node answers", |it, to| {
        it.by_node(to, |node| Some(node.up.into()));
    });
    gauge("kakera.node.disk.size", "By", "The node's store", |it, to| {
        it.by_node(to, |node| node.up.then_some(node.disk_bytes));
    });
    gauge("kakera.node.damaged_reads", "", "Reads that met damage since it started", |it, to| {
        it.by_node(to, |node| node.up.then_some(node.damaged_reads));
    });
    gauge("kakera.replica.missing", "", "Copies that should be readable, and are not", |it, to| {
        it.cluster.iter().for_each(|cluster| to.observe(cluster.missing_copies.into(), &[]));
    });
    gauge("kakera.fragment.size", "By", "The fragment's XML", |it, to| {
        for fragment in it.cluster.iter().flat_map(|cluster| &cluster.fragments) {
            let collection = KeyValue::new("collection", fragment.collection.clone());
            let id = KeyValue::new("fragment", i64::from(fragment.id));
            to.observe(fragment.bytes, &[collection, id]);
        }
    });
}

impl Reading {
    fn by_node(&self, gauge: Gauge<'_>, value: fn(&NodeStatus) -> Option<u64>) {
        let nodes = self.cluster.iter().flat_map(|cluster| &cluster.nodes);
        let mut seen = Vec::new();
        // A node that was replaced is listed after its successor, at the same address.
        for node in nodes {
            if !seen.contains(&&node.url)
                && let Some(value) = value(node)
            {
                gauge.observe(value, &[KeyValue::new("node", node.url.clone())]);
                seen.push(&node.url);
            }
        }
    }
}
