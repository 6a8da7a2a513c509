//! Durable one-node inserts in a small and a large XMark document, beside BaseX; and what many
//! scattered updates do to queries and to the disk.

mod inserts;
mod wear;
mod writer;

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};

use crate::{
    input::Input,
    options::Options,
    queries,
    report::{Report, megabytes},
};

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let mut parts = vec!["inserts", "wear"];
    queries::keep_only(&mut parts, &options.only, |part| part)?;
    let (data, inputs) = inputs(options, scratch)?;
    let (mut report, mut faults) = (Report::new("Updates", [format!("Data: {data}")]), Vec::new());
    if parts.contains(&"inserts") {
        inserts::run(options, &inputs, scratch, &mut report, &mut faults)?;
    }
    if let Some(largest) = inputs.last().filter(|_| parts.contains(&"wear")) {
        wear::run(options, largest, scratch, &mut report, &mut faults)?;
    }
    report.finish(faults)
}

/// Each file of `--data` on its own, or generated data and a tenth as much; the smallest first.
fn inputs(options: &Options, scratch: &Path) -> Result<(String, Vec<Input>)> {
    ensure!(options.set.to_string() == "xmark", "`updates` is written for XMark documents");
    let Input { mut files, workload, description, .. } = Input::prepare(options, scratch)?;
    if options.data.is_none() {
        let tenth = scratch.join("tenth.xml");
        options.set.generate(options.scale / 10.0, options.seed, File::create(&tenth)?)?;
        files.push(tenth);
    }
    let sized = files.into_iter().map(|file| Ok((file.metadata()?.len(), file)));
    let mut sized = sized.collect::<Result<Vec<_>>>()?;
    sized.sort();
    let input = |(bytes, path): (u64, PathBuf)| Input {
        files: vec![path.clone()],
        path,
        workload: workload.clone(),
        description: format!("{} MB", megabytes(bytes)),
    };
    Ok((description, sized.into_iter().map(input).collect()))
}
