//! The client's end of a connection.

use std::{
    error::Error as StdError,
    iter::successors,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use http::{Uri, header::AUTHORIZATION, uri::Scheme};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::{
    Code, ConnectError, Status, TimeoutExpired,
    body::Body,
    transport::{Channel, Endpoint},
};
use tower::{BoxError, ServiceExt, service_fn};

use super::{
    CONNECTION_WINDOW, ClientTls, Error, FRAME_SIZE, STREAM_WINDOW, TlsFiles, Token, Transport,
    deadline, tls::Untrusted, trace,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PING_INTERVAL: Duration = Duration::from_secs(3);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

const LEAST_WINDOW: u32 = 64 << 10;
const FORM: &str = "write it as http://HOST:PORT or https://HOST:PORT";

#[derive(Clone, Default)]
pub struct ClientOptions {
    /// For an `https://` URL.
    pub tls: TlsFiles,
    pub token: Option<Token>,
    /// The most calls that will share the connection. Each gets so small a window that slow
    /// readers cannot use up the connection's.
    pub calls: Option<usize>,
}

/// A transport to `http://host:port`, `https://host:port` or `host:port`. Needs a Tokio runtime.
///
/// It connects on first use, and again on the first call after a failure, with no back-off. A
/// failure to connect, or a connection lost at any point, is UNAVAILABLE and names the URL.
pub fn connect(url: &str) -> Result<Transport, Error> {
    connect_with(url, ClientOptions::default())
}

/// As [`connect`]. Every call carries the token, and the trace that it is made in.
pub fn connect_with(url: &str, options: ClientOptions) -> Result<Transport, Error> {
    let ClientOptions { tls, token, calls } = options;
    let uri = parse(url)?;
    let is_plain = uri.scheme() == Some(&Scheme::HTTP);
    let share = CONNECTION_WINDOW as usize / 2 / calls.unwrap_or(1).max(1);
    let window = (share as u32).clamp(LEAST_WINDOW, STREAM_WINDOW);
    let channel = match is_plain {
        true => endpoint(uri, window).connect_lazy(),
        false => secure_channel(url, uri, window, ClientTls::load(tls)?)?,
    };
    let channel = channel.map_request(move |mut request: http::Request<Body>| {
        if let Some(Token(token)) = &token {
            request.headers_mut().insert(AUTHORIZATION, token.clone());
        }
        trace::propagate(request.headers_mut());
        request
    });
    let peer = Arc::new(Peer { url: url.to_owned(), may_want_tls: is_plain.into() });
    let same = peer.clone();
    let channel = channel.map_err(move |error| same.broken("cannot reach", error));
    Ok(Transport::new(channel.map_response(move |response: http::Response<Body>| {
        peer.may_want_tls.store(false, Ordering::Relaxed);
        let lost = move |error| peer.broken("lost the connection to", error);
        response.map(|body| Body::new(body.map_err(lost)))
    })))
}

/// Whether the connection failed, as opposed to the server answering with an error.
pub fn is_unreachable(status: &Status) -> bool {
    status.code() == Code::Unavailable && status.source().is_some()
}

/// Whether the connection failed because one end would not have the other's TLS.
pub fn is_untrusted(status: &Status) -> bool {
    causes(status).any(|cause| cause.is::<Untrusted>())
}

/// Whether the URL names this machine. No name is looked up.
pub fn is_loopback(url: &str) -> Result<bool, Error> {
    let uri = parse(url)?;
    let is_local = |address: IpAddr| address.to_canonical().is_loopback();
    Ok(host(&uri).eq_ignore_ascii_case("localhost") || host(&uri).parse().is_ok_and(is_local))
}

fn host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn parse(url: &str) -> Result<Uri, Error> {
    if let Some((_, rest)) = url.rsplit_once('@') {
        let reason = "it cannot hold a user or a password";
        return Err(Error::Address { url: format!("...@{rest}"), reason });
    }
    let bad = |reason| Error::Address { url: url.to_owned(), reason };
    let whole = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let uri: Uri = whole.parse().map_err(|_| bad(FORM))?;
    if !matches!(uri.scheme_str(), Some("http" | "https")) {
        return Err(bad("only http:// and https:// are supported"));
    }
    let host = uri.host().unwrap_or_default();
    let bare = uri.authority().is_some_and(|authority| authority.as_str() == host);
    if host.is_empty() || uri.path() != "/" || uri.query().is_some() {
        return Err(bad(FORM));
    }
    if uri.port_u16().is_none() && !bare {
        return Err(bad("the port must be a number up to 65535"));
    }
    Ok(uri)
}

fn endpoint(uri: Uri, window: u32) -> Endpoint {
    Endpoint::from(uri)
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .initial_stream_window_size(window)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true)
        // Late frames of cancelled calls count as errors, and enough would close the connection.
        .http2_max_local_error_reset_streams(None)
}

/// tonic's own TLS reads its files once, so it is told `http://` and given connections of ours.
fn secure_channel(url: &str, uri: Uri, window: u32, tls: ClientTls) -> Result<Channel, Error> {
    let bad =
        || Error::Address { url: url.to_owned(), reason: "no certificate can name this host" };
    let address = (host(&uri).to_owned(), uri.port_u16().unwrap_or(443));
    let name = ServerName::try_from(address.0.clone()).map_err(|_| bad())?;
    let mut plain = uri.clone().into_parts();
    plain.scheme = Some(Scheme::HTTP);
    let connector = service_fn(move |_: Uri| {
        let (tls, name, address) = (tls.clone(), name.clone(), address.clone());
        async move {
            let socket = TcpStream::connect(address).await?;
            socket.set_nodelay(true)?;
            tls.connect(name, socket).await.map(TokioIo::new).map_err(|error| {
                Untrusted::of(&error).map_or_else(|| BoxError::from(error), BoxError::from)
            })
        }
    });
    let plain = Uri::from_parts(plain).map_err(|_| bad())?;
    Ok(endpoint(plain, window).origin(uri).connect_with_connector_lazy(connector))
}

struct Peer {
    url: String,
    /// It is asked in plain text, and has never answered.
    may_want_tls: AtomicBool,
}

impl Peer {
    fn broken(&self, what: &str, error: impl StdError + Send + Sync + 'static) -> Status {
        let cause = causes(&error).last().unwrap_or(&error);
        if cause.is::<TimeoutExpired>() {
            return deadline::exceeded();
        }
        let is_suspect = self.may_want_tls.load(Ordering::Relaxed)
            && !causes(&error).any(|cause| cause.is::<ConnectError>());
        let hint = if is_suspect { "; if it serves TLS, write https://" } else { "" };
        let mut status = Status::unavailable(format!("{what} {}: {cause}{hint}", self.url));
        status.set_source(Arc::new(error));
        status
    }
}

fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    successors(Some(error), |&error| error.source())
}
