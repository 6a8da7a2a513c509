//! The public maintenance service: checks, backups and restores.

mod backup;
mod check;
mod document;
mod export;
mod fit;
pub(crate) mod format;
pub mod garbage;
mod rebuild;
mod restore;

use std::sync::Arc;

use futures::{StreamExt, future, stream, stream::BoxStream};
use kakera_proto::v1::{
    BackupRequest, BackupResponse, CheckRequest, CheckResponse, RestoreRequest, RestoreResponse,
    maintenance_service_server::{MaintenanceService, MaintenanceServiceServer, SERVICE_NAME},
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming, service::Routes};
use tracing::Instrument;

pub(crate) use self::export::export;
use crate::{MESSAGE_BYTES, Shared, api::convert::task_status};

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

const QUEUED_MESSAGES: usize = 4;

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    let service = MaintenanceServiceServer::new(Service(shared.clone()));
    routes.add_service(service.max_decoding_message_size(MESSAGE_BYTES))
}

struct Service(Arc<Shared>);

type Replies<T> = BoxStream<'static, Result<T, Status>>;

#[tonic::async_trait]
impl MaintenanceService for Service {
    type CheckStream = Replies<CheckResponse>;
    type BackupStream = Replies<BackupResponse>;

    async fn check(
        &self,
        request: Request<CheckRequest>,
    ) -> Result<Response<Self::CheckStream>, Status> {
        let name = request.into_inner().collection;
        Ok(Response::new(replies(|sender| check::check(self.0.clone(), name, sender))))
    }

    async fn backup(
        &self,
        request: Request<BackupRequest>,
    ) -> Result<Response<Self::BackupStream>, Status> {
        let name = request.into_inner().collection;
        Ok(Response::new(replies(|sender| backup::backup(self.0.clone(), name, sender))))
    }

    async fn restore(
        &self,
        request: Request<Streaming<RestoreRequest>>,
    ) -> Result<Response<RestoreResponse>, Status> {
        let collections = restore::restore(&self.0, request.into_inner()).await?;
        Ok(Response::new(RestoreResponse { collections }))
    }
}

struct Sender<T>(mpsc::Sender<T>);

impl<T> Sender<T> {
    /// Waits while the client is behind.
    async fn send(&self, reply: T) -> Result<(), Status> {
        self.0.send(reply).await.map_err(|_| Status::cancelled("the client has left"))
    }
}

/// What `work` sends, and then its failure or panic. Dropping the replies cancels it.
fn replies<T, F>(work: impl FnOnce(Sender<T>) -> F) -> Replies<T>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(QUEUED_MESSAGES);
    let work = work(Sender(sender.clone()));
    let task = async move {
        tokio::select! {
            () = sender.closed() => Ok(()),
            end = work => end,
        }
    };
    let failure = stream::once(tokio::spawn(task.in_current_span()))
        .filter_map(|end| future::ready(end.map_err(task_status).flatten().err().map(Err)));
    ReceiverStream::new(receiver).map(Ok).chain(failure).boxed()
}
