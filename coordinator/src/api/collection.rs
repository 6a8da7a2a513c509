//! The public collection service: loading, exporting, listing, describing and dropping.

use std::{mem, sync::Arc};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_guide::ROOT;
use kakera_proto::v1::{collection_service_server::CollectionService, *};
use prost::Message;
use tonic::{Request, Response, Status, Streaming};

use crate::{
    Shared, blocking,
    catalog::{Snapshot, fragment_bytes, xml_bytes},
    maintenance, query,
    query::cache,
    write,
};

const MESSAGE_BYTES: usize = 256 << 10;

type Replies<T> = BoxStream<'static, Result<T, Status>>;

pub(crate) struct Service {
    shared: Arc<Shared>,
    queries: query::Service,
}

impl Service {
    pub fn new(shared: Arc<Shared>, queries: query::Service) -> Self {
        Self { shared, queries }
    }
}

#[tonic::async_trait]
impl CollectionService for Service {
    type LoadStream = Replies<LoadResponse>;
    type GetStream = query::ResponseStream;
    type ExportStream = Replies<ExportResponse>;
    type ListDocumentsStream = Replies<ListDocumentsResponse>;
    type GuideStream = Replies<GuideResponse>;

    async fn load(
        &self,
        request: Request<Streaming<LoadRequest>>,
    ) -> Result<Response<Self::LoadStream>, Status> {
        Ok(Response::new(write::load(self.shared.clone(), request.into_inner()).boxed()))
    }

    async fn get(&self, request: Request<GetRequest>) -> Result<Response<Self::GetStream>, Status> {
        self.queries.get(request.into_inner()).await.map(Response::new)
    }

    async fn export(
        &self,
        request: Request<ExportRequest>,
    ) -> Result<Response<Self::ExportStream>, Status> {
        let ExportRequest { collection, document } = request.into_inner();
        let snapshot = self.shared.catalog.snapshot(&collection)?;
        Ok(Response::new(maintenance::export(self.shared.clone(), snapshot, document)))
    }

    async fn list_collections(
        &self,
        _: Request<ListCollectionsRequest>,
    ) -> Result<Response<ListCollectionsResponse>, Status> {
        Ok(Response::new(ListCollectionsResponse { collections: self.shared.catalog.list() }))
    }

    async fn list_documents(
        &self,
        request: Request<ListDocumentsRequest>,
    ) -> Result<Response<Self::ListDocumentsStream>, Status> {
        let ListDocumentsRequest { collection, document } = request.into_inner();
        let snapshot = self.shared.catalog.snapshot(&collection)?;
        let version = snapshot.version;
        let documents = blocking(move || describe_documents(&snapshot, &document)).await?;
        // Even with no documents, there is a version to tell.
        let none = documents.is_empty().then(Vec::new);
        let replies = runs(documents).chain(none);
        let replies = replies.map(move |documents| ListDocumentsResponse { documents, version });
        Ok(Response::new(stream::iter(replies.map(Ok)).boxed()))
    }

    async fn drop(&self, request: Request<DropRequest>) -> Result<Response<DropResponse>, Status> {
        let DropRequest { collection, document, allow_pattern } = request.into_inner();
        let documents = if document.is_empty() {
            write::drop_collection(&self.shared, &collection).await?
        } else {
            let choose = move |base: &Snapshot| match allow_pattern {
                true => base.select(&document),
                false => Ok(vec![base.document(&document)?]),
            };
            write::drop_documents(&self.shared, &collection, choose).await?
        };
        Ok(Response::new(DropResponse { documents }))
    }

    async fn guide(
        &self,
        request: Request<GuideRequest>,
    ) -> Result<Response<Self::GuideStream>, Status> {
        let snapshot = self.shared.catalog.snapshot(&request.get_ref().collection)?;
        self.shared.nodes.locate(snapshot.placement.iter().flatten().copied()).await;
        let standing = cache::standing(&self.shared, &snapshot).await?;
        let layout = snapshot.layout.clone();
        let sizes = fragment_bytes(layout.guide(), snapshot.placement.len());
        let describe = |((id, nodes), bytes): ((u32, &Vec<u64>), u64)| {
            let nodes = nodes.iter().map(|&node| self.shared.nodes.url(node)).collect();
            FragmentInfo { id, bytes, nodes }
        };
        let mut fragments: Vec<_> =
            (0..).zip(&snapshot.placement).zip(sizes).map(describe).collect();
        let order: Vec<_> = layout.guide().preorder(ROOT).collect();
        let paths = order.into_iter().map(move |path| {
            let guide = layout.guide();
            PathInfo {
                step: guide.step_text(path),
                depth: guide.depth(path),
                namespace: guide.label(path).uri.to_string(),
                count: guide.stats(path).count,
                bytes: xml_bytes(guide, path),
                fragment: guide.fragment(path),
                sac: standing.of_path(path),
            }
        });
        let replies = runs(paths)
            .map(move |paths| GuideResponse { paths, fragments: mem::take(&mut fragments) });
        Ok(Response::new(stream::iter(replies.map(Ok)).boxed()))
    }
}

fn describe_documents(snapshot: &Snapshot, pattern: &str) -> Result<Vec<DocumentInfo>, Status> {
    let all: Vec<_> = snapshot.layout.records().zip(snapshot.layout.documents()).collect();
    let describe = |ordinal: usize| {
        let (record, (name, bytes)) = all[ordinal];
        DocumentInfo { name: name.to_owned(), bytes, fingerprint: record.fingerprint }
    };
    Ok(snapshot.select_or_all(pattern)?.into_iter().map(describe).collect())
}

/// Splits a list into runs that each fit a message.
pub(crate) fn runs<T: Message>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = Vec<T>> {
    let mut items = items.into_iter();
    std::iter::from_fn(move || {
        let (mut run, mut bytes) = (Vec::new(), 0);
        while bytes < MESSAGE_BYTES
            && let Some(item) = items.next()
        {
            bytes += item.encoded_len() + 1;
            run.push(item);
        }
        (!run.is_empty()).then_some(run)
    })
}
