//! Makes the connections to one server, and remembers that it does not answer.
//!
//! tonic queues calls while it connects, gives a failure to the first of them, and connects again
//! for the next. So a failure that took time is repeated here to the rest of the queue. After a
//! long wait it is repeated to every call, until a probe in the background gets an answer.

mod socket;
mod watch;

use std::{
    io,
    sync::{Arc, Weak},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Uri, header::CONTENT_TYPE, header::TE};
use http_body_util::{BodyExt, Full};
use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioIo};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::{Instant, sleep, timeout},
};
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::{
    body::Body,
    transport::{Channel, Endpoint},
};
use tower::{BoxError, ServiceExt, service_fn};

use super::{ClientTls, tls::Untrusted};
use socket::{Pulse, Socket};
pub(super) use watch::{Watch, is_any_stalled};

/// For the look-up, the connection and the TLS handshake together.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A node's machine that accepts no connection in this time has vanished. It allows for one lost
/// packet, which is sent again after a second.
pub(super) const NODE_PATIENCE: Duration = Duration::from_secs(2);
/// A quicker failure is cheap enough for each call to find out for itself.
const SLOW_FAILURE: Duration = Duration::from_millis(20);
/// A failure that takes this long is taken for silence.
const SILENT_FAILURE: Duration = Duration::from_secs(1);

/// The cause of a failure when the server neither answers nor refuses.
#[derive(Debug, thiserror::Error)]
#[error("it does not answer")]
pub(super) struct Silent;

/// A failure to connect that several calls get.
#[derive(Debug, Clone, thiserror::Error)]
#[error("cannot connect")]
struct SharedFailure(#[source] Arc<Cause>);

#[derive(Debug, thiserror::Error)]
#[error("cannot connect")]
struct Cause(#[source] BoxError);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

type Connection = TokioIo<Box<dyn Stream>>;

/// How to reach a server. tonic's own TLS reads its files once, so it is given our connections.
#[derive(Clone)]
pub(super) struct Dialer {
    /// With the scheme `http` and a port, whatever the server speaks.
    pub address: Uri,
    pub tls: Option<(ClientTls, ServerName<'static>)>,
    /// How long the server's machine may take to accept a connection.
    pub patience: Duration,
}

impl Dialer {
    async fn dial(self) -> Result<(Connection, Arc<Pulse>), BoxError> {
        let dial = async {
            let mut connector = HttpConnector::new();
            connector.set_nodelay(true);
            connector.set_connect_timeout(Some(self.patience));
            let (socket, pulse) = Socket::new(connector.oneshot(self.address).await?.into_inner())?;
            let stream: Box<dyn Stream> = match self.tls {
                Some((tls, name)) => Box::new(tls.connect(name, socket).await.map_err(tls_error)?),
                None => Box::new(socket),
            };
            Ok((TokioIo::new(stream), pulse))
        };
        timeout(CONNECT_TIMEOUT, dial).await.map_err(|_| Silent)?
    }
}

fn tls_error(error: io::Error) -> BoxError {
    Untrusted::of(&error).map_or_else(|| BoxError::from(error), BoxError::from)
}

pub(super) struct Link {
    endpoint: Endpoint,
    dialer: Dialer,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_silent: bool,
    /// The last slow failure, and until when it is repeated.
    failure: Option<(SharedFailure, Instant)>,
    /// Of the newest connection.
    pulse: Weak<Pulse>,
}

impl Link {
    /// The channel connects on first use.
    pub fn new(endpoint: Endpoint, dialer: Dialer) -> (Arc<Self>, Channel) {
        let link = Arc::new(Self { endpoint, dialer, state: Mutex::default() });
        let own = link.clone();
        let connector = service_fn(move |_: Uri| own.clone().connect());
        let channel = link.endpoint.connect_with_connector_lazy(connector);
        (link, channel)
    }

    /// Whether calls fail at once, because the server has stopped answering.
    pub fn is_silent(&self) -> bool {
        self.state.lock().is_silent
    }

    async fn connect(self: Arc<Self>) -> Result<Connection, BoxError> {
        let started = Instant::now();
        match &*self.state.lock() {
            State { is_silent: true, .. } => return Err(Silent.into()),
            State { failure: Some((failure, until)), .. } if started < *until => {
                return Err(failure.clone().into());
            }
            _ => {}
        }
        let error = match self.dialer.clone().dial().await {
            Ok((connection, pulse)) => {
                self.state.lock().pulse = Arc::downgrade(&pulse);
                return Ok(connection);
            }
            Err(error) => error,
        };
        let (failure, took) = (SharedFailure(Arc::new(Cause(error))), started.elapsed());
        if took >= SILENT_FAILURE && !crate::client::has_cause::<Untrusted>(&failure) {
            self.give_up();
        } else if took >= SLOW_FAILURE {
            self.state.lock().failure = Some((failure.clone(), Instant::now() + took / 4));
        }
        Err(failure.into())
    }

    /// Fails the calls in progress, and all later ones until the server answers again.
    fn give_up(self: &Arc<Self>) {
        let mut state = self.state.lock();
        if let Some(pulse) = state.pulse.upgrade() {
            pulse.cut();
        }
        if !state.is_silent {
            state.is_silent = true;
            tokio::spawn(recover(Arc::downgrade(self)));
        }
    }

    fn pulse(&self) -> Option<Arc<Pulse>> {
        self.state.lock().pulse.upgrade()
    }
}

/// Ends the silence once the server answers. A prompt refusal ends it too, since calls can then
/// afford to try for themselves.
async fn recover(link: Weak<Link>) {
    const PAUSE: Duration = Duration::from_millis(50);
    while let Some(link) = link.upgrade() {
        let (dialer, started) = (link.dialer.clone(), Instant::now());
        let connector = service_fn(move |_: Uri| {
            let dial = dialer.clone().dial();
            async { dial.await.map(|(connection, _)| connection) }
        });
        let has_answered = probe(link.endpoint.connect_with_connector_lazy(connector)).await;
        if has_answered || started.elapsed() < SILENT_FAILURE {
            link.state.lock().is_silent = false;
            return;
        }
        sleep(PAUSE).await;
    }
}

/// Whether a health check gets any answer at all.
async fn probe(channel: Channel) -> bool {
    const EMPTY_MESSAGE: Bytes = Bytes::from_static(&[0; 5]);
    let request = Request::post("/grpc.health.v1.Health/Check")
        .header(CONTENT_TYPE, "application/grpc")
        .header(TE, "trailers")
        .body(Body::new(Full::new(EMPTY_MESSAGE)));
    let Ok(request) = request else { return false };
    let Ok(response) = channel.oneshot(request).await else { return false };
    // A stream that is dropped before its end is reset, and servers limit resets.
    let _ = response.into_body().collect().await;
    true
}
