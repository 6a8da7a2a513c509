//! The server's end of connections, and the standard services that servers offer.

use std::time::Duration;

use futures::FutureExt;
use tokio::{net::TcpListener, sync::Notify, task::unconstrained};
use tonic::{
    service::Routes,
    transport::{Server, server::TcpIncoming},
};
use tonic_health::ServingStatus;
use tonic_reflection::server::Builder;

use super::{CONNECTION_WINDOW, Error, FRAME_SIZE, STREAM_WINDOW, layer};

/// Longer than a client's, since a client may be busy elsewhere between two reads.
const PING_INTERVAL: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(60);
const STOP_GRACE: Duration = Duration::from_secs(5);
/// Cancelling is routine here, so a burst of it must not be taken for a flood.
const PENDING_RESETS: usize = 4096;

/// Serves until `shutdown` is ready, then gives the calls in progress five seconds to end.
pub async fn serve(
    routes: Routes,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let stopping = Notify::new();
    // The builder's own `tcp_nodelay` does not reach a listener that it is given.
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    let server = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        .http2_max_pending_accept_reset_streams(Some(PENDING_RESETS))
        .http2_max_local_error_reset_streams(None)
        .serve_with_incoming_shutdown(layer::stack(routes), incoming, stopping.notified());
    let grace = async {
        shutdown.await;
        stopping.notify_one();
        tokio::time::sleep(STOP_GRACE).await;
    };
    tokio::select! {
        result = server => Ok(result?),
        () = grace => Ok(()),
    }
}

/// The start of every server's routes: a health service, by which the server as a whole and each
/// of `services` is serving.
pub fn health(services: &[&str]) -> Routes {
    let (reporter, service) = tonic_health::server::health_reporter();
    for name in services {
        // This waits only for a lock that nothing else can hold yet.
        unconstrained(reporter.set_service_status(name, ServingStatus::Serving)).now_or_never();
    }
    Routes::new(service)
}

/// Adds reflection of the public API, in both versions of the protocol.
pub fn with_reflection(routes: Routes) -> Result<Routes, Error> {
    let builder = || {
        Builder::configure()
            .register_encoded_file_descriptor_set(crate::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    Ok(routes.add_service(builder().build_v1()?).add_service(builder().build_v1alpha()?))
}
