//! The client's end of a connection.

use std::{error::Error as StdError, iter::successors, sync::Arc, time::Duration};

use http_body_util::BodyExt;
use tonic::{Code, Status, TimeoutExpired, body::Body, transport::Endpoint};
use tower::ServiceExt;

use super::{CONNECTION_WINDOW, Error, FRAME_SIZE, STREAM_WINDOW, Transport, deadline};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PING_INTERVAL: Duration = Duration::from_secs(3);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

/// A transport to `http://host:port` or `host:port`. Needs a Tokio runtime.
///
/// It connects on first use, and again on the first call after a failure, with no back-off. A
/// failure to connect, or a connection lost at any point, is UNAVAILABLE and names the URL.
pub fn connect(url: &str) -> Result<Transport, Error> {
    let channel = endpoint(url)?
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true)
        // Late frames of cancelled calls count as errors, and enough would close the connection.
        .http2_max_local_error_reset_streams(None)
        .connect_lazy();
    let url = Arc::<str>::from(url);
    let name = url.clone();
    let channel = channel.map_err(move |error| broken("cannot reach", &name, error));
    Ok(Transport::new(channel.map_response(move |response: http::Response<Body>| {
        let lost = move |error| broken("lost the connection to", &url, error);
        response.map(|body| Body::new(body.map_err(lost)))
    })))
}

/// Whether the connection failed, as opposed to the server answering with an error.
pub fn is_unreachable(status: &Status) -> bool {
    status.code() == Code::Unavailable && status.source().is_some()
}

fn endpoint(url: &str) -> Result<Endpoint, Error> {
    let bad = |reason| Error::Address { url: url.to_owned(), reason };
    let whole = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let uri: http::Uri = whole.parse().map_err(|_| bad("write it as http://HOST:PORT"))?;
    if uri.scheme_str() != Some("http") {
        return Err(bad("only http:// is supported"));
    }
    let host = uri.host().unwrap_or_default();
    let bare = uri.authority().is_some_and(|authority| authority.as_str() == host);
    if host.is_empty() || uri.path() != "/" || uri.query().is_some() {
        return Err(bad("write it as http://HOST:PORT"));
    }
    if uri.port_u16().is_none() && !bare {
        return Err(bad("the port must be a number up to 65535"));
    }
    Ok(Endpoint::from(uri))
}

fn broken(what: &str, url: &str, error: impl StdError + Send + Sync + 'static) -> Status {
    let first: &(dyn StdError + 'static) = &error;
    let cause = successors(Some(first), |&error| error.source()).last().unwrap_or(first);
    if cause.is::<TimeoutExpired>() {
        return deadline::exceeded();
    }
    let mut status = Status::unavailable(format!("{what} {url}: {cause}"));
    status.set_source(Arc::new(error));
    status
}
