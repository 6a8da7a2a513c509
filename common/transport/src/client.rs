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
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::{
    Code, ConnectError, Status, TimeoutExpired,
    body::Body,
    transport::{Channel, Endpoint},
};
use tower::{ServiceExt, service_fn};

use super::{
    CONNECTION_WINDOW, ClientTls, Error, FRAME_SIZE, STREAM_WINDOW, TlsFiles, Token, Transport,
    deadline,
    link::{CONNECT_TIMEOUT, Dialer, Link, NODE_PATIENCE, Silent, Watch},
    protocol,
    tls::Untrusted,
    trace,
};

const PING_INTERVAL: Duration = Duration::from_secs(3);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

const LEAST_WINDOW: u32 = 64 << 10;
const FORM: &str = "write it as http://HOST:PORT or https://HOST:PORT";

#[derive(Clone, Default)]
pub struct ClientOptions {
    /// For an `https://` URL.
    pub tls: TlsFiles,
    pub token: Option<Token>,
    /// Set for a node: the most calls that will share the connection. Each gets so small a window
    /// that slow readers cannot use up the connection's. They fail together, and soon, if the
    /// node's machine vanishes.
    pub calls: Option<usize>,
}

/// A transport to `http://host:port`, `https://host:port` or `host:port`. Needs a Tokio runtime.
///
/// It connects on first use, and again on the first call after a refusal, with no back-off. Once
/// the server is silent, calls fail at once until it answers a probe. A failure to connect, or a
/// connection lost at any point, is UNAVAILABLE and names the URL.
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
    let patience = if calls.is_some() { NODE_PATIENCE } else { CONNECT_TIMEOUT };
    let dialer = dialer(url, &uri, (!is_plain).then_some(tls), patience)?;
    let (link, channel) = Link::new(endpoint(dialer.address.clone(), window).origin(uri), dialer);
    let watch = calls.map(|_| Watch::start(link.clone(), channel.clone()));
    let (url, may_want_tls) = (url.to_owned(), is_plain.into());
    let peer = Arc::new(Peer { url, token, link, channel, watch, may_want_tls });
    Ok(Transport::new(service_fn(move |request| peer.clone().call(request))))
}

/// Whether the connection failed, as opposed to the server answering with an error.
pub fn is_unreachable(status: &Status) -> bool {
    status.code() == Code::Unavailable && status.source().is_some()
}

/// Whether the connection failed because one end would not have the other's TLS.
pub fn is_untrusted(status: &Status) -> bool {
    has_cause::<Untrusted>(status)
}

/// Whether the server neither answered nor refused, so that it is of no use to try again at once.
pub fn is_silent(status: &Status) -> bool {
    has_cause::<Silent>(status)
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
        .initial_stream_window_size(window)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true)
        // Late frames of cancelled calls count as errors, and enough would close the connection.
        .http2_max_local_error_reset_streams(None)
}

fn dialer(
    url: &str,
    uri: &Uri,
    tls: Option<TlsFiles>,
    patience: Duration,
) -> Result<Dialer, Error> {
    let bad = |reason| Error::Address { url: url.to_owned(), reason };
    let port = uri.port_u16().unwrap_or(if tls.is_some() { 443 } else { 80 });
    let address = format!("http://{}:{port}", uri.host().unwrap_or_default());
    let secure = |files| {
        let (tls, name) = (ClientTls::load(files)?, ServerName::try_from(host(uri).to_owned()));
        Ok::<_, Error>((tls, name.map_err(|_| bad("no certificate can name this host"))?))
    };
    let tls = tls.map(secure).transpose()?;
    Ok(Dialer { address: address.parse().map_err(|_| bad(FORM))?, tls, patience })
}

struct Peer {
    url: String,
    token: Option<Token>,
    link: Arc<Link>,
    channel: Channel,
    watch: Option<Arc<Watch>>,
    /// It is asked in plain text, and has never answered.
    may_want_tls: AtomicBool,
}

impl Peer {
    async fn call(
        self: Arc<Self>,
        mut request: http::Request<Body>,
    ) -> Result<http::Response<Body>, Status> {
        if let Some(Token(token)) = &self.token {
            request.headers_mut().insert(AUTHORIZATION, token.clone());
        }
        trace::propagate(request.headers_mut());
        let is_internal = protocol::declare(&mut request);
        let watched = self.watch.as_ref().map(Watch::call);
        let response = self.channel.clone().oneshot(request).await;
        let response = response.map_err(|error| self.broken("cannot reach", error))?;
        self.may_want_tls.store(false, Ordering::Relaxed);
        if is_internal {
            protocol::check_answer(&response)?;
        }
        let lost = move |error| {
            // The call is watched for as long as its answer is kept.
            let _watched = &watched;
            self.broken("lost the connection to", error)
        };
        Ok(response.map(|body| Body::new(body.map_err(lost))))
    }

    fn broken(&self, what: &str, error: impl StdError + Send + Sync + 'static) -> Status {
        let cause = causes(&error).last().unwrap_or(&error);
        if cause.is::<TimeoutExpired>() {
            return deadline::exceeded();
        } else if self.link.is_silent() {
            let mut status = Status::unavailable(format!("{what} {}: {Silent}", self.url));
            status.set_source(Arc::new(Silent));
            return status;
        }
        let is_suspect =
            self.may_want_tls.load(Ordering::Relaxed) && !has_cause::<ConnectError>(&error);
        let hint = if is_suspect { "; if it serves TLS, write https://" } else { "" };
        let mut status = Status::unavailable(format!("{what} {}: {cause}{hint}", self.url));
        status.set_source(Arc::new(error));
        status
    }
}

pub(super) fn has_cause<E: StdError + 'static>(error: &(dyn StdError + 'static)) -> bool {
    causes(error).any(|cause| cause.is::<E>())
}

fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    successors(Some(error), |&error| error.source())
}
