//! Moves a collection to another fragment map while it is served.

use std::sync::Arc;

use tonic::service::Routes;

use crate::Shared;

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[];

pub(crate) fn add_to(routes: Routes, _shared: &Arc<Shared>) -> Routes {
    routes
}

/// Runs beside the services. Stops when dropped.
pub(crate) struct Background;

impl Background {
    pub fn start(_shared: Arc<Shared>) -> Self {
        Self
    }

    /// Saves what must outlive the process. The catalog is still open.
    pub async fn finish(self) {}
}
