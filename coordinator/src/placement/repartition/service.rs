//! The public partition service.

use std::{panic::AssertUnwindSafe, sync::Arc};

use futures::{FutureExt, StreamExt, stream, stream::BoxStream};
use kakera_proto::v1::{partition_service_server::PartitionService, repartition_response::Kind, *};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status};
use tracing::Instrument;

use super::{
    automatic,
    mover::Move,
    plan::{Plan, default_fragments},
};
use crate::{Shared, blocking, catalog::Snapshot};

const CUTS_PER_MESSAGE: usize = 64;

pub(super) struct Service(pub Arc<Shared>);

impl Service {
    async fn with_collection<T: Send + 'static>(
        &self,
        name: String,
        work: impl FnOnce(&Shared, &Snapshot) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let shared = self.0.clone();
        blocking(move || work(&shared, &*shared.catalog.snapshot(&name)?)).await
    }
}

#[tonic::async_trait]
impl PartitionService for Service {
    type RepartitionStream = BoxStream<'static, Result<RepartitionResponse, Status>>;

    async fn get_workload(
        &self,
        request: Request<GetWorkloadRequest>,
    ) -> Result<Response<GetWorkloadResponse>, Status> {
        let reply = self.with_collection(request.into_inner().collection, |shared, base| {
            let shapes = shared.traffic.shapes(&shared.catalog, base)?;
            Ok(GetWorkloadResponse { shapes, automatic: automatic::is_on(shared, base)? })
        });
        reply.await.map(Response::new)
    }

    async fn clear_workload(
        &self,
        request: Request<ClearWorkloadRequest>,
    ) -> Result<Response<ClearWorkloadResponse>, Status> {
        let clear = |shared: &Shared, base: &Snapshot| shared.traffic.clear(&shared.catalog, base);
        self.with_collection(request.into_inner().collection, clear).await?;
        Ok(Response::new(ClearWorkloadResponse {}))
    }

    async fn repartition(
        &self,
        request: Request<RepartitionRequest>,
    ) -> Result<Response<Self::RepartitionStream>, Status> {
        let RepartitionRequest { collection, workload, fragments, dry_run, drain } =
            request.into_inner();
        let shared = self.0.clone();
        // A wrong name is reported at once, and not after waiting for a node that is down.
        shared.catalog.snapshot(&collection)?;
        let copies = shared.config.replicas;
        let nodes = shared.nodes.staying(&drain, copies).await?;
        let fragments = match fragments {
            0 if workload.is_empty() && !drain.is_empty() => None,
            0 => Some(default_fragments(&shared, nodes.len())),
            given => Some(given),
        };
        let plan = self.with_collection(collection, move |shared, base| {
            Plan::new(shared, base, workload, (&nodes, copies), fragments)
        });
        let plan = plan.await?;
        let first = stream::iter([Ok(Kind::Plan(plan.describe(&shared)))]);
        let rest = if dry_run {
            let runs = stream::iter(plan.cuts()).chunks(CUTS_PER_MESSAGE);
            runs.map(|cuts| Ok(Kind::Cuts(Cuts { cuts }))).boxed()
        } else {
            // First, so that nothing is added to the node during the move, nor after one that fails.
            shared.nodes.drain(&drain).await?;
            start(Move::new(shared, plan))
        };
        let replies = first.chain(rest).map(|kind| Ok(RepartitionResponse { kind: Some(kind?) }));
        Ok(Response::new(replies.boxed()))
    }

    async fn set_automatic(
        &self,
        request: Request<SetAutomaticRequest>,
    ) -> Result<Response<SetAutomaticResponse>, Status> {
        let SetAutomaticRequest { collection, enabled, fragments } = request.into_inner();
        let set = self.with_collection(collection, move |shared, base| {
            automatic::set(shared, base, enabled.then_some(fragments))
        });
        set.await.map(|()| Response::new(SetAutomaticResponse {}))
    }
}

/// The move has a task of its own, so that a client that reads slowly cannot hold the writer's
/// turn. Dropping the replies cancels it.
fn start(work: Move) -> BoxStream<'static, Result<Kind, Status>> {
    let (sender, replies) = mpsc::unbounded_channel();
    let task = async move {
        let report = |progress| drop(sender.send(Ok(Kind::Progress(progress))));
        // A panic must not end the replies as if all were well.
        let work = AssertUnwindSafe(work.run(report)).catch_unwind();
        tokio::select! {
            biased;
            () = sender.closed() => {}
            end = work => {
                let end = end.unwrap_or_else(|_| Err(Status::internal("a bug stopped the move")));
                drop(sender.send(end.map(Kind::Done)));
            }
        }
    };
    tokio::spawn(task.in_current_span());
    UnboundedReceiverStream::new(replies).boxed()
}
