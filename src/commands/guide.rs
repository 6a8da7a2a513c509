//! `guide`: the DataGuide as a tree or as JSON. Only the current path's ancestors are held.

use std::fmt::Write;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use kakera_proto::v1::{FragmentInfo, GuideRequest, PathInfo};
use serde::Serialize;

use super::{Store, query::cut_short};
use crate::{output::Output, report::printable};

/// Deeper steps are numbered instead of being indented further.
const MOST_INDENTS: usize = 40;

pub async fn run(store: &Store, out: &mut Output, name: &str, json: bool) -> Result<()> {
    let mut stream =
        store.collections().guide(GuideRequest { collection: name.into() }).await?.into_inner();
    let (mut trail, mut fragments, mut printed) = (Trail::default(), Vec::new(), false);
    let heading = match json {
        true => "{\"paths\":[".to_owned(),
        false => format!("{:>13} {:>11} {:>9}  PATH", "COUNT", "BYTES", "FRAGMENT"),
    };
    while let Some(message) = stream.message().await.map_err(|status| cut_short(status, printed))? {
        fragments.extend(message.fragments);
        for path in &message.paths {
            let row = if json { json_row(path, &mut trail)? } else { tree_row(path, &mut trail) };
            let before = match (printed, json) {
                (false, _) => &heading,
                (true, true) => ",",
                (true, false) => "",
            };
            out.write(format!("{before}\n{row}")).await?;
            printed = true;
        }
    }
    let ending = if json { json_ending(&fragments)? } else { tree_ending(&fragments)? };
    out.write(if printed { ending } else { heading + &ending }).await
}

/// The path to the latest step.
#[derive(Default)]
struct Trail {
    path: String,
    /// For each step, where it starts in `path`, and its namespace.
    steps: Vec<(usize, String)>,
}

impl Trail {
    /// Moves to the next path, and says whether its namespace differs from its parent's.
    fn advance(&mut self, next: &PathInfo) -> bool {
        let ancestors = (next.depth as usize).saturating_sub(1);
        if let Some((start, _)) = self.steps.get(ancestors) {
            self.path.truncate(*start);
            self.steps.truncate(ancestors);
        }
        let differs = next.namespace != self.steps.last().map_or("", |(_, namespace)| namespace);
        if next.depth > 0 {
            self.steps.push((self.path.len(), next.namespace.clone()));
            self.path.push('/');
            self.path.push_str(&next.step);
        }
        differs
    }
}

fn tree_row(path: &PathInfo, trail: &mut Trail) -> String {
    let namespace = match trail.advance(path) && !path.namespace.is_empty() {
        true => format!(" {{{}}}", printable(&path.namespace)),
        false => String::new(),
    };
    let depth = path.depth as usize;
    let step = match depth {
        0 => "/".to_owned(),
        1..=MOST_INDENTS => printable(&path.step),
        _ => format!("({depth}) {}", printable(&path.step)),
    };
    let (count, bytes) = (HumanCount(path.count).to_string(), HumanBytes(path.bytes).to_string());
    let indent = "  ".repeat(depth.min(MOST_INDENTS));
    format!("{count:>13} {bytes:>11} {:>9}  {indent}{step}{namespace}", path.fragment)
}

fn tree_ending(fragments: &[FragmentInfo]) -> Result<String> {
    let mut text = format!("\n\n{:>13} {:>11}  NODES\n", "FRAGMENT", "BYTES");
    for FragmentInfo { id, bytes, nodes } in fragments {
        let bytes = HumanBytes(*bytes).to_string();
        writeln!(text, "{id:>13} {bytes:>11}  {}", printable(&nodes.join(", ")))?;
    }
    Ok(text)
}

fn json_row(path: &PathInfo, trail: &mut Trail) -> Result<String> {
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
    trail.advance(path);
    let PathInfo { ref namespace, count, bytes, fragment, depth, sac, .. } = *path;
    let path = if depth == 0 { "/" } else { &trail.path };
    Ok(serde_json::to_string(&Row { path, namespace, count, bytes, fragment, sac })?)
}

fn json_ending(fragments: &[FragmentInfo]) -> Result<String> {
    let mut text = String::from("\n],\"fragments\":[");
    for (index, FragmentInfo { id, bytes, nodes }) in fragments.iter().enumerate() {
        let (comma, nodes) = (if index == 0 { "" } else { "," }, serde_json::to_string(nodes)?);
        write!(text, "{comma}\n{{\"id\":{id},\"bytes\":{bytes},\"nodes\":{nodes}}}")?;
    }
    Ok(text + "\n]}\n")
}
