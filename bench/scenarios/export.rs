//! `export` of many small documents, beside unpacking the same files from a tar archive.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::BufWriter,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use crate::{
    input::files_under,
    options::Options,
    process::Process,
    report::{self, Report},
    timing::{Samples, ratio},
};

const DOCUMENTS: f64 = 100_000.0;
const FOLDERS: u64 = 100;

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let count = (DOCUMENTS * options.scale).ceil() as u64;
    eprintln!("generating and loading {count} documents");
    let archive = scratch.join("documents.tar");
    let bytes = generate(&archive, count, options.seed)?;
    let kakera = options.kakera.canonicalize().context("cannot find the binary")?;
    let kakera = |words: &str| execute(&kakera, &format!("--data store {words}"), scratch);
    kakera("load c documents.tar")?;

    // Nothing is removed between rounds, since a file system is slow for a while after that.
    let (mut unpacks, mut exports, mut peak_memory) = (Vec::new(), Vec::new(), 0);
    for round in 0..options.rounds {
        eprintln!("round {}", round + 1);
        fs::create_dir(scratch.join(format!("tar-{round}")))?;
        unpacks.push(execute("tar", &format!("-xf documents.tar -C tar-{round}"), scratch)?.0);
        let (time, memory) = kakera(&format!("export c export-{round}"))?;
        exports.push(time);
        peak_memory = memory.max(peak_memory);
    }
    let faults = differences(&scratch.join("tar-0"), &scratch.join("export-0"))?;

    let median = |times| Samples::new(times).map(|it| it.median()).context("there was no round");
    let (unpack, export) = (median(unpacks)?, median(exports)?);
    let data = format!("{count} documents with one DOCTYPE: {} MB", report::megabytes(bytes));
    let mut report =
        Report::new("Export", [data, format!("the median of {} runs", options.rounds)]);
    let row = vec![
        report::seconds(unpack),
        report::seconds(export),
        report::times(ratio(export, unpack)),
        report::megabytes(peak_memory),
    ];
    report.table(&["tar -x, s", "Embedded export, s", "Export / tar", "Export's peak MB"], &[row]);
    report.finish(faults)
}

/// Runs a program in `folder`, once earlier writes are on disk. Gives its time and peak memory.
fn execute(program: impl AsRef<OsStr>, words: &str, folder: &Path) -> Result<(Duration, u64)> {
    Command::new("sync").arg("--file-system").arg(folder).status()?;
    let mut command = Command::new(program);
    command.args(words.split(' ')).current_dir(folder);
    let start = Instant::now();
    let finished = Process::spawn(words, command, Stdio::null())?.finish()?;
    Ok((start.elapsed(), finished.peak_memory))
}

/// Writes the documents as `export` would, and gives their size.
fn generate(path: &Path, count: u64, seed: u64) -> Result<u64> {
    let mut archive = tar::Builder::new(BufWriter::new(File::create(path)?));
    let (mut random, mut bytes) = (fastrand::Rng::with_seed(seed), 0);
    for number in 0..count {
        let text = document(number, &mut random);
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        header.set_mode(0o644);
        let name = format!("{}/{number}.xml", number * FOLDERS / count);
        archive.append_data(&mut header, name, text.as_bytes())?;
        bytes += text.len() as u64;
    }
    archive.into_inner()?.into_inner()?;
    Ok(bytes)
}

/// About 1 kB.
fn document(number: u64, random: &mut fastrand::Rng) -> String {
    let mut word = || (0..random.u8(2..10)).map(|_| random.lowercase()).collect::<String>();
    let mut words = |count| (0..count).map(|_| word()).collect::<Vec<_>>().join(" ");
    let (title, author) = (words(6), words(2));
    let body: String = (0..4).map(|_| format!("<p>{}</p>", words(28))).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <!DOCTYPE note [<!ATTLIST note id ID #REQUIRED>]>\n\
         <note id=\"n{number}\"><title>{title}</title><by>{author}</by>{body}</note>\n"
    )
}

fn differences(expected: &Path, found: &Path) -> Result<Vec<String>> {
    let files = files_under(expected)?;
    if files_under(found)?.len() != files.len() {
        return Ok(vec!["the export has another number of files".into()]);
    }
    for file in &files {
        let name = file.strip_prefix(expected)?;
        if fs::read(found.join(name)).ok() != Some(fs::read(file)?) {
            return Ok(vec![format!("{name:?} differs")]);
        }
    }
    Ok(Vec::new())
}
