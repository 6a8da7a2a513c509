//! Turns paths into a stream of named XML documents and the DTDs and entities that they need.
//!
//! This crate runs in the client. It opens files, and never a socket. It does not judge whether a
//! document is well-formed: the server does.

mod archive;
mod compression;
mod dtd;
mod entities;
mod names;
mod naming;
mod ratio;
mod reader;
mod remarks;
mod replay;
mod select;
#[cfg(test)]
mod tests;

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicU64},
};

pub use dtd::read_dtd;
pub use select::is_loaded_by_default;

use crate::{
    entities::Entities,
    names::shown,
    naming::Namer,
    ratio::Budget,
    reader::{Choices, Reader},
    select::Filter,
};

/// Checked paths and options, ready to be read. Only standard input cannot be read again.
#[derive(Clone)]
pub struct Input {
    paths: Vec<PathBuf>,
    size: Option<u64>,
    filter: Filter,
    entity_directories: Vec<PathBuf>,
    options: Options,
    passed_over: HashSet<String>,
    progress: Arc<AtomicU64>,
}

/// Real XML shrinks 5 to 100 times. A gzip bomb shrinks about 1,000 times, and other kinds more.
pub const DEFAULT_DECOMPRESSION_RATIO: u64 = 500;

#[derive(Debug, Clone)]
pub struct Options {
    /// The name of the document on standard input.
    pub stdin_name: String,
    /// The name of the one document that the paths hold, in place of its file's.
    pub file_name: Option<String>,
    /// Goes before every name.
    pub prefix: String,
    /// Read hidden files and folders as any others.
    pub hidden: bool,
    /// If not empty, only matching files in directories and archives are read, whatever they hold.
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    /// More places that DTDs and entities may be read from.
    pub entity_directories: Vec<PathBuf>,
    /// Overrides each document's own encoding.
    pub encoding: Option<String>,
    pub decompression_ratio: u64,
    /// Bounds the work of reading DTDs to find what they include.
    pub limits: kakera_xml::Limits,
    /// How the server will parse, which decides the resources that it needs.
    pub parsing: kakera_xml::Options,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            stdin_name: "stdin".into(),
            file_name: None,
            prefix: String::new(),
            hidden: false,
            include: Vec::new(),
            exclude: Vec::new(),
            entity_directories: Vec::new(),
            encoding: None,
            decompression_ratio: DEFAULT_DECOMPRESSION_RATIO,
            limits: kakera_xml::Limits::default(),
            parsing: kakera_xml::Options::default(),
        }
    }
}

/// What reading yields, in order.
#[derive(Debug)]
pub enum Part<'a> {
    /// A DTD, entity or included file. It comes once, before the first document that needs it. In
    /// a file of several documents, that may be between two parts of data.
    Resource {
        location: &'a str,
        data: &'a [u8],
    },
    /// Starts a document. `location` names it in errors, and is the base for its identifiers.
    Document {
        name: &'a str,
        location: &'a str,
    },
    /// The next bytes of the current document, decompressed.
    Data(&'a [u8]),
    /// Why the rest of the current document cannot be read.
    Unreadable(String),
    /// A file in a directory or archive that is not XML, is hidden or is filtered out.
    Skipped {
        name: &'a str,
        location: &'a str,
    },
    Warning(String),
}

/// The receiver of parts wants no more.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stopped;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Summary {
    /// Documents started, unreadable ones too.
    pub documents: u64,
    /// Those among them that a path names itself, and not its directory or archive.
    pub named: u64,
    /// Files in directories and archives that were not XML, were hidden or were filtered out.
    pub skipped: u64,
    /// The locations of a few of those, for a message.
    pub examples: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {cause}", shown(&path.to_string_lossy()))]
    Path { path: PathBuf, cause: io::Error },
    #[error("cannot use {} as an entity directory: {cause}", shown(&path.to_string_lossy()))]
    EntityDirectory { path: PathBuf, cause: io::Error },
    #[error("standard input (`-`) can be read only once")]
    RepeatedStdin,
    #[error("{0}")]
    Glob(String),
    #[error("{0}")]
    Dtd(String),
}

impl Input {
    /// Checks that every path exists, so that a slip is reported before any work is done.
    pub fn new(paths: Vec<PathBuf>, options: Options) -> Result<Self, Error> {
        if paths.iter().filter(|path| is_stdin(path)).count() > 1 {
            return Err(Error::RepeatedStdin);
        }
        let mut size = Some(0);
        for path in &paths {
            let length = if is_stdin(path) {
                None
            } else {
                let metadata = fs::metadata(path)
                    .map_err(|cause| Error::Path { path: path.clone(), cause })?;
                metadata.is_file().then_some(metadata.len())
            };
            size = size.zip(length).map(|(sum, length): (u64, u64)| sum.saturating_add(length));
        }
        let entity_directories = real_directories(&options.entity_directories)?;
        let filter = Filter::new(&options)?;
        let (passed_over, progress) = Default::default();
        Ok(Self { paths, size, filter, entity_directories, options, passed_over, progress })
    }

    /// The bytes to read before decompression, if every path is a regular file.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// Counts the bytes read so far, before decompression.
    pub fn progress(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.progress)
    }

    /// Leaves out the documents at these locations, which an earlier reading gave. The others keep
    /// their names.
    pub fn pass_over(&mut self, locations: HashSet<String>) {
        self.passed_over = locations;
        self.progress = Arc::default();
    }

    /// Hands every part to `emit`. A file that cannot be read becomes [`Part::Unreadable`], and
    /// reading goes on.
    pub fn read(self, emit: &mut Emit<'_>) -> Result<Summary, Stopped> {
        let choices = Choices {
            filter: self.filter,
            namer: Namer::new(self.options.prefix),
            file_name: self.options.file_name,
            passed_over: self.passed_over,
        };
        let budget = Budget::new(self.options.decompression_ratio, self.progress);
        let entities = Entities::new(
            self.entity_directories,
            self.options.encoding,
            self.options.limits,
            self.options.parsing,
        );
        let mut reader = Reader::new(choices, entities, budget, emit);
        for path in &self.paths {
            if is_stdin(path) {
                reader.stdin(&self.options.stdin_name)?;
            } else {
                reader.argument(path)?;
            }
        }
        reader.finish()
    }
}

pub type Emit<'a> = dyn FnMut(Part<'_>) -> Result<(), Stopped> + 'a;

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn real_directories(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let real = |path: &PathBuf| {
        real_directory(path).map_err(|cause| Error::EntityDirectory { path: path.clone(), cause })
    };
    paths.iter().map(real).collect()
}

fn real_directory(path: &Path) -> io::Result<PathBuf> {
    let real = path.canonicalize()?;
    if real.is_dir() { Ok(real) } else { Err(io::ErrorKind::NotADirectory.into()) }
}
