//! Throughput and latency with many connections, each asking again as soon as it is answered.

use std::{
    panic,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use super::{KAKERA_LIMIT, compare, field::Field};
use crate::{
    options::{Options, Peer},
    queries::{self, Query},
    report::{figure, milliseconds},
    systems::{Failure, Session},
    timing::Samples,
};

/// A mix is the queries that every system answers within this time when it has one client.
const MIXES: [(&str, Duration); 2] =
    [("quick", Duration::from_millis(5)), ("broad", Duration::from_secs(1))];

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let queries = queries::selected(options)?;
    let mut field = Field::load(options, &[Peer::Basex], scratch)?;
    let mut alone = field.check(queries)?;
    field.measure(&mut alone, options.budget / 4)?;

    let (mut rows, mut lines, mut previous) = (Vec::new(), Vec::new(), 0);
    for (mix, bound) in MIXES {
        let within = |time: &Result<Duration, _>| time.as_ref().is_ok_and(|&time| time <= bound);
        let members = alone.iter().filter(|row| row.times.iter().all(within));
        let queries: Vec<&Query> = members.map(|row| &row.query).collect();
        let ids: Vec<&str> = queries.iter().map(|query| query.id.as_str()).collect();
        let is_new = queries.len() > previous;
        previous = queries.len();
        lines.push(format!(
            "{mix}, the queries that take every system at most {} ms alone: {}",
            bound.as_millis(),
            match (is_new, ids.is_empty()) {
                (true, _) => ids.join(", "),
                (false, true) => "none".to_owned(),
                (false, false) => "the same".to_owned(),
            },
        ));
        for system in field.entrants.iter().map(|entrant| &entrant.system).filter(|_| is_new) {
            let label = format!("{mix}, {}", system.name());
            eprintln!("running {label}");
            let sessions = (0..options.clients).map(|_| system.connect());
            let mut sessions = sessions.collect::<Result<Vec<_>>>()?;
            let (samples, elapsed) = drive(&mut sessions, &queries, options.duration / 3)
                .and_then(|_| drive(&mut sessions, &queries, options.duration))
                .with_context(|| label.clone())?;
            rows.push(vec![
                label,
                samples.count().to_string(),
                figure(samples.count() as f64 / elapsed.as_secs_f64()),
                milliseconds(samples.median()),
                milliseconds(samples.percentile(99)),
            ]);
        }
    }

    let mut report = field.report(&format!("{} clients", options.clients));
    report.table(&["Mix", "Queries", "Queries a second", "Median ms", "p99 ms"], &rows);
    report.list(lines);
    report.heading("Peak memory");
    compare::memory_table(&mut report, &field);
    field.finish(report, &alone)
}

/// Runs every session on its own thread. Queries under way when the time is up are finished and
/// counted, so that the slowest are not lost. Returns the latencies and the time taken.
fn drive(
    sessions: &mut [Box<dyn Session>],
    queries: &[&Query],
    duration: Duration,
) -> Result<(Samples, Duration)> {
    let start = Instant::now();
    let count = sessions.len();
    let client = |number: usize, session: &mut dyn Session| {
        let mut times = Vec::new();
        // The clients start at evenly spread places in the list.
        for query in queries.iter().cycle().skip(number * queries.len() / count) {
            times.push(session.time(&query.text, KAKERA_LIMIT)?);
            if start.elapsed() >= duration {
                break;
            }
        }
        Ok::<_, Failure>(times)
    };
    let times = thread::scope(|scope| {
        let threads: Vec<_> = (sessions.iter_mut().enumerate())
            .map(|(number, session)| scope.spawn(move || client(number, session.as_mut())))
            .collect();
        let joined = threads.into_iter().map(|thread| thread.join());
        joined
            .map(|one| one.unwrap_or_else(|p| panic::resume_unwind(p)))
            .collect::<Result<Vec<_>, _>>()
    })?;
    let elapsed = start.elapsed();
    Ok((Samples::new(times.concat()).context("no query was run")?, elapsed))
}
