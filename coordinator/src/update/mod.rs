//! Changes inside documents.

use std::sync::Arc;

use tonic::service::Routes;

use crate::Shared;

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[];

pub(crate) fn add_to(routes: Routes, _shared: &Arc<Shared>) -> Routes {
    routes
}
