//! Carries gRPC calls: over tuned HTTP/2, or straight to a service in the same process.

mod client;
mod deadline;
mod direct;
mod layer;
mod panic;
mod server;
#[cfg(test)]
mod tests;
mod trace;

use tonic::{Status, body::Body, service::Routes};
use tower::{ServiceExt, util::BoxCloneSyncService};

pub use client::{connect, is_unreachable};
pub use direct::{Carrier, with_direct_route};
pub use server::{health, serve, with_reflection};

/// What every generated client takes, as in `QueryServiceClient::new(transport)`. Cheap to clone.
pub type Transport = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

const STREAM_WINDOW: u32 = 8 << 20;
/// Far above a stream's, or two calls with slow readers would stall all others on the connection.
const CONNECTION_WINDOW: u32 = 1 << 30;
const FRAME_SIZE: u32 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{url:?} is not a server's address: {reason}")]
    Address { url: String, reason: &'static str },
    #[error("the server failed: {0}")]
    Serve(#[from] tonic::transport::Error),
    #[error("cannot set up server reflection: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// Calls `routes` on the caller's task, with no socket, through the same layers as [`serve`].
pub fn in_process(routes: Routes) -> Transport {
    Transport::new(layer::stack(routes).map_err(|never| match never {}))
}
