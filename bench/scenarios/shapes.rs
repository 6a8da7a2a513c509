//! Loads each extreme input into a fresh cluster, and checks its answers.

use std::{
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};

use super::KAKERA_LIMIT;
use crate::{
    answer::Answer,
    generate::shapes::{Check, SHAPES},
    options::Options,
    queries,
    report::{Report, megabytes, seconds},
    systems::{Cluster, Session, System},
};

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    ensure!(options.data.is_none(), "`shapes` generates its data, so it takes no --data");
    let mut shapes = Vec::from(SHAPES);
    queries::keep_only(&mut shapes, &options.only, |shape| shape.id)?;
    let (mut rows, mut faults, mut system) = (Vec::new(), Vec::new(), String::new());
    for shape in shapes {
        eprintln!("running {}", shape.id);
        let folder = tempfile::tempdir_in(scratch)?;
        let (path, size) = (folder.path().join(shape.id), shape.size(options.scale));
        let checks = (shape.write)(&path, size)?;
        let mut cluster = Cluster::new(options, folder.path())?;
        system = cluster.describe();
        let mut row = vec![format!("{}: {size} {}", shape.id, shape.unit)];
        match load_and_ask(&mut cluster, &path, checks) {
            Ok((load, answers)) => {
                let memory = cluster.peak_memory().into_iter().map(|(_, bytes)| bytes);
                row.extend([load, answers, load + answers].map(seconds));
                row.push(megabytes(memory.clone().max().unwrap_or(0)));
                row.push(megabytes(memory.sum()));
            }
            Err(error) => {
                cluster.recover()?;
                row.push("failed".to_owned());
                faults.push(format!("{}: {error:#}", shape.id));
            }
        }
        rows.push(row);
    }
    let mut report = Report::new("Extreme inputs", [system]);
    let header = ["Input", "Load s", "Queries s", "Both s", "Largest RSS MB", "Summed RSS MB"];
    report.table(&header, &rows);
    report.finish(faults)
}

/// Returns the time of the load, and of all the queries.
fn load_and_ask(
    cluster: &mut Cluster,
    path: &Path,
    checks: Vec<Check>,
) -> Result<(Duration, Duration)> {
    let load = cluster.load_from(path, Stdio::null(), None)?;
    let mut client = cluster.client()?;
    let mut time = Duration::ZERO;
    for (query, item) in checks {
        let start = Instant::now();
        let answer = match client.answer(&query, KAKERA_LIMIT) {
            Ok(answer) => answer,
            Err(failure) => bail!("{query}: {failure}"),
        };
        time += start.elapsed();
        let expected = Answer { items: vec![item], numeric: false };
        if let Some(difference) = answer.difference("Kakera", &expected, "the right answer") {
            bail!("{query}: {difference}");
        }
    }
    Ok((load, time))
}
