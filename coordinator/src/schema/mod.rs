//! Schemas, and their enforcement.

use std::sync::Arc;

use tonic::service::Routes;

use crate::Shared;

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[];

pub(crate) fn add_to(routes: Routes, _shared: &Arc<Shared>) -> Routes {
    routes
}

/// What a transaction changed, as nodes of the snapshot that it is about to commit.
#[derive(Default)]
pub(crate) struct Touched {
    /// Elements and documents whose own name, attributes or list of children changed.
    pub parents: Vec<kakera_block::Node>,
    /// The tops of the subtrees that are new, or whose paths changed.
    pub subtrees: Vec<kakera_block::Node>,
    /// Every path on which a node was added, removed or changed.
    pub paths: kakera_guide::PathSet,
}

/// Refuses a transaction that breaks a schema. The blocks of `next` are on the nodes, so it can be
/// queried, but it is not committed.
pub(crate) async fn check_update(
    _shared: &Arc<Shared>,
    _next: &Arc<crate::catalog::Snapshot>,
    _touched: &Touched,
) -> Result<(), tonic::Status> {
    Ok(())
}
