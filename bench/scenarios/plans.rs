//! The planner's own choice of order against the two forced orders.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;
use kakera_proto::v1::Plan;

use super::KAKERA_LIMIT;
use crate::{
    input::Input,
    options::Options,
    queries::{self, Query},
    report::{Report, milliseconds, printable, times},
    systems::{Client, Cluster, Failure, Session, System},
    timing::{SLOW, Samples, ratio},
};

const PLANS: [(Plan, &str); 3] =
    [(Plan::Auto, "auto"), (Plan::Forward, "forward"), (Plan::Backward, "backward")];

/// `auto` is behind if it loses to the better forced order by more than both of these.
const RELATIVE_MARGIN: f64 = 1.1;
const ABSOLUTE_MARGIN: Duration = Duration::from_micros(200);

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let queries = queries::selected(options)?;
    let mut cluster = Cluster::new(options, scratch)?;
    let input = Input::prepare(options, scratch)?;
    cluster.load(&input)?;
    let mut client = cluster.client()?;

    let (mut rows, mut behind, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    for query in &queries {
        eprintln!("timing {}", printable(&query.id));
        let mut medians = measure(&mut client, query, options, options.budget, &mut faults);
        // The margin is narrow enough for noise to cross it, so a longer run decides.
        if auto_and_best(&medians).is_some_and(is_behind) {
            medians = measure(&mut client, query, options, options.budget * 4, &mut faults);
        }
        let mut row = vec![query.id.clone()];
        for (&(plan, name), median) in PLANS.iter().zip(&medians) {
            row.push(median.clone().map_or_else(|failure| failure.brief(), milliseconds));
            match median {
                Err(Failure::TooSlow(_)) if plan != Plan::Auto => {}
                Err(failure) => faults.push(format!("{}, {name}: {failure}", query.id)),
                Ok(_) => {}
            }
        }
        if let Some((auto, best)) = auto_and_best(&medians) {
            row.push(times(ratio(auto, best)));
            if is_behind((auto, best)) {
                row.push(milliseconds(auto - best));
                behind.push(query.id.as_str());
            }
        }
        rows.push(row);
    }

    let facts = [format!("Data: {}", input.description), cluster.describe()];
    let mut report = Report::new("Evaluation orders", facts);
    let header = ["Query", "auto ms", "forward ms", "backward ms", "auto / better", "Behind by ms"];
    report.table(&header, &rows);
    report.list([format!(
        "auto is more than 10% and 0.2 ms behind the better forced order on {} of {} queries{}{}",
        behind.len(),
        queries.len(),
        if behind.is_empty() { "" } else { ": " },
        behind.join(", "),
    )]);
    report.finish(faults)
}

/// The times of `auto` and of the better forced order.
fn auto_and_best(medians: &[Result<Duration, Failure>]) -> Option<(Duration, Duration)> {
    Some((*medians[0].as_ref().ok()?, *medians[1..].iter().flatten().min()?))
}

fn is_behind((auto, best): (Duration, Duration)) -> bool {
    ratio(auto, best) > RELATIVE_MARGIN && auto > best + ABSOLUTE_MARGIN
}

/// Checks that the plans agree, then times them in turn, so that drift hits all three alike.
fn measure(
    client: &mut Client,
    query: &Query,
    options: &Options,
    budget: Duration,
    faults: &mut Vec<String>,
) -> Vec<Result<Duration, Failure>> {
    let limit = |plan| if plan == Plan::Auto { KAKERA_LIMIT } else { options.limit };
    let mut first = None;
    let mut runs = PLANS.map(|(plan, name)| {
        client.request.set_plan(plan);
        let answer = client.answer(&query.text, limit(plan))?;
        match &first {
            None => first = Some((name, answer)),
            Some((first_name, first)) => {
                let difference = first.difference(first_name, &answer, name);
                faults.extend(difference.map(|text| format!("{}: {text}", query.id)));
            }
        }
        Ok(Vec::new())
    });

    // Each plan has its own budget, so that a slow one does not starve the others of runs.
    let wants_more = |times: &[Duration]| {
        times.iter().sum::<Duration>() < budget
            || (times.len() < 5 && times.iter().all(|&time| time < SLOW))
    };
    let mut random = fastrand::Rng::with_seed(options.seed);
    let mut order = [0, 1, 2];
    let start = Instant::now();
    while runs.iter().flatten().any(|times| wants_more(times)) {
        // Shuffled, so that no plan always inherits the processor's caches from the same other.
        random.shuffle(&mut order);
        for index in order {
            let Ok(times) = &mut runs[index] else { continue };
            if wants_more(times) {
                let plan = PLANS[index].0;
                client.request.set_plan(plan);
                match client.time(&query.text, limit(plan)) {
                    Ok(_) if start.elapsed() < budget / 4 => {}
                    Ok(time) => times.push(time),
                    Err(failure) => runs[index] = Err(failure),
                }
            }
        }
    }
    let median = |times| Samples::new(times).map_or(Duration::ZERO, |samples| samples.median());
    runs.into_iter().map(|times| times.map(median)).collect()
}
