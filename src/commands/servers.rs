//! `node`, `coordinator` and `serve`.

use std::path::Path;

use anyhow::{Context, Result};
use kakera_coordinator::{Coordinator, NodeAddress};
use kakera_fragment_node::Node;
use kakera_proto::transport;
use tokio::{net::TcpListener, task::JoinHandle};
use tonic::service::Routes;

use crate::{
    args::Settings,
    embedded::{self, COORDINATOR, NODE, data_directory},
    report::{self, Usage},
    signals,
    telemetry::Telemetry,
};

pub async fn node(listen: &str, data: Option<&Path>, settings: &Settings) -> Result<()> {
    let _telemetry = Telemetry::for_server("kakera-node")?;
    let server = Server::bind(listen).await?;
    let node = Node::open(&data_directory(data)?.join(NODE), settings.node())?;
    server.run(node.routes()).await
}

pub async fn coordinator(
    listen: &str,
    urls: &[String],
    data: Option<&Path>,
    settings: &Settings,
) -> Result<()> {
    let _telemetry = Telemetry::for_server("kakera-coordinator")?;
    let nodes = addresses(urls)?;
    let server = Server::bind(listen).await?;
    let directory = data_directory(data)?.join(COORDINATOR);
    server.coordinate(Coordinator::open(&directory, nodes, settings.coordinator()).await?).await
}

pub async fn serve(listen: &str, data: Option<&Path>, settings: &Settings) -> Result<()> {
    let _telemetry = Telemetry::for_server("kakera")?;
    let server = Server::bind(listen).await?;
    server.coordinate(embedded::open(data, settings).await?).await
}

/// Spells each URL one way, so that a node is the same node however it was typed.
fn addresses(urls: &[String]) -> Result<Vec<NodeAddress>, Usage> {
    let mut nodes: Vec<NodeAddress> = Vec::new();
    for url in urls {
        let url = url.trim().trim_end_matches('/');
        let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        if nodes.iter().any(|node| node.url == url) {
            return Err(Usage(format!("--node {url} is given twice")));
        }
        let transport = transport::connect(&url).map_err(|error| Usage(error.to_string()))?;
        nodes.push(NodeAddress { url, transport });
    }
    Ok(nodes)
}

/// A bound port. Connections wait in its queue while the store opens.
struct Server {
    listener: TcpListener,
    stop: JoinHandle<i32>,
}

impl Server {
    async fn bind(address: &str) -> Result<Self> {
        let stop = tokio::spawn(signals::stop()?);
        let listener = TcpListener::bind(address)
            .await
            .with_context(|| format!("cannot listen on {address}"))?;
        Ok(Self { listener, stop })
    }

    async fn run(self, routes: Routes) -> Result<()> {
        report::line(format_args!("listening on http://{}", self.listener.local_addr()?));
        Ok(transport::serve(routes, self.listener, async { drop(self.stop.await) }).await?)
    }

    async fn coordinate(self, coordinator: Coordinator) -> Result<()> {
        let outcome = self.run(coordinator.routes()).await;
        coordinator.close().await;
        outcome
    }
}
