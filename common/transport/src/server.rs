//! The server's end of connections.

use std::{
    convert::Infallible,
    future::pending,
    io,
    time::{Duration, Instant},
};

use futures::{Stream, StreamExt, future::ready, stream};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Notify,
    time::{sleep, timeout},
};
use tonic::{
    service::Routes,
    transport::{Server, server::Connected},
};
use tonic_reflection::server::Builder;

use super::{
    CONNECTION_WINDOW, Error, FRAME_SIZE, STREAM_WINDOW, ServerTls, Tokens, admission::Gate, layer,
};

/// Longer than a client's, since a client may be busy elsewhere between two reads.
const PING_INTERVAL: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(60);
/// Cancelling is routine here, so a burst of it must not be taken for a flood.
const PENDING_RESETS: usize = 4096;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_HANDSHAKES: usize = 4096;
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const WARNING_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct ServerOptions {
    pub tls: Option<ServerTls>,
    pub tokens: Option<Tokens>,
    /// Calls in progress.
    pub max_calls: Option<usize>,
    /// How long a client may stall its call while others are shed.
    pub patience: Duration,
    /// How long the calls in progress are given to end, at shutdown.
    pub drain_time: Duration,
}

impl Default for ServerOptions {
    fn default() -> Self {
        let (patience, drain_time) = (Duration::from_secs(30), Duration::from_secs(5));
        Self { tls: None, tokens: None, max_calls: None, patience, drain_time }
    }
}

/// Serves anyone in plain text, with no limit.
pub async fn serve(
    routes: Routes,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    serve_with(routes, listener, ServerOptions::default(), shutdown).await
}

/// Serves until `shutdown` is ready. It then closes the port, and drains the calls in progress.
pub async fn serve_with(
    routes: Routes,
    listener: TcpListener,
    mut options: ServerOptions,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let sockets = sockets(listener);
    match options.tls.take() {
        Some(tls) => run(routes, secured(sockets, tls), options, shutdown).await,
        None => run(routes, sockets, options, shutdown).await,
    }
}

async fn run(
    routes: Routes,
    connections: impl Stream<Item: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static>,
    options: ServerOptions,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let stopping = Notify::new();
    let gate = options.max_calls.map(|limit| Gate::new(limit, options.patience));
    let service = layer::stack(routes, options.tokens, gate.clone());
    let incoming = connections.map(Ok::<_, Infallible>);
    let server = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        .http2_max_pending_accept_reset_streams(Some(PENDING_RESETS))
        .http2_max_local_error_reset_streams(None)
        .serve_with_incoming_shutdown(service, incoming, stopping.notified());
    let drain = async {
        shutdown.await;
        stopping.notify_one();
        sleep(options.drain_time).await;
    };
    let sweep = async {
        match &gate {
            Some(gate) => gate.sweep().await,
            None => pending().await,
        }
    };
    tokio::select! {
        result = server => Ok(result?),
        () = drain => Ok(()),
        never = sweep => match never {},
    }
}

fn sockets(listener: TcpListener) -> impl Stream<Item = TcpStream> {
    stream::unfold((listener, Warnings::default()), |(listener, mut warnings)| async move {
        loop {
            match listener.accept().await {
                Ok((socket, _)) => {
                    // It fails only on a connection that is already lost.
                    let _ = socket.set_nodelay(true);
                    return Some((socket, (listener, warnings)));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                // With no file descriptor left, trying again at once would spin.
                Err(error) => {
                    if warnings.is_due() {
                        tracing::warn!(%error, "cannot accept a connection");
                    }
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    })
}

/// Handshakes run side by side, so a silent peer holds up no other.
fn secured(
    sockets: impl Stream<Item = TcpStream>,
    tls: ServerTls,
) -> impl Stream<Item = tokio_rustls::server::TlsStream<TcpStream>> {
    let shake = move |socket: TcpStream| {
        let peer = socket.peer_addr().ok();
        let handshake = timeout(HANDSHAKE_TIMEOUT, tls.clone().accept(socket));
        tokio::spawn(async move { (peer, handshake.await) })
    };
    let mut warnings = Warnings::default();
    sockets.map(shake).buffer_unordered(MOST_HANDSHAKES).filter_map(move |outcome| {
        ready(match outcome {
            Ok((_, Ok(Ok(stream)))) => Some(stream),
            // Anything else is a peer that left, as a check of the port does.
            Ok((Some(peer), Ok(Err(error)))) if error.kind() == io::ErrorKind::InvalidData => {
                if warnings.is_due() {
                    tracing::warn!(%peer, %error, "a TLS handshake failed");
                }
                None
            }
            _ => None,
        })
    })
}

/// Keeps peers from filling the log.
#[derive(Default)]
struct Warnings(Option<Instant>);

impl Warnings {
    fn is_due(&mut self) -> bool {
        self.0.take_if(|last| last.elapsed() >= WARNING_PAUSE);
        let is_due = self.0.is_none();
        self.0.get_or_insert_with(Instant::now);
        is_due
    }
}

/// Adds reflection of the public API, in both versions of the protocol.
pub fn with_reflection(routes: Routes) -> Result<Routes, Error> {
    let builder = || {
        Builder::configure()
            .register_encoded_file_descriptor_set(kakera_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    Ok(routes.add_service(builder().build_v1()?).add_service(builder().build_v1alpha()?))
}
