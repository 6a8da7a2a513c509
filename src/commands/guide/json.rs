//! The DataGuide as JSON. Only the current path's ancestors are held.

use std::fmt::Write;

use anyhow::Result;
use kakera_proto::v1::{FragmentInfo, GuideResponse, PathInfo};
use serde::Serialize;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use crate::{commands::query::cut_short, output::Output};

const OPENING: &str = "{\"paths\":[";

pub async fn print(
    mut replies: impl Stream<Item = Result<GuideResponse, Status>> + Unpin,
    out: &mut Output,
) -> Result<()> {
    let (mut trail, mut fragments, mut printed) = (Trail::default(), Vec::new(), false);
    while let Some(reply) = replies.try_next().await.map_err(|status| cut_short(status, printed))? {
        fragments.extend(reply.fragments);
        for path in &reply.paths {
            let before = if printed { "," } else { OPENING };
            out.write(format!("{before}\n{}", row(path, &mut trail)?)).await?;
            printed = true;
        }
    }
    out.write(format!("{}{}", if printed { "" } else { OPENING }, ending(&fragments)?)).await
}

/// The path to the latest step.
#[derive(Default)]
struct Trail {
    path: String,
    /// Where each step starts in `path`.
    starts: Vec<usize>,
}

impl Trail {
    fn advance(&mut self, next: &PathInfo) -> &str {
        let Some(ancestors) = (next.depth as usize).checked_sub(1) else { return "/" };
        if let Some(&start) = self.starts.get(ancestors) {
            self.path.truncate(start);
            self.starts.truncate(ancestors);
        }
        self.starts.push(self.path.len());
        self.path.extend(["/", &next.step]);
        &self.path
    }
}

fn row(path: &PathInfo, trail: &mut Trail) -> Result<String> {
    #[derive(Serialize)]
    struct Row<'a> {
        path: &'a str,
        #[serde(skip_serializing_if = "str::is_empty")]
        namespace: &'a str,
        count: u64,
        bytes: u64,
        fragment: u32,
        sac: f64,
    }
    let PathInfo { ref namespace, count, bytes, fragment, sac, .. } = *path;
    let path = trail.advance(path);
    Ok(serde_json::to_string(&Row { path, namespace, count, bytes, fragment, sac })?)
}

fn ending(fragments: &[FragmentInfo]) -> Result<String> {
    let mut text = String::from("\n],\"fragments\":[");
    for (index, FragmentInfo { id, bytes, nodes }) in fragments.iter().enumerate() {
        let (comma, nodes) = (if index == 0 { "" } else { "," }, serde_json::to_string(nodes)?);
        write!(text, "{comma}\n{{\"id\":{id},\"bytes\":{bytes},\"nodes\":{nodes}}}")?;
    }
    Ok(text + "\n]}\n")
}
