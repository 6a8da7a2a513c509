//! `node`, `coordinator`, `serve` and `move-catalog`.

use std::{env, pin::pin, process, time::Duration};

use anyhow::Result;
use kakera_coordinator::{Config, Coordinator, EtcdConfig, NodeAddress};
use kakera_fragment_node::Node;
use kakera_transport as transport;
use kakera_transport::ClientOptions;
use tokio::time::timeout;

use crate::{
    args::{
        Invocation, cluster,
        serving::{Admission, Security, Serving},
    },
    embedded::{self, COORDINATOR, NODE, data_directory},
    listener::Listener,
    remote, report,
    report::Usage,
};

/// A coordinator that is still without etcd then says where it listens, before it logs its wait.
const PROMPT_START: Duration = Duration::from_millis(400);

pub async fn node(invocation: &Invocation, listen: &str, serving: &Serving) -> Result<()> {
    let Invocation { data, security, settings, .. } = invocation;
    let mut listener = Listener::bind(listen, security, serving, None).await?;
    let node = Node::open(&data_directory(data.as_deref())?.join(NODE), settings.node())?;
    listener.is_caught_up = Some(node.is_caught_up());
    listener.run(node.routes()).await
}

pub async fn serve(
    invocation: &Invocation,
    listen: &str,
    serving: &Serving,
    admission: &Admission,
) -> Result<()> {
    let Invocation { data, security, settings, .. } = invocation;
    let listener = Listener::bind(listen, security, serving, Some(admission)).await?;
    coordinate(listener, embedded::open(data.as_deref(), settings).await?).await
}

pub async fn coordinator(
    invocation: &Invocation,
    listen: &str,
    serving: &Serving,
    admission: &Admission,
    urls: &[String],
    cluster: &cluster::Options,
) -> Result<()> {
    let Invocation { data, security, settings, .. } = invocation;
    let nodes = addresses("node", urls, security, Some(admission.max_calls))?;
    let mut listener = Listener::bind(listen, security, serving, Some(admission)).await?;
    let directory = data_directory(data.as_deref())?.join(COORDINATOR);
    let host = env::var("HOSTNAME").unwrap_or_else(|_| format!("process {}", process::id()));
    let etcd = etcd(&cluster.etcd, security, format!("{} ({host})", listener.address))?;
    let has_etcd = !etcd.endpoints.is_empty();
    let config = Config {
        replicas: cluster.replicas,
        repair_after: cluster.repair_after,
        has_remote_nodes: true,
        etcd: has_etcd.then_some(etcd),
        ..settings.coordinator()
    };
    let mut opening = pin!(Coordinator::open(&directory, nodes, config));
    let coordinator = match timeout(PROMPT_START, &mut opening).await {
        Ok(opened) => opened?,
        Err(_) if has_etcd => {
            listener.announce();
            tokio::select! {
                opened = opening => opened?,
                () = listener.stopped() => return Ok(()),
            }
        }
        Err(_) => opening.await?,
    };
    coordinate(listener, coordinator).await
}

async fn coordinate(listener: Listener, coordinator: Coordinator) -> Result<()> {
    let outcome = listener.run(coordinator.routes()).await;
    coordinator.close().await;
    outcome
}

pub async fn move_catalog(invocation: &Invocation, options: &cluster::Etcd) -> Result<()> {
    let directory = data_directory(invocation.data.as_deref())?.join(COORDINATOR);
    let etcd = etcd(options, &invocation.security, String::new())?;
    let count = kakera_coordinator::move_catalog(&directory, etcd).await?;
    let collections = report::counted(count as u64, "collection");
    report::line(format_args!(
        "moved the catalog of {collections}; start coordinators with --etcd"
    ));
    Ok(())
}

fn etcd(options: &cluster::Etcd, security: &Security, name: String) -> Result<EtcdConfig> {
    let (prefix, lease) = (options.etcd_prefix.clone(), options.etcd_lease);
    let endpoints = addresses("etcd", &options.etcd, security, None)?;
    Ok(EtcdConfig { endpoints, prefix, lease, name })
}

/// Spells each URL one way, so that a node is the same node however it was typed.
fn addresses(
    flag: &str,
    urls: &[String],
    security: &Security,
    calls: Option<usize>,
) -> Result<Vec<NodeAddress>> {
    let mut nodes: Vec<NodeAddress> = Vec::new();
    for url in urls.iter().map(|url| security.url(url)) {
        let options = ClientOptions { tls: security.files(), token: None, calls };
        let transport = transport::connect_with(&url, options).map_err(remote::blame)?;
        if nodes.iter().any(|node| node.url == url) {
            return Err(Usage(format!("--{flag} {url} is given twice")).into());
        }
        nodes.push(NodeAddress { url, transport });
    }
    Ok(nodes)
}
