//! The public collection service: loading, listing, describing and dropping.

use std::{mem, sync::Arc};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_guide::ROOT;
use kakera_proto::v1::{collection_service_server::CollectionService, *};
use prost::Message;
use tonic::{Request, Response, Status, Streaming};

use crate::{
    Shared,
    catalog::{fragment_bytes, xml_bytes},
    query,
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
        let snapshot = self.shared.catalog.snapshot(&request.get_ref().collection)?;
        let describe = |(name, bytes): (&str, u64)| DocumentInfo { name: name.to_owned(), bytes };
        let documents: Vec<_> = snapshot.layout.documents().map(describe).collect();
        let replies = runs(documents).map(|documents| ListDocumentsResponse { documents });
        Ok(Response::new(stream::iter(replies.map(Ok)).boxed()))
    }

    async fn drop(&self, request: Request<DropRequest>) -> Result<Response<DropResponse>, Status> {
        let DropRequest { collection, document } = request.into_inner();
        let documents = if document.is_empty() {
            write::drop_collection(&self.shared, &collection).await?
        } else {
            write::drop_document(&self.shared, &collection, document).await.map(|()| 1)?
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
