//! The first query after every process has been stopped and started again.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use super::{
    KAKERA_LIMIT,
    field::{Entrant, Field},
};
use crate::{
    options::{Options, Peer},
    queries,
    report::{milliseconds, printable},
    timing::Samples,
};

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let queries = queries::sample(options)?;
    let mut field = Field::load(options, &[Peer::Basex], scratch)?;
    let checked = field.check(queries)?;

    let mut rows = Vec::new();
    for row in &checked {
        for (entrant, time) in field.entrants.iter_mut().zip(&row.times) {
            if time.is_err() {
                continue;
            }
            let label = format!("{}, {}", row.query.id, entrant.system.name());
            eprintln!("restarting for {}", printable(&label));
            let rounds = (0..options.rounds).map(|_| round(entrant, &row.query.text));
            let rounds = rounds.collect::<Result<Vec<_>>>().with_context(|| printable(&label))?;
            let medians = (0..4)
                .filter_map(|column| Samples::new(rounds.iter().map(|one| one[column]).collect()))
                .map(|samples| milliseconds(samples.median()));
            rows.push([label].into_iter().chain(medians).collect());
        }
    }
    // What was stored must give the same answers after the restarts.
    let checked = field.check(checked.into_iter().map(|row| row.query).collect())?;

    let mut report = field.report("After a restart");
    report.table(&["Query", "Start ms", "First query ms", "Both ms", "Second query ms"], &rows);
    report.list(checked.iter().map(|row| format!("{}: {}", row.query.id, row.query.text)));
    field.finish(report, &checked)
}

fn round(entrant: &mut Entrant, query: &str) -> Result<[Duration; 4]> {
    entrant.disconnect();
    entrant.system.stop()?;
    let begin = Instant::now();
    entrant.system.start()?;
    let mut session = entrant.system.connect()?;
    let start = begin.elapsed();
    // A cold query may well pass the limit that a warm one keeps.
    let first = session.time(query, KAKERA_LIMIT)?;
    Ok([start, first, start + first, session.time(query, KAKERA_LIMIT)?])
}
