//! A server's ports, and its life from start to drain.

use std::{
    future::pending,
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
};

use anyhow::{Context, Result};
use kakera_transport as transport;
use kakera_transport::{Probes, ServerOptions, ServerTls, TlsFiles, Tokens};
use socket2::SockRef;
use tokio::{
    net::{TcpListener, TcpSocket, lookup_host},
    sync::watch,
    task::JoinHandle,
};
use tonic::service::Routes;

use crate::{
    args::serving::{Admission, Security, Serving},
    report::{self, Usage},
    signals, telemetry,
};

const BACKLOG: u32 = 1024;

/// A bound port. Connections wait in its queue while the store opens.
pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    options: ServerOptions,
    probes: Probes,
    stop: JoinHandle<i32>,
    announcements: Vec<String>,
    /// A node's, for its probes.
    pub is_caught_up: Option<watch::Receiver<bool>>,
}

impl Listener {
    /// A node has no `admission`: it admits whoever has a certificate, and sheds nothing.
    pub async fn bind(
        listen: &str,
        security: &Security,
        serving: &Serving,
        admission: Option<&Admission>,
    ) -> Result<Self> {
        let stop = tokio::spawn(signals::stop()?);
        let failure = || format!("cannot listen on {listen}");
        let addresses: Vec<_> = lookup_host(listen).await.with_context(failure)?.collect();
        if !addresses.iter().all(|address| address.ip().to_canonical().is_loopback()) {
            check_exposure(listen, security, admission)?;
        }
        let tokens = admission.and_then(|admission| admission.tokens.as_deref());
        let options = ServerOptions {
            tls: tls(security, admission.is_none())?,
            tokens: tokens.map(Tokens::load).transpose()?,
            max_calls: admission.map(|admission| admission.max_calls),
            drain_time: serving.drain_time,
            ..ServerOptions::default()
        };
        let socket = bind(&addresses).await.with_context(failure)?;
        let address = socket.local_addr()?;
        let scheme = if options.tls.is_some() { "https" } else { "http" };
        let mut announcements = vec![format!("listening on {scheme}://{address}")];
        let (probes, routes) = Probes::new();
        if let Some(listen) = &serving.health_listen {
            let socket = async { bind(&Vec::from_iter(lookup_host(listen).await?)).await }.await;
            let socket = socket.with_context(|| format!("cannot listen on {listen} for probes"))?;
            announcements.push(format!("health checks on http://{}", socket.local_addr()?));
            tokio::spawn(transport::serve(routes, socket, pending()));
        }
        Ok(Self { socket, address, options, probes, stop, announcements, is_caught_up: None })
    }

    /// Says where it listens, unless it has already.
    pub fn announce(&mut self) {
        self.announcements.drain(..).for_each(report::line);
        telemetry::log_warnings();
    }

    /// Waits for a signal to stop. After one, it must not be run.
    pub async fn stopped(&mut self) {
        drop((&mut self.stop).await);
    }

    pub async fn run(mut self, routes: Routes) -> Result<()> {
        self.probes.set_ready(true).await;
        self.announce();
        let shutdown = async {
            match self.is_caught_up {
                Some(is_caught_up) => {
                    tokio::select! {
                        _ = self.stop => {}
                        () = follow(is_caught_up, &self.probes) => {}
                    }
                    self.probes.set_caught_up(false).await;
                }
                None => drop(self.stop.await),
            }
            self.probes.set_ready(false).await;
            tracing::info!("draining the calls in progress");
        };
        Ok(transport::serve_with(routes, self.socket, self.options, shutdown).await?)
    }
}

/// Shows a node's standing to its probes. Never ends.
async fn follow(mut is_caught_up: watch::Receiver<bool>, probes: &Probes) {
    loop {
        let now = *is_caught_up.borrow_and_update();
        probes.set_caught_up(now).await;
        if is_caught_up.changed().await.is_err() {
            return pending().await;
        }
    }
}

/// `[::]` is every address of both families, whatever the system's default is. On a system with no
/// IPv6 it is every IPv4 address.
async fn bind(addresses: &[SocketAddr]) -> io::Result<TcpListener> {
    let address = match *addresses {
        [address] if address.ip() == Ipv6Addr::UNSPECIFIED => address,
        _ => return TcpListener::bind(addresses).await,
    };
    let Ok(socket) = TcpSocket::new_v6() else {
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await;
    };
    SockRef::from(&socket).set_only_v6(false)?;
    // On Windows this would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn tls(security: &Security, is_node: bool) -> Result<Option<ServerTls>> {
    let TlsFiles { identity, authority } = security.files();
    // A coordinator's authority is for the servers that it calls.
    let authority = authority.filter(|_| is_node);
    match (&identity, &authority) {
        (None, None) => Ok(None),
        (None, _) => Err(Usage("a node's --tls-ca needs --tls-cert and --tls-key".into()).into()),
        _ => Ok(Some(ServerTls::load(TlsFiles { identity, authority })?)),
    }
}

/// Whether the server may listen where other machines can reach it.
fn check_exposure(
    listen: &str,
    security: &Security,
    admission: Option<&Admission>,
) -> Result<(), Usage> {
    let callers = match admission {
        Some(admission) => ("--tokens", &admission.tokens),
        None => ("--tls-ca", &security.tls_ca),
    };
    let needs = [("--tls-cert", &security.tls_cert), ("--tls-key", &security.tls_key), callers];
    let missing: Vec<_> = needs.iter().filter(|need| need.1.is_none()).map(|need| need.0).collect();
    if missing.is_empty() || security.insecure {
        return Ok(());
    }
    Err(Usage(format!(
        "{listen} is not a loopback address, so it needs {}; on a network that you trust, pass \
         --insecure",
        missing.join(", ")
    )))
}
