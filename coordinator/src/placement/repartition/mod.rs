//! Moves a collection to another fragment map while it is served.

mod automatic;
mod blocks;
mod mover;
mod pace;
mod plan;
mod service;

use std::{sync::Arc, time::Duration};

use kakera_proto::v1::partition_service_server::{PartitionServiceServer, SERVICE_NAME};
use tokio::{task::JoinSet, time::timeout};
use tonic::service::Routes;

use crate::{MESSAGE_BYTES, Shared, blocking};
pub(crate) use automatic::Watcher;
#[cfg(test)]
pub(crate) use {mover::Move, plan::Plan};

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

/// A crash loses the counts of this long.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    let server = PartitionServiceServer::new(service::Service(shared.clone()));
    routes.add_service(server.max_decoding_message_size(MESSAGE_BYTES))
}

/// Saves the record of queries, and makes the automatic moves. Stops when dropped.
pub(crate) struct Background {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

impl Background {
    pub fn start(shared: Arc<Shared>) -> Self {
        let (mut tasks, saved) = (JoinSet::new(), shared.clone());
        tasks.spawn(async move {
            loop {
                let _ = timeout(SAVE_INTERVAL, saved.traffic.filling.notified()).await;
                if saved.traffic.has_news() {
                    save(saved.clone()).await;
                }
            }
        });
        tasks.spawn(Watcher::new(shared.clone()).run());
        Self { shared, tasks }
    }

    /// Gives up any automatic move, and saves the last counts. The catalog is still open.
    pub async fn finish(mut self) {
        self.tasks.shutdown().await;
        // Also with no news, since this waits for a save that is under way.
        save(self.shared).await;
    }
}

async fn save(shared: Arc<Shared>) {
    let work = blocking(move || {
        shared.traffic.save(&shared.catalog);
        Ok(())
    });
    if let Err(status) = work.await {
        tracing::warn!(cause = status.message(), "cannot save the record of queries");
    }
}
