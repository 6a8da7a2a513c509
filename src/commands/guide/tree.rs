//! The DataGuide as a tree of text, and then the fragments.

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use kakera_proto::v1::FragmentInfo;

use super::{
    figure,
    paths::{Path, Paths},
};
use crate::{
    output::Output,
    report::{counted, printable},
};

/// Deeper steps are numbered instead of being indented further.
const MOST_INDENTS: usize = 40;

pub async fn print(guide: &Paths, out: &mut Output) -> Result<()> {
    let heading = ["COUNT", "BYTES", "SUBTREE", "FRAGMENT", "SAC"].map(String::from);
    let mut widths = heading.each_ref().map(String::len);
    for path in &guide.paths {
        widths.iter_mut().zip(cells(path)).for_each(|(most, cell)| *most = cell.len().max(*most));
    }
    let row = |cells: [String; 5], rest: &str| {
        let cells = cells.iter().zip(widths).map(|(cell, width)| format!("{cell:>width$}  "));
        format!("{}{rest}\n", cells.collect::<String>())
    };
    out.write(row(heading, "PATH")).await?;
    // What each ancestor puts before the rows of its descendants.
    let mut rails = Vec::new();
    for (index, path) in guide.paths.iter().enumerate() {
        let (depth, step) = (path.info.depth as usize, printable(&path.info.step));
        let (branch, rail) =
            if guide.is_last(index) { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        rails.truncate(depth.saturating_sub(1));
        let mut text = match depth {
            0 => "/".to_owned(),
            1..=MOST_INDENTS => format!("{}{branch}{step}", rails.concat()),
            _ => format!("{}({depth}) {step}", rails.concat()),
        };
        rails.extend((1..=MOST_INDENTS).contains(&depth).then_some(rail));
        let (namespace, parent) = (&path.info.namespace, path.parent.map(|at| &guide.paths[at]));
        if !namespace.is_empty() && parent.is_none_or(|parent| parent.info.namespace != *namespace)
        {
            text += &format!(" {{{}}}", printable(namespace));
        }
        if path.omitted > 0 {
            text += &format!(" … {} below", counted(path.omitted as u64, "path"));
        }
        out.write(row(cells(path), &text)).await?;
    }
    out.write(format!("\n{:>8} {:>11}  NODES\n", "FRAGMENT", "BYTES")).await?;
    for FragmentInfo { id, bytes, nodes } in &guide.fragments {
        let (bytes, nodes) = (HumanBytes(*bytes).to_string(), printable(&nodes.join(", ")));
        out.write(format!("{id:>8} {bytes:>11}  {nodes}\n")).await?;
    }
    Ok(())
}

fn cells(Path { info, total, .. }: &Path) -> [String; 5] {
    [
        HumanCount(info.count).to_string(),
        HumanBytes(info.bytes).to_string(),
        HumanBytes(*total).to_string(),
        info.fragment.to_string(),
        figure(info.sac),
    ]
}
