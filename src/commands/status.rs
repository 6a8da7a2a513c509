//! `status`, which shows the nodes, the fragments and their copies, and `undrain`.

use std::fmt::Write;

use anyhow::Result;
use indicatif::HumanBytes;
use kakera_proto::v1::{
    CopyState, DescribeClusterRequest, DescribeClusterResponse, FragmentCopy, FragmentStatus,
    NodeStatus, UndrainRequest, cluster_service_client::ClusterServiceClient,
};
use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::{MOST_MESSAGE_BYTES, Store};
use crate::{output::Output, report, report::printable};

pub async fn run(store: &Store, out: &mut Output, json: bool) -> Result<()> {
    let client = ClusterServiceClient::new(store.0.clone());
    let mut client = client.max_decoding_message_size(MOST_MESSAGE_BYTES);
    let cluster = client.describe(DescribeClusterRequest {}).await?.into_inner();
    out.write(if json { as_json(&cluster) } else { as_text(&cluster)? }).await
}

pub async fn undrain(store: &Store, url: &str) -> Result<()> {
    let request = UndrainRequest { url: url.to_owned() };
    let reply = ClusterServiceClient::new(store.0.clone()).undrain(request).await?;
    report::line(match reply.get_ref().was_drained {
        true => format!("{url} takes new collections again; `repartition` moves others onto it"),
        false => format!("{url} was not drained"),
    });
    Ok(())
}

fn state(copy: &FragmentCopy) -> &'static str {
    match copy.state() {
        CopyState::Whole => "whole",
        CopyState::Unreachable => "unreachable",
        CopyState::Behind => "behind",
        CopyState::Partial => "partial",
        CopyState::Unspecified => "unknown",
    }
}

fn as_json(cluster: &DescribeClusterResponse) -> String {
    let node = |node: &NodeStatus| {
        let NodeStatus { id, url, up, problem, disk_bytes, damaged_reads, drained } = node;
        json!({
            "id": id, "url": url, "up": up, "problem": problem,
            "disk_bytes": disk_bytes, "damaged_reads": damaged_reads, "drained": drained,
        })
    };
    let copy =
        |copy: &FragmentCopy| json!({"node": copy.node, "url": copy.url, "state": state(copy)});
    let fragment = |FragmentStatus { collection, id, bytes, copies, missing }: &FragmentStatus| {
        let copies: Vec<_> = copies.iter().map(copy).collect();
        json!({"collection": collection, "id": id, "bytes": bytes, "copies": copies, "missing": missing})
    };
    let coordinators = cluster.coordinators.iter();
    let all = json!({
        "cluster": cluster.cluster,
        "coordinators": Vec::from_iter(coordinators.map(|it| json!({"name": it.name, "leader": it.leader}))),
        "nodes": Vec::from_iter(cluster.nodes.iter().map(node)),
        "fragments": Vec::from_iter(cluster.fragments.iter().map(fragment)),
        "missing_copies": cluster.missing_copies,
    });
    format!("{all}\n")
}

fn as_text(cluster: &DescribeClusterResponse) -> Result<String> {
    let DescribeClusterResponse { coordinators, nodes, fragments, missing_copies, .. } = cluster;
    let (up, mut text) = (nodes.iter().filter(|node| node.up).count(), String::new());
    let missing = match missing_copies {
        0 => "no copy is missing".to_owned(),
        1 => "1 copy is missing".to_owned(),
        count => format!("{count} copies are missing"),
    };
    let id = printable(&cluster.cluster);
    writeln!(text, "Cluster {id}: {up} of {} nodes up; {missing}", nodes.len())?;
    let role = |leader| if leader { "leader" } else { "follower" }.to_owned();
    let rows = coordinators.iter().map(|it| [it.name.clone(), role(it.leader)]);
    table(&mut text, ["COORDINATOR", "ROLE"], rows);
    let rows = nodes.iter().map(|node| {
        let (disk, state) = match (node.up, node.damaged_reads) {
            (false, _) => ("-".to_owned(), format!("down: {}", node.problem)),
            (true, 0) => (HumanBytes(node.disk_bytes).to_string(), "up".to_owned()),
            (true, reads) => {
                (HumanBytes(node.disk_bytes).to_string(), format!("up; damaged reads: {reads}"))
            }
        };
        let state = if node.drained { format!("{state}; drained") } else { state };
        [node.url.clone(), node.id.clone(), disk, state]
    });
    table(&mut text, ["NODE", "ID", "DISK", "STATE"], rows);
    let rows = fragments.iter().map(|FragmentStatus { collection, id, bytes, copies, missing }| {
        let copy = |copy: &FragmentCopy| match copy.state() {
            CopyState::Whole => copy.url.clone(),
            _ => format!("{} ({})", copy.url, state(copy)),
        };
        let copies = copies.iter().map(copy).collect::<Vec<_>>().join(", ");
        [
            collection.clone(),
            id.to_string(),
            HumanBytes(*bytes).to_string(),
            missing.to_string(),
            copies,
        ]
    });
    table(&mut text, ["COLLECTION", "FRAGMENT", "XML", "MISSING", "COPIES"], rows);
    Ok(text)
}

/// Adds nothing if there are no rows.
fn table<const N: usize>(
    text: &mut String,
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) {
    let rows = [head.map(String::from)].into_iter().chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| printable(&cell))).collect();
    if rows.len() == 1 {
        return;
    }
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: [_; N] = std::array::from_fn(width);
    text.push('\n');
    for row in &rows {
        let pad =
            |(cell, width): (&String, usize)| cell.clone() + &" ".repeat(width + 2 - cell.width());
        text.push_str(row.iter().zip(widths).map(pad).collect::<String>().trim_end());
        text.push('\n');
    }
}
