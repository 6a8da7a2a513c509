//! The record of queries, and moves on request and by themselves.

mod moves;
mod traffic;

use kakera_proto::v1::{
    partition_service_client::PartitionServiceClient, query_service_client::QueryServiceClient,
};

use super::*;
use crate::maintenance::garbage::collect;

/// Three lists, in many segments of 256 bytes.
fn site() -> String {
    let list = |name: &str, record: &dyn Fn(usize) -> String| {
        format!("<{name}>{}</{name}>", (0..24).map(record).collect::<String>())
    };
    let people =
        list("people", &|n| format!("<p xml:id=\"p{n}\"><name>n{n}</name><age>{n}</age></p>"));
    let items =
        list("items", &|n| format!("<i by=\"p{n}\"><price>{n}</price>some <b>words</b></i>"));
    let notes = list("notes", &|n| format!("<n xmlns=\"urn:n\">{}</n>", "note ".repeat(4 * n + 1)));
    format!("<site>{people}{items}{notes}</site>")
}

/// The first query is the most frequent.
fn workload(queries: &[&str]) -> Vec<WorkloadQuery> {
    let entry = |(query, rank): (&&str, u8)| WorkloadQuery {
        frequency: 1.0 / f64::from(rank),
        query: query.to_string(),
        ..WorkloadQuery::default()
    };
    queries.iter().zip(1..).map(entry).collect()
}

/// Has `site` in the collection `c`, cut for the queries.
async fn with_site(queries: &[&str]) -> Cluster {
    let cluster = Cluster::new(256).await;
    let options = LoadOptions { workload: workload(queries), ..into("c") };
    cluster.load(options, &[("site", &site())]).await;
    cluster
}

fn partitions(cluster: &Cluster) -> PartitionServiceClient<Transport> {
    PartitionServiceClient::new(in_process(cluster.coordinator.routes()))
}

/// The items, joined, and the fragments asked.
async fn ask(cluster: &Cluster, collection: &str, query: &str) -> (String, Vec<u32>) {
    let (collection, query) = (collection.into(), query.into());
    let request = QueryRequest { collection, query, no_cache: true, ..QueryRequest::default() };
    let mut client = QueryServiceClient::new(in_process(cluster.coordinator.routes()));
    let mut replies = client.query(request).await.unwrap().into_inner();
    let (mut text, mut fragments) = (String::new(), Vec::new());
    while let Some(reply) = replies.message().await.unwrap() {
        text.extend(reply.items);
        fragments.extend(reply.stats.unwrap_or_default().fragments);
    }
    (text, fragments)
}

fn request(queries: &[&str], fragments: u32) -> RepartitionRequest {
    let (collection, workload) = ("c".into(), workload(queries));
    RepartitionRequest { collection, workload, fragments, ..RepartitionRequest::default() }
}

/// A dry run's summary is empty.
async fn repartition(
    cluster: &Cluster,
    request: RepartitionRequest,
) -> Result<(RepartitionPlan, RepartitionSummary), Status> {
    let mut replies = partitions(cluster).repartition(request).await?.into_inner();
    let mut outcome = (RepartitionPlan::default(), RepartitionSummary::default());
    while let Some(reply) = replies.message().await? {
        match reply.kind.unwrap() {
            repartition_response::Kind::Plan(plan) => outcome.0 = plan,
            repartition_response::Kind::Done(summary) => outcome.1 = summary,
            _ => {}
        }
    }
    Ok(outcome)
}

fn version(cluster: &Cluster) -> u64 {
    cluster.shared().catalog.snapshot("c").unwrap().version
}

#[tokio::test]
async fn a_query_asks_only_the_fragment_that_was_cut_for_it() {
    let (cluster, site) = (Cluster::new(256).await, site());
    let queries = [
        "//p[age > 20]/name",
        "//p[3]/name",
        "//p[name = 'n3']/following-sibling::p[1]/age",
        "//price/following::b",
        "//b/ancestor::i/@by",
        "//i[@by = /site/people/p[age < 3]/@xml:id]/price",
        "id('p4')/name",
        "sum(//i[contains(., 'words')]/price)",
    ];
    for (number, query) in queries.into_iter().enumerate() {
        let documents = [("a", site.as_str()), ("b", site.as_str())];
        for count in [1, 2] {
            let name = format!("c{number}-{count}");
            let options = LoadOptions { workload: workload(&[query]), ..into(&name) };
            cluster.load(options, &documents[..count]).await;
            assert_eq!(ask(&cluster, &name, query).await.1, [0], "{query} on {count}");
        }
    }
}
