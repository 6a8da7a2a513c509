//! The time of one insert, from the request to its acknowledgement.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use fastrand::Rng;
use kakera_proto::v1::change::Position;

use super::writer::{Records, Writer, insert};
use crate::{
    input::Input,
    options::{Options, Peer},
    report::{Report, milliseconds, times},
    scenarios::KAKERA_LIMIT,
    systems::{self, Cluster, Session, System},
    timing::{self, Samples},
};

const XML: &str = "<memo/>";
/// Shows where the inserts went.
const PROOF: &str = "//memo/following-sibling::*[1][not(*)]";
/// Inserts at the start that are not timed, so that the JVM has compiled its code.
const WARM_UP: usize = 100;
const AT_START: usize = 200;
const SCATTERED: usize = 50;

struct Times {
    first: Duration,
    at_start: Samples,
    scattered: Samples,
}

pub fn run(
    options: &Options,
    inputs: &[Input],
    scratch: &Path,
    report: &mut Report,
    faults: &mut Vec<String>,
) -> Result<()> {
    let (mut rows, mut notes, mut medians) = (Vec::new(), Vec::new(), Vec::new());
    for input in inputs {
        notes.clear();
        let mut cluster = Cluster::new(options, scratch)?;
        let mut session = load(&mut cluster, input)?;
        let (records, mut writer) = (Records::count(&mut *session)?, Writer::new(&cluster)?);
        let ours = measure(&records, |target| writer.time(target, insert(XML, Position::First)))?;
        let answer = session.answer(PROOF, KAKERA_LIMIT)?;
        notes.push(cluster.describe() + "; each insert is synced to disk");
        rows.push(row("Kakera", input, &ours));
        medians.push(ours.at_start.median());
        drop(cluster);

        let home = tempfile::tempdir_in(scratch)?;
        if !options.peers.contains(&Peer::Basex) {
            continue;
        }
        let mut basex = match systems::start_updatable_basex(home.path())? {
            Ok(basex) => basex,
            Err(reason) => {
                notes.push(reason.to_owned());
                continue;
            }
        };
        let mut session = load(&mut *basex, input)?;
        let theirs = measure(&records, |target| {
            Ok(session.time(&format!("insert node {XML} as first into {target}"), KAKERA_LIMIT)?)
        })?;
        faults.extend(answer.difference("Kakera", &session.answer(PROOF, KAKERA_LIMIT)?, "BaseX"));
        notes.push(basex.describe());
        rows.push(row("BaseX", input, &theirs));
        basex.stop()?;
    }

    report.heading("One insert, in ms");
    let header = ["", "The first", "At the start", "99th percentile", "At random places"];
    report.table(&header, &rows);
    if let [smallest, .., largest] = medians[..] {
        let ratio = times(timing::ratio(largest, smallest));
        notes.push(format!("At the start, Kakera takes {ratio} as long in the largest document"));
    }
    report.list(notes);
    Ok(())
}

fn load(system: &mut dyn System, input: &Input) -> Result<Box<dyn Session>> {
    eprintln!("loading {} into {}", input.description, system.name());
    system.load(input)?;
    system.connect()
}

fn measure(records: &Records, mut insert: impl FnMut(&str) -> Result<Duration>) -> Result<Times> {
    let first = insert("/site")?;
    let mut repeat = |count, target: &mut dyn FnMut() -> String| {
        let times = (0..count).map(|_| insert(&target())).collect::<Result<_>>()?;
        Samples::new(times).context("nothing was timed")
    };
    repeat(WARM_UP, &mut || "/site".to_owned())?;
    let at_start = repeat(AT_START, &mut || "/site".to_owned())?;
    let mut random = Rng::with_seed(1);
    let scattered = repeat(SCATTERED, &mut || records.pick(&mut random).0)?;
    Ok(Times { first, at_start, scattered })
}

fn row(system: &str, input: &Input, Times { first, at_start, scattered }: &Times) -> Vec<String> {
    let times = [*first, at_start.median(), at_start.percentile(99), scattered.median()];
    [format!("{system}, {}", input.description)]
        .into_iter()
        .chain(times.map(milliseconds))
        .collect()
}
