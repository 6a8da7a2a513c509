//! Carries gRPC calls: over tuned HTTP/2, or straight to a service in the same process.

mod admission;
mod client;
pub mod conventions;
mod deadline;
mod direct;
mod health;
mod layer;
mod link;
pub mod metrics;
pub mod pages;
mod panic;
mod protocol;
mod server;
mod stall;
#[cfg(test)]
mod tests;
mod tls;
mod tokens;
mod trace;
mod watched;

use std::path::PathBuf;

use tonic::{Status, body::Body, service::Routes};
use tower::{ServiceExt, util::BoxCloneSyncService};

pub use client::{
    ClientOptions, connect, connect_with, is_loopback, is_silent, is_unreachable, is_untrusted,
};
pub use direct::{Carrier, with_direct_route};
pub use health::{Probes, health};
pub use protocol::{FIRST_PROTOCOL, PROTOCOL};
pub use server::{ServerOptions, serve, serve_with, with_reflection};
pub use tls::{ClientTls, ServerTls, TlsFiles};
pub use tokens::{Access, Token, Tokens};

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
    /// The reason never quotes the file, which may hold secrets.
    #[error("{flag} {path:?}: {reason}")]
    File { flag: &'static str, path: PathBuf, reason: String },
    #[error("cannot set up TLS: {0}")]
    Tls(String),
    #[error("the server failed: {0}")]
    Serve(#[from] tonic::transport::Error),
    #[error("cannot set up server reflection: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// Calls `routes` on the caller's task, with no socket, through the layers of [`serve`].
pub fn in_process(routes: Routes) -> Transport {
    let service = layer::stack(routes, None, None).map_request(|mut request| {
        protocol::declare(&mut request);
        request
    });
    Transport::new(service.map_err(|never| match never {}))
}
