//! Connects to a server, which may still be starting.

use std::time::{Duration, Instant};

use anyhow::Result;
use kakera_transport as transport;
use kakera_transport::{ClientOptions, TlsFiles, Token, Transport};
use tonic::Request;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::{args::serving::Security, report::Usage};

const PATIENCE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(25);

/// Waits on a health check, so that the command itself is never sent twice.
pub async fn connect(
    url: &str,
    security: &Security,
    timeout: Option<Duration>,
) -> Result<Transport> {
    let url = &if security.tls_ca.is_some() { security.url(url) } else { url.to_owned() };
    check_secrecy(url, security)?;
    let options = ClientOptions {
        tls: TlsFiles { identity: None, ..security.files() },
        token: security.token_file.as_deref().map(Token::load).transpose()?,
        calls: None,
    };
    let transport = transport::connect_with(url, options).map_err(blame)?;
    let give_up = Instant::now() + timeout.map_or(PATIENCE, |timeout| timeout.min(PATIENCE));
    let mut health = HealthClient::new(transport.clone());
    loop {
        match health.check(with_deadline(HealthCheckRequest::default(), timeout)).await {
            Ok(_) => return Ok(transport),
            Err(status) if transport::is_untrusted(&status) => return Err(status.into()),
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

/// A bad address is wrong usage.
pub fn blame(error: transport::Error) -> anyhow::Error {
    match error {
        transport::Error::Address { .. } => Usage(error.to_string()).into(),
        _ => error.into(),
    }
}

fn check_secrecy(url: &str, security: &Security) -> Result<()> {
    let is_secure = url.to_ascii_lowercase().starts_with("https://");
    let is_private = is_secure || transport::is_loopback(url).map_err(blame)?;
    if is_private || security.token_file.is_none() || security.insecure {
        return Ok(());
    }
    let advice = "write https://, or pass --insecure";
    Err(Usage(format!("the token would go to {url} in plain text; {advice}")).into())
}

pub fn with_deadline<T>(message: T, timeout: Option<Duration>) -> Request<T> {
    let mut request = Request::new(message);
    if let Some(timeout) = timeout {
        request.set_timeout(timeout);
    }
    request
}

#[test]
fn a_token_leaves_the_machine_in_plain_text_only_if_asked() {
    let (tls_cert, tls_key, tls_ca, token_file) = (None, None, None, Some("token".into()));
    let mut security = Security { tls_cert, tls_key, tls_ca, token_file, insecure: false };
    for url in ["127.0.0.1:1", "http://[::1]:1", "LOCALHOST:1", "https://db.example:1"] {
        assert!(check_secrecy(url, &security).is_ok(), "{url}");
    }
    for url in ["db.example:1", "http://192.0.2.1:1", "localhost.example:1", "127.0.0.1.example"] {
        security.insecure = false;
        assert!(check_secrecy(url, &security).unwrap_err().to_string().contains("plain text"));
        security.insecure = true;
        assert!(check_secrecy(url, &security).is_ok());
    }
}
