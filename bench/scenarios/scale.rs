//! The same load and queries on generated data, and on ten times as much.

use std::{fs::File, io::Seek, path::Path, time::Duration};

use anyhow::{Context, Result, ensure};
use flate2::{Compression, write::GzEncoder};

use super::KAKERA_LIMIT;
use crate::{
    input,
    options::Options,
    queries::{self, Query},
    report::{Report, figure, printable, times},
    systems::{Cluster, Session, System},
    timing,
};

/// A figure's name and value.
type Figures = Vec<(String, f64)>;

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    ensure!(options.data.is_none(), "`scale` generates its data, so it takes no --data");
    let queries = queries::sample(options)?;
    let workload = input::workload(options, scratch)?;
    let scales = [options.scale, options.scale * 10.0];
    let (mut columns, mut system) = (Vec::new(), String::new());
    for scale in scales {
        let mut cluster = Cluster::new(options, scratch)?;
        system = cluster.describe();
        let mut figures = load(&mut cluster, options, scale, workload.as_deref(), scratch)?;
        for query in &queries {
            let measured = measure(&cluster, query, options.budget);
            figures.extend(measured.with_context(|| format!("{:?} failed", query.id))?);
        }
        for (process, bytes) in cluster.peak_memory() {
            figures.push((format!("Peak RSS MB, {process}"), bytes as f64 / 1e6));
        }
        columns.push(figures);
    }

    let data = format!(
        "Data: generated {}, seed {}, as gzip on standard input; {}",
        options.set,
        options.seed,
        input::describe_workload(workload.as_deref()),
    );
    let mut report = Report::new("Ten times the data", [data, system]);
    let rows = columns[0].iter().zip(&columns[1]).map(|((name, small), (_, large))| {
        let cell =
            |&value: &f64| if value.fract() == 0.0 { value.to_string() } else { figure(value) };
        let ratio = if *small == 0.0 { String::new() } else { times(large / small) };
        vec![name.clone(), cell(small), cell(large), ratio]
    });
    let [small, large] = scales.map(|scale| format!("Scale {}", scale as f32));
    report.table(&["Figure", &small, &large, "Ratio"], &rows.collect::<Vec<_>>());
    report.list(queries.iter().map(|query| format!("{}: {}", query.id, query.text)));
    report.finish(Vec::new())
}

fn load(
    cluster: &mut Cluster,
    options: &Options,
    scale: f64,
    workload: Option<&Path>,
    scratch: &Path,
) -> Result<Figures> {
    // Compressed beforehand, so that the generator does not compete with the load.
    eprintln!("generating scale {}", scale as f32);
    let mut encoder = GzEncoder::new(tempfile::tempfile_in(scratch)?, Compression::fast());
    let bytes = options.set.generate(scale, options.seed, &mut encoder)?;
    let mut file: File = encoder.finish()?;
    file.sync_all()?;
    file.rewind()?;
    eprintln!("loading");
    let time = cluster.load_from("-", file.into(), workload)?;
    let disk = cluster.disk()?.unwrap_or_default();
    Ok(vec![
        ("XML MB".to_owned(), bytes as f64 / 1e6),
        ("Load s".to_owned(), time.as_secs_f64()),
        ("Disk MB, allocated".to_owned(), disk.allocated as f64 / 1e6),
    ])
}

fn measure(cluster: &Cluster, query: &Query, budget: Duration) -> Result<Figures> {
    eprintln!("timing {}", printable(&query.id));
    let mut client = cluster.client()?;
    let items = client.answer(&query.text, KAKERA_LIMIT)?.items.len();
    let mut run = || client.time(&query.text, KAKERA_LIMIT);
    timing::warm_up(budget, &mut run)?;
    let median = timing::measure(budget * 4, run)?.median();
    Ok(vec![
        (format!("{} items", query.id), items as f64),
        (format!("{} ms", query.id), median.as_secs_f64() * 1e3),
    ])
}
