//! What the size of an embedded store costs: a start after a load, a crash and a drop, and the disk
//! that a drop gives back.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{BufWriter, Write},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use crate::{
    options::Options,
    process::{Finished, Process},
    report::{Report, figure, megabytes, milliseconds, seconds},
    systems::Disk,
    timing::Samples,
};

/// At `--scale 1`.
const STORED_BYTES: f64 = 4e9;
/// Of generated data. Each makes a collection, and every fourth of those stays.
const LOADS: f64 = 16.0;

struct Embedded<'a> {
    options: &'a Options,
    folder: PathBuf,
}

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let store = Embedded { options, folder: scratch.join("store") };
    let target = STORED_BYTES * options.scale;
    let (small, data) = (scratch.join("small.xml"), scratch.join("data.xml"));
    fs::write(&small, "<a><b/><b/></a>")?;
    let data = match &options.data {
        Some(path) => path.clone(),
        None => generate(&data, target / LOADS, options.seed).map(|()| data)?,
    };
    store.load("small", &small)?.finish()?;
    let mut rows = vec![store.starts("With the small collection alone")?];

    let (mut loads, mut dropped, mut memory, mut last_load) = (0, 0, 0, Duration::ZERO);
    while loads < 2 || (store.bytes()? as f64) < target {
        eprintln!("loading, with {} MB stored", megabytes(store.bytes()?));
        let name = if loads % 4 == 0 { "kept" } else { "dropped" };
        let (before, started) = (store.bytes()?, Instant::now());
        let Finished { peak_memory, .. } =
            store.load(&format!("{name}{loads}"), &data)?.finish()?;
        (last_load, memory) = (started.elapsed(), memory.max(peak_memory));
        dropped += if name == "kept" { 0 } else { store.bytes()?.saturating_sub(before) };
        loads += 1;
    }
    rows.push(store.starts("After a load")?);
    store.kill_a_load(&data, last_load)?;
    rows.push(store.starts("After kill -9 in a load")?);

    let (before, started) = (store.bytes()?, Instant::now());
    for load in (0..loads).filter(|load| load % 4 != 0) {
        store.spawn(&["drop", &format!("dropped{load}")])?.finish()?;
    }
    let (dropping, freed) = (started.elapsed(), before.saturating_sub(store.bytes()?));
    rows.push(store.starts("After a drop")?);

    let mut report = Report::new("A large store", [format!("{loads} loads, embedded")]);
    report.table(&["Start and query", "Stored MB", "First ms", "Later ms"], &rows);
    report.list([
        format!(
            "The last load took {} s, and none over {} MB.",
            seconds(last_load),
            megabytes(memory)
        ),
        format!(
            "Dropping {} MB took {} s, and gave {}% of it back.",
            megabytes(dropped),
            seconds(dropping),
            figure(100.0 * freed as f64 / dropped as f64),
        ),
    ]);
    report.finish(Vec::new())
}

/// Random letters and digits, which fill a store quickly: they compress to three quarters.
fn generate(path: &Path, stored_bytes: f64, seed: u64) -> Result<()> {
    const VALUE_BYTES: usize = 4000;
    let (mut file, mut random) =
        (BufWriter::new(File::create(path)?), fastrand::Rng::with_seed(seed));
    file.write_all(b"<r>")?;
    for _ in 0..=(stored_bytes / 0.75) as usize / VALUE_BYTES {
        let value: String = (0..VALUE_BYTES).map(|_| random.alphanumeric()).collect();
        write!(file, "<i>{value}</i>")?;
    }
    file.write_all(b"</r>")?;
    Ok(file.flush()?)
}

impl Embedded<'_> {
    fn spawn(&self, arguments: &[impl AsRef<OsStr>]) -> Result<Process> {
        let mut command = Command::new(&self.options.kakera);
        command.env_remove("KAKERA_SERVER").env_remove("OTEL_EXPORTER_OTLP_ENDPOINT");
        command.arg("--data").arg(&self.folder).args(arguments);
        Process::spawn("kakera", command, Stdio::null())
    }

    fn load(&self, collection: &str, data: &Path) -> Result<Process> {
        let mut arguments = vec!["load".into(), collection.into(), data.as_os_str().to_owned()];
        arguments.extend(self.options.load_option.iter().cloned());
        self.spawn(&arguments)
    }

    /// Once it has stored half of what an earlier load did, which took `usual`.
    fn kill_a_load(&self, data: &Path, usual: Duration) -> Result<()> {
        let (before, started) = (self.bytes()?, Instant::now());
        let _killed = self.load("killed", data)?;
        let half = (before as f64 / LOADS / 2.0) as u64;
        // A listing can fail while the load removes a folder.
        while !self.bytes().is_ok_and(|bytes| bytes >= before + half) && started.elapsed() < usual {
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// Times whole commands that query the small collection: the first, and the median of others.
    fn starts(&self, label: &str) -> Result<Vec<String>> {
        let (bytes, mut times) = (self.bytes()?, Vec::new());
        for _ in 0..=self.options.rounds {
            let started = Instant::now();
            let answer = self.spawn(&["query", "small", "count(//b)"])?.finish()?.output;
            times.push(started.elapsed());
            ensure!(answer.trim() == "2", "the small collection's answer is {answer:?}");
        }
        let later = Samples::new(times.split_off(1)).map(|samples| samples.median());
        let times = times.into_iter().chain(later).map(milliseconds);
        Ok([label.to_owned(), megabytes(bytes)].into_iter().chain(times).collect())
    }

    fn bytes(&self) -> Result<u64> {
        Ok(Disk::of(&self.folder)?.allocated)
    }
}
