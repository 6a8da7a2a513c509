//! The product: a coordinator and its nodes in this process, reached through the public API.

use kakera_coordinator::{Config, Coordinator, NodeAddress};
use kakera_fragment_node::Node;
use kakera_proto::{
    v1,
    v1::{
        collection_service_client::CollectionServiceClient, load_part::Kind as Part,
        maintenance_service_client::MaintenanceServiceClient,
        query_service_client::QueryServiceClient, update_service_client::UpdateServiceClient,
    },
};
use kakera_transport::{Transport, in_process};
use tempfile::TempDir;

use crate::{
    query::{PREFIXES, Spelling, Value},
    source::Document,
};

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const COLLECTION: &str = "random";

pub struct Cluster {
    collections: CollectionServiceClient<Transport>,
    queries: QueryServiceClient<Transport>,
    pub coordinator: Coordinator,
    /// Of the last query that was answered.
    pub stats: v1::QueryStats,
    _nodes: Vec<Node>,
    _directory: TempDir,
}

impl Cluster {
    pub async fn start(node_count: usize, segment_bytes: usize) -> Outcome<Self> {
        // The size is random, and so is the number of copies.
        let replicas = 1 + segment_bytes % node_count;
        Self::start_with(node_count, Config { segment_bytes, replicas, ..Config::default() }).await
    }

    pub async fn start_with(node_count: usize, config: Config) -> Outcome<Self> {
        let directory = tempfile::tempdir()?;
        let (mut nodes, mut addresses) = (Vec::new(), Vec::new());
        for number in 0..node_count {
            let name = format!("node-{number}");
            let config = kakera_fragment_node::Config { durable: false, ..Default::default() };
            let node = Node::open(&directory.path().join(&name), config)?;
            addresses.push(NodeAddress { url: name, transport: in_process(node.routes()) });
            nodes.push(node);
        }
        let config = Config { durable: false, ..config };
        let coordinator =
            Coordinator::open(&directory.path().join("catalog"), addresses, config).await?;
        let transport = in_process(coordinator.routes());
        Ok(Self {
            collections: CollectionServiceClient::new(transport.clone()),
            queries: QueryServiceClient::new(transport),
            coordinator,
            stats: v1::QueryStats::default(),
            _nodes: nodes,
            _directory: directory,
        })
    }

    pub async fn stop(self) {
        self.coordinator.close().await;
    }

    /// Sends the documents in pieces of `piece_bytes`.
    pub async fn load(
        &mut self,
        options: v1::LoadOptions,
        documents: &[Document],
        piece_bytes: usize,
    ) -> Outcome<()> {
        let options = v1::LoadOptions { collection: COLLECTION.into(), ..options };
        let mut parts = vec![Part::Options(options)];
        for Document { name, text, .. } in documents {
            let start = v1::DocumentStart { name: name.clone(), ..Default::default() };
            parts.push(Part::Document(start));
            let pieces = text.as_bytes().chunks(piece_bytes);
            parts.extend(pieces.map(|piece| Part::Data(piece.to_vec().into())));
        }
        parts.push(Part::Commit(v1::Commit {}));
        let requests = parts.into_iter().map(|part| v1::LoadRequest {
            parts: vec![v1::LoadPart { kind: Some(part) }],
            ..Default::default()
        });
        let mut responses = self.collections.load(tokio_stream::iter(requests)).await?.into_inner();
        while let Some(response) = responses.message().await? {
            if let Some(v1::load_response::Kind::Done(_)) = response.kind {
                return Ok(());
            }
        }
        Err("the load ended with no summary".into())
    }

    pub async fn remove(&mut self, document: &str) -> Outcome<()> {
        let request = v1::DropRequest {
            collection: COLLECTION.into(),
            document: document.into(),
            allow_pattern: false,
        };
        CollectionServiceClient::drop(&mut self.collections, request).await?;
        Ok(())
    }

    pub async fn update(
        &mut self,
        changes: Vec<v1::Change>,
    ) -> Result<v1::UpdateResponse, tonic::Status> {
        let request =
            v1::UpdateRequest { collection: COLLECTION.into(), changes, ..Default::default() };
        let mut client = UpdateServiceClient::new(in_process(self.coordinator.routes()));
        Ok(client.update(request).await?.into_inner())
    }

    /// Fails if the blocks, their indexes and the guide do not agree.
    pub async fn check(&mut self) -> Outcome<()> {
        let mut client = MaintenanceServiceClient::new(in_process(self.coordinator.routes()));
        let request = v1::CheckRequest { collection: COLLECTION.into() };
        let mut responses = client.check(request).await?.into_inner();
        while let Some(response) = responses.message().await? {
            if let Some(v1::check_response::Kind::Fault(fault)) = response.kind {
                return Err(format!("the check found {fault:?}").into());
            }
        }
        Ok(())
    }

    /// Each path by its expanded names, with its count and its bytes, in a fixed order.
    pub async fn paths(&mut self) -> Outcome<Vec<(String, u64, u64)>> {
        let request = v1::GuideRequest { collection: COLLECTION.into() };
        let mut responses = self.collections.guide(request).await?.into_inner();
        let (mut steps, mut paths) = (Vec::new(), Vec::new());
        while let Some(response) = responses.message().await? {
            for v1::PathInfo { step, depth, namespace, count, bytes, .. } in response.paths {
                let mark = if step.starts_with('@') { "@" } else { "" };
                let local = step.rsplit([':', '@']).next().unwrap_or_default();
                steps.truncate(depth as usize);
                steps.push(format!("{mark}{{{namespace}}}{local}"));
                paths.push((steps.join("/"), count, bytes));
            }
        }
        paths.sort();
        Ok(paths)
    }

    pub async fn document_names(&mut self) -> Outcome<Vec<String>> {
        let request =
            v1::ListDocumentsRequest { collection: COLLECTION.into(), ..Default::default() };
        let mut responses = self.collections.list_documents(request).await?.into_inner();
        let mut names = Vec::new();
        while let Some(response) = responses.message().await? {
            names.extend(response.documents.into_iter().map(|document| document.name));
        }
        Ok(names)
    }

    /// The paths that are not in their parent's fragment, each as `PATH:FRAGMENT`.
    pub async fn cut(&mut self) -> Outcome<Vec<String>> {
        let request = v1::GuideRequest { collection: COLLECTION.into() };
        let mut responses = self.collections.guide(request).await?.into_inner();
        let (mut open, mut cut) = (Vec::<(String, u32)>::new(), Vec::new());
        while let Some(response) = responses.message().await? {
            for v1::PathInfo { step, depth, fragment, .. } in response.paths {
                open.truncate(depth as usize);
                let parent = open.last().map(|(path, _)| path.trim_end_matches('/'));
                let path = format!("{}/{step}", parent.unwrap_or(""));
                if open.last().is_none_or(|parent| parent.1 != fragment) {
                    cut.push(format!("{path}:{fragment}"));
                }
                open.push((path, fragment));
            }
        }
        Ok(cut)
    }

    /// The whole result's items.
    pub async fn ask(&mut self, query: &Spelling, how: &v1::QueryRequest) -> Outcome<Vec<String>> {
        let v1::WorkloadQuery { query, namespaces, default_namespace, variables, .. } =
            workload_query(query, 1.0);
        let request = v1::QueryRequest {
            collection: COLLECTION.into(),
            query,
            namespaces,
            default_namespace,
            variables,
            ..how.clone()
        };
        let mut responses = self.queries.query(request).await?.into_inner();
        let (mut items, mut unfinished, mut counted) = (Vec::new(), Vec::new(), None);
        while let Some(response) = responses.message().await? {
            let count = response.items.len();
            for (index, item) in response.items.into_iter().enumerate() {
                unfinished.extend_from_slice(item.as_bytes());
                if index + 1 < count || !response.continued {
                    items.push(String::from_utf8(std::mem::take(&mut unfinished))?);
                }
            }
            let v1::Packed { data, ends } = response.packed.unwrap_or_default();
            let mut start = 0;
            for &end in ends.as_chunks().0 {
                let end = u32::from_le_bytes(end) as usize;
                unfinished.extend_from_slice(&data[start..end]);
                unfinished.pop_if(|last| *last == b'\n').ok_or("an item has no line feed")?;
                items.push(String::from_utf8(std::mem::take(&mut unfinished))?);
                start = end;
            }
            unfinished.extend_from_slice(&data[start..]);
            counted = response.stats.as_ref().map(|stats| stats.items);
            self.stats = response.stats.unwrap_or_default();
        }
        if !unfinished.is_empty() || counted != Some(items.len() as u64) {
            return Err(format!("the stream ends badly: {counted:?} items, and {items:?}").into());
        }
        Ok(items)
    }
}

pub fn workload_query(spelling: &Spelling, frequency: f64) -> v1::WorkloadQuery {
    let variable = |(name, value): &(String, Value)| {
        let kind = match value {
            Value::Boolean(truth) => v1::value::Kind::Boolean(*truth),
            Value::Number(number) => v1::value::Kind::Number(*number),
            Value::String(text) => v1::value::Kind::String(text.clone()),
            Value::Nodes(_) => panic!("a variable cannot hold nodes"),
        };
        (name.clone(), v1::Value { kind: Some(kind) })
    };
    v1::WorkloadQuery {
        frequency,
        query: spelling.text.clone(),
        namespaces: PREFIXES.iter().map(|&(prefix, uri)| (prefix.into(), uri.into())).collect(),
        default_namespace: spelling.default_namespace.into(),
        variables: spelling.variables.iter().map(variable).collect(),
    }
}
