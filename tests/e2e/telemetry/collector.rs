//! An OTLP collector that keeps what it is sent.

use std::sync::{Arc, Mutex};

use kakera_transport as transport;
use opentelemetry_proto::tonic::{
    collector::{
        metrics::v1::{metrics_service_server::*, *},
        trace::v1::{trace_service_server::*, *},
    },
    common::v1::{KeyValue, any_value::Value},
    metrics::v1::{metric::Data, number_data_point::Value as Number},
    resource::v1::Resource,
    trace::v1::Span,
};
use tokio::{net::TcpListener, runtime::Runtime};
use tonic::{Request, Response, Status, service::Routes};

pub struct Collector {
    pub url: String,
    kept: Arc<Kept>,
    _runtime: Runtime,
}

#[derive(Default)]
struct Kept {
    spans: Mutex<Vec<Seen>>,
    points: Mutex<Vec<Point>>,
}

#[derive(Debug, Clone)]
pub struct Seen {
    /// The resource's attributes, and the export's `team` header.
    pub source: Vec<String>,
    pub span: Span,
}

#[derive(Debug)]
struct Point {
    name: String,
    labels: Vec<String>,
    /// A histogram's is its count.
    value: i64,
}

impl Collector {
    pub fn start() -> Self {
        let (runtime, kept) = (Runtime::new().unwrap(), Arc::<Kept>::default());
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let routes = Routes::new(TraceServiceServer::from_arc(kept.clone()))
            .add_service(MetricsServiceServer::from_arc(kept.clone()));
        runtime.spawn(transport::serve(routes, listener, std::future::pending()));
        Self { url, kept, _runtime: runtime }
    }

    pub fn spans(&self) -> Vec<Seen> {
        self.kept.spans.lock().unwrap().clone()
    }

    /// The metric's latest value with all these labels, each as `name=value`.
    pub fn value(&self, name: &str, labels: &[&str]) -> Option<i64> {
        let is_it = |point: &&Point| {
            point.name == name && labels.iter().all(|it| point.labels.iter().any(|has| has == it))
        };
        self.kept.points.lock().unwrap().iter().rfind(is_it).map(|point| point.value)
    }
}

impl Seen {
    pub fn is_from(&self, label: &str) -> bool {
        self.source.iter().any(|it| it == label)
    }

    /// The span's own attributes, each as `name=value`.
    pub fn labels(&self) -> Vec<String> {
        labels(&self.span.attributes)
    }
}

fn labels(attributes: &[KeyValue]) -> Vec<String> {
    let label = |it: &KeyValue| match it.value.clone().and_then(|value| value.value) {
        Some(Value::StringValue(text)) => format!("{}={text}", it.key),
        Some(Value::IntValue(number)) => format!("{}={number}", it.key),
        _ => it.key.clone(),
    };
    attributes.iter().map(label).collect()
}

fn source(resource: Option<Resource>) -> Vec<String> {
    labels(&resource.unwrap().attributes)
}

#[tonic::async_trait]
impl TraceService for Kept {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let team =
            request.metadata().get("team").map(|it| format!("team={}", it.to_str().unwrap()));
        for batch in request.into_inner().resource_spans {
            let mut source = source(batch.resource);
            source.extend(team.clone());
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            let seen = spans.map(|span| Seen { source: source.clone(), span });
            self.spans.lock().unwrap().extend(seen);
        }
        Ok(Response::new(Default::default()))
    }
}

#[tonic::async_trait]
impl MetricsService for Kept {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        for batch in request.into_inner().resource_metrics {
            let source = source(batch.resource);
            for metric in batch.scope_metrics.into_iter().flat_map(|scope| scope.metrics) {
                let keep = |attributes: &[KeyValue], value| {
                    let labels = [labels(attributes), source.clone()].concat();
                    let point = Point { name: metric.name.clone(), labels, value };
                    self.points.lock().unwrap().push(point);
                };
                let numbers = match &metric.data {
                    Some(Data::Gauge(gauge)) => &gauge.data_points[..],
                    Some(Data::Sum(sum)) => &sum.data_points,
                    Some(Data::Histogram(all)) => {
                        all.data_points.iter().for_each(|it| keep(&it.attributes, it.count as i64));
                        &[]
                    }
                    _ => &[],
                };
                for point in numbers {
                    let Some(Number::AsInt(value)) = point.value else { panic!("{point:?}") };
                    keep(&point.attributes, value);
                }
            }
        }
        Ok(Response::new(Default::default()))
    }
}
