//! Schemas, and their enforcement.

mod audit;
mod records;
mod service;
mod update;

use std::sync::Arc;

use kakera_proto::v1::schema_service_server::{SERVICE_NAME, SchemaServiceServer};
use tonic::service::Routes;

pub(crate) use self::{
    audit::check_stored,
    records::{checked, compile, with},
    update::{Touched, check_update},
};
use crate::{MESSAGE_BYTES, Shared};

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    let server = SchemaServiceServer::new(service::Service(shared.clone()));
    routes.add_service(server.max_decoding_message_size(MESSAGE_BYTES))
}
