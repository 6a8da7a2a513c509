//! Connects to a server, which may still be starting.

use std::time::{Duration, Instant};

use anyhow::Result;
use kakera_proto::transport::{self, Transport};
use tonic::Request;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::report::Usage;

const PATIENCE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(25);

/// Waits on a health check, so that the command itself is never sent twice.
pub async fn connect(url: &str, timeout: Option<Duration>) -> Result<Transport> {
    let transport = transport::connect(url).map_err(|error| Usage(error.to_string()))?;
    let give_up = Instant::now() + timeout.map_or(PATIENCE, |timeout| timeout.min(PATIENCE));
    let mut health = HealthClient::new(transport.clone());
    loop {
        match health.check(with_deadline(HealthCheckRequest::default(), timeout)).await {
            Ok(_) => return Ok(transport),
            Err(status) if transport::is_unreachable(&status) && Instant::now() < give_up => {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            Err(status) => {
                let url = crate::report::printable(url);
                let note = format!("is `kakera serve` or `kakera coordinator` running at {url}?");
                return Err(anyhow::Error::new(status).context(note));
            }
        }
    }
}

pub fn with_deadline<T>(message: T, timeout: Option<Duration>) -> Request<T> {
    let mut request = Request::new(message);
    if let Some(timeout) = timeout {
        request.set_timeout(timeout);
    }
    request
}
