//! The data that a scenario loads: the user's, or generated into the scratch folder.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use crate::{options::Options, report};

pub struct Input {
    /// A file or a folder.
    pub path: PathBuf,
    /// The documents at `path`, in load order.
    pub files: Vec<PathBuf>,
    pub workload: Option<PathBuf>,
    /// For the report.
    pub description: String,
}

impl Input {
    pub fn prepare(options: &Options, scratch: &Path) -> Result<Input> {
        let workload = workload(options, scratch)?;
        let (path, origin) = match &options.data {
            Some(path) => (
                path.canonicalize().with_context(|| format!("cannot read {path:?}"))?,
                file_name(path),
            ),
            None => {
                let path = scratch.join(format!("{}.xml", options.set));
                eprintln!("generating {} data", options.set);
                options.set.generate(options.scale, options.seed, File::create(&path)?)?;
                let Options { set, scale, seed, .. } = options;
                (path, format!("generated {set}, scale {scale}, seed {seed}"))
            }
        };
        let mut files = if path.is_dir() { files_under(&path)? } else { vec![path.clone()] };
        if path.is_dir() {
            files.retain(|file| file.extension().is_some_and(|ending| ending == "xml"));
            ensure!(!files.is_empty(), "{path:?} holds no .xml file");
        }
        let bytes = files.iter().map(|file| Ok(file.metadata()?.len())).sum::<io::Result<u64>>()?;
        let description = format!(
            "{origin}: {} MB in {} file{}; {}",
            report::megabytes(bytes),
            files.len(),
            if files.len() == 1 { "" } else { "s" },
            describe_workload(workload.as_deref()),
        );
        Ok(Input { path, files, workload, description })
    }
}

/// The workload file that the options ask for.
pub fn workload(options: &Options, scratch: &Path) -> Result<Option<PathBuf>> {
    if let Some(path) = &options.workload {
        return Ok(Some(path.canonicalize().with_context(|| format!("cannot read {path:?}"))?));
    }
    let wanted = options.data.is_none() && !options.no_workload;
    let Some(workload) = options.set.workload().filter(|_| wanted) else { return Ok(None) };
    let path = scratch.join(format!("{}-workload.tsv", options.set));
    fs::write(&path, workload)?;
    Ok(Some(path))
}

pub fn describe_workload(workload: Option<&Path>) -> String {
    workload.map_or("no workload".to_owned(), |path| format!("workload {}", file_name(path)))
}

/// Every file in a folder and below it, sorted by path.
pub fn files_under(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut folders = vec![folder.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder).with_context(|| format!("cannot read {folder:?}"))? {
            let entry = entry?;
            if entry.file_type()?.is_dir() { &mut folders } else { &mut files }.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}
