//! Reads the modules and other files that an XQuery names, to send them with it.
//!
//! Someone else may have written the query, so it must not be able to pull in a file from outside
//! its own folder and the entity directories, by `..`, an absolute path or a symbolic link.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use kakera_compile::{Limits, NamedFile, Reading, named_files};
use kakera_proto::v1::{Language, QueryInputs, QueryRequest, QueryResource, value::Kind};
use percent_encoding::percent_decode_str;

use crate::{
    args::MOST_NESTING,
    report::{self, printable},
    text,
};

/// A server takes 16 MiB beyond the query's text.
const MOST_BYTES: u64 = 15 << 20;
/// A link to its own folder gives a module endless names.
const MOST_FILES: usize = 4096;

/// Counts what is read for one query.
#[derive(Default)]
pub struct Allowance(u64);

impl Allowance {
    pub fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let mut data = Vec::new();
        let left = MOST_BYTES - self.0;
        if File::open(path)?.take(left + 1).read_to_end(&mut data)? as u64 > left {
            let most = MOST_BYTES >> 20;
            return Err(io::Error::other(format!(
                "the files of one query may take {most} MiB; load larger XML with `kakera load`"
            )));
        }
        self.0 += data.len() as u64;
        Ok(data)
    }
}

/// Where a query's files may be.
pub struct Places<'a> {
    folder: &'a Path,
    directories: &'a [PathBuf],
}

impl<'a> Places<'a> {
    /// A query that is in no file has the working folder.
    pub fn new(query_file: Option<&'a Path>, directories: &'a [PathBuf]) -> Self {
        let folder = query_file
            .filter(|file| !text::is_stdin(file) && file.is_file())
            .and_then(Path::parent);
        Self {
            folder: folder.filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new(".")),
            directories,
        }
    }

    /// Adds the files that the query and its modules name. `is_stored` says whether the collection
    /// has a document of some name, which then wins over a file.
    pub async fn attach(
        &self,
        request: &mut QueryRequest,
        mut is_stored: impl AsyncFnMut(&str) -> Result<bool>,
    ) -> Result<()> {
        if request.language() != Language::Xquery {
            return Ok(());
        }
        let variables = strings(request);
        let limits = Limits { length: usize::MAX, nesting: MOST_NESTING };
        let mut waiting = named_files(&request.query, None, &variables, limits);
        if let Some(missing) =
            self.directories.iter().find(|it| !it.is_dir() && !waiting.is_empty())
        {
            bail!("the --entity-dir {} is not a directory", text::name(missing));
        }
        let mut seen = BTreeSet::new();
        let mut allowance = Allowance::default();
        while let Some(file) = waiting.pop_first() {
            if seen.len() >= MOST_FILES || !seen.insert(file.clone()) {
                continue;
            }
            let Some(path) = self.wanted(&file, &mut is_stored).await? else { continue };
            let data = allowance
                .read(&path)
                .with_context(|| format!("cannot read {}", text::name(&path)))?;
            let data = match file.reading {
                Reading::Module => {
                    let module = text::read(&path)?;
                    waiting.extend(named_files(&module, Some(&file.uri), &variables, limits));
                    module.into_bytes()
                }
                _ => data,
            };
            let inputs = request.inputs.get_or_insert_with(QueryInputs::default);
            inputs
                .resources
                .insert(file.uri, QueryResource { data: data.into(), ..Default::default() });
        }
        Ok(())
    }

    /// The file to send, if there is one. The query itself reports one that is missing.
    async fn wanted(
        &self,
        file: &NamedFile,
        is_stored: &mut impl AsyncFnMut(&str) -> Result<bool>,
    ) -> Result<Option<PathBuf>> {
        let Some(found) = self.locate(&file.location) else { return Ok(None) };
        if let Reading::Document(name) = &file.reading
            && is_stored(name).await?
        {
            return Ok(None);
        }
        let name = printable(&file.location);
        Ok(found
            .inspect_err(|why| report::line(format_args!("warning: not reading {name}: {why}")))
            .ok())
    }

    /// The regular file that stands for a location, with links resolved, or why it is refused.
    fn locate(&self, location: &str) -> Option<Result<PathBuf, &'static str>> {
        let location = percent_decode_str(location).decode_utf8().unwrap_or(location.into());
        let roots = || self.directories.iter().map(PathBuf::as_path).chain([self.folder]);
        let mut refusal = None;
        for candidate in self.named_path(&location).into_iter().chain(self.stand_ins(&location)) {
            let Ok(real) = candidate.canonicalize() else { continue };
            if !roots().flat_map(Path::canonicalize).any(|root| real.starts_with(root)) {
                refusal = Some(
                    "it is outside the query's folder; to allow it, pass its folder as --entity-dir",
                );
            } else if real.is_file() {
                return Some(Ok(real));
            } else {
                refusal.get_or_insert("it is not a regular file");
            }
        }
        refusal.map(Err)
    }

    /// The path that a location names, unless it is a URL of some other host or scheme.
    fn named_path(&self, location: &str) -> Option<PathBuf> {
        match location.strip_prefix("file:") {
            Some(rest) => {
                let path =
                    rest.strip_prefix("//localhost").or(rest.strip_prefix("//")).unwrap_or(rest);
                path.starts_with('/').then(|| path.into())
            }
            None => (!location.contains("://")).then(|| self.folder.join(location)),
        }
    }

    /// Each tail of the location under each entity directory, so that a copy can stand for a URL.
    fn stand_ins(&self, location: &str) -> Vec<PathBuf> {
        let steps: Vec<_> =
            location.split('/').filter(|step| !matches!(*step, "" | "..")).collect();
        (steps.len().saturating_sub(8)..steps.len())
            .map(|start| steps[start..].join("/"))
            .flat_map(|tail| self.directories.iter().map(move |directory| directory.join(&tail)))
            .collect()
    }
}

/// The variables whose values could be the names of files.
fn strings(request: &QueryRequest) -> BTreeMap<String, String> {
    let string = |(name, value): (&String, &kakera_proto::v1::Value)| match &value.kind {
        Some(Kind::String(text)) => Some((name.clone(), text.clone())),
        _ => None,
    };
    request.variables.iter().filter_map(string).collect()
}
