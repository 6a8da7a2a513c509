//! A store after many scattered updates, against a fresh load of the document that they made.

use std::{fs::File, path::Path, time::Duration};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use kakera_proto::v1::change::{Action, Delete, Position};

use super::writer::{Records, Writer, insert};
use crate::{
    input::Input,
    options::Options,
    queries,
    report::{Report, megabytes, milliseconds, printable, times},
    scenarios::KAKERA_LIMIT,
    systems::{COLLECTION, Cluster, System},
    timing::{self, Samples},
};

const UPDATES: usize = 10_000;

pub fn run(
    options: &Options,
    input: &Input,
    scratch: &Path,
    report: &mut Report,
    faults: &mut Vec<String>,
) -> Result<()> {
    let mut worn = Cluster::new(options, scratch)?;
    worn.load(input)?;
    let updates = wear(&worn, options.seed)?;

    let copy = scratch.join("updated.xml");
    let mut get = worn.client_command();
    ensure!(get.args(["get", COLLECTION]).stdout(File::create(&copy)?).status()?.success());
    let mut fresh = Cluster::new(options, scratch)?;
    fresh.load_from(&copy, std::process::Stdio::null(), input.workload.as_deref())?;

    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    let mut sessions = [worn.connect()?, fresh.connect()?];
    for query in queries::selected(&Options { only: Vec::new(), ..options.clone() })? {
        eprintln!("timing {}", printable(&query.id));
        let [ours, theirs] = sessions.each_mut().map(|each| each.answer(&query.text, KAKERA_LIMIT));
        let difference = ours?.difference("updated", &theirs?, "fresh");
        faults.extend(difference.map(|text| format!("{}: {text}", query.id)));
        // In turns, so that the machine's drift falls on both.
        let mut samples = [Vec::new(), Vec::new()];
        timing::measure(options.budget * 2, || {
            for (session, samples) in sessions.iter_mut().zip(&mut samples) {
                samples.push(session.time(&query.text, KAKERA_LIMIT)?);
            }
            anyhow::Ok(Duration::ZERO)
        })?;
        let [Some(ours), Some(theirs)] = samples.map(|each| Some(Samples::new(each)?.median()))
        else {
            continue;
        };
        let ratio = timing::ratio(ours, theirs);
        rows.push(vec![query.id, milliseconds(ours), milliseconds(theirs), times(ratio)]);
        ratios.push(ratio);
    }

    let [ours, theirs] = [disk(&worn)?, disk(&fresh)?];
    report.heading(&format!("After {UPDATES} updates at random places in {}", input.description));
    report.list([
        format!(
            "One update: median {} ms, 99th percentile {} ms",
            milliseconds(updates.median()),
            milliseconds(updates.percentile(99))
        ),
        format!(
            "Queries take {} as long as after a fresh load (geometric mean), and at worst {}",
            times(timing::geometric_mean(&ratios)),
            times(ratios.iter().copied().fold(0.0, f64::max))
        ),
        format!(
            "On disk: {} MB, against {} MB after a fresh load: {}",
            megabytes(ours),
            megabytes(theirs),
            times(ours as f64 / theirs as f64)
        ),
    ]);
    report.table(&["Query", "Updated ms", "Fresh ms", "Ratio"], &rows);
    Ok(())
}

/// Each update is a transaction of its own, and each kind is as frequent as the others but for
/// inserts, which are twice so.
fn wear(cluster: &Cluster, seed: u64) -> Result<Samples> {
    let (records, mut writer) = (Records::count(&mut *cluster.connect()?)?, Writer::new(cluster)?);
    let (mut random, mut times) = (Rng::with_seed(seed), Vec::new());
    // Paths to the records that have a memo, once for each.
    let mut noted = Vec::new();
    for done in 0..UPDATES {
        if done % (UPDATES / 20) == 0 {
            eprintln!("{done} updates, {} MB on disk", megabytes(disk(cluster)?));
        }
        let ((record, child), number) = (records.pick(&mut random), random.u32(1..500));
        let memo = format!("<memo by=\"clerk{number}\"><line>checked {done}</line></memo>");
        let (target, action) = match (random.u8(..6), random.usize(..noted.len().max(1))) {
            (0, index) if !noted.is_empty() => {
                (format!("{}/memo[1]", noted.swap_remove(index)), Action::Delete(Delete {}))
            }
            (1, index) if !noted.is_empty() => {
                (format!("{}/memo[1]", noted[index]), Action::Replace(memo))
            }
            (2, index) if !noted.is_empty() => {
                (format!("{}/memo[1]/*", noted[index]), Action::Rename("remark".to_owned()))
            }
            (3, _) => (format!("{record}/{child}"), Action::Set(number.to_string())),
            _ => {
                noted.push(record.clone());
                (record, insert(&memo, Position::Last))
            }
        };
        times.push(writer.time(&target, action)?);
    }
    Samples::new(times).context("nothing was timed")
}

fn disk(cluster: &Cluster) -> Result<u64> {
    Ok(cluster.disk()?.unwrap_or_default().allocated)
}
