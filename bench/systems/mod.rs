//! The systems under test, behind one interface.

mod basex;
mod client;
mod cluster;
mod pugixml;
mod wire;

use std::{
    fmt, io,
    os::unix::fs::MetadataExt,
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::Result;
use kakera_proto::v1::Language;

pub use self::{
    client::Client,
    cluster::{COLLECTION, Cluster},
};
use crate::{
    answer::Answer,
    input::{self, Input},
    options::Peer,
};

/// Running processes that hold one set of documents.
pub trait System {
    fn name(&self) -> &'static str;

    /// The version and set-up, for the report.
    fn describe(&self) -> String;

    /// Loads the documents, and says how long that took.
    fn load(&mut self, input: &Input) -> Result<Duration>;

    fn connect(&self) -> Result<Box<dyn Session>>;

    /// Ends every process. What was loaded is there again after `start`.
    fn stop(&mut self) -> Result<()>;

    fn start(&mut self) -> Result<()>;

    /// Gets rid of a query that was given up. Sessions must be opened again.
    fn recover(&mut self) -> Result<()>;

    /// `None` if the system keeps nothing on disk.
    fn disk(&self) -> Result<Option<Disk>>;

    /// Each process's name and its largest resident set so far, in bytes.
    fn peak_memory(&self) -> Vec<(String, u64)>;
}

/// One connection to a system.
pub trait Session: Send {
    /// Sets the language of the queries, which is XPath at first.
    fn speak(&mut self, _: Language) {}

    /// Times a query, up to the last byte of its result, which is not kept.
    fn time(&mut self, query: &str, limit: Duration) -> Result<Duration, Failure>;

    /// Fetches a query's result.
    fn answer(&mut self, query: &str, limit: Duration) -> Result<Answer, Failure>;
}

/// Why a query has no result.
#[derive(Clone, Debug)]
pub enum Failure {
    /// It passed this limit.
    TooSlow(Duration),
    /// The system answered with an error.
    Refused(String),
    /// The connection broke.
    Lost(String),
}

impl Failure {
    /// For a table's cell.
    pub fn brief(&self) -> String {
        match self {
            Failure::TooSlow(_) => self.to_string(),
            Failure::Refused(_) | Failure::Lost(_) => "error".to_owned(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Failure::TooSlow(limit) => write!(f, "over {} s", limit.as_secs_f64()),
            Failure::Refused(cause) => f.write_str(cause),
            Failure::Lost(cause) => write!(f, "the connection broke: {cause}"),
        }
    }
}

impl std::error::Error for Failure {}

/// Bytes in a store's files.
#[derive(Clone, Copy, Default)]
pub struct Disk {
    /// The sum of their lengths.
    pub apparent: u64,
    /// The blocks that the file system has given them.
    pub allocated: u64,
}

impl Disk {
    pub fn of(folder: &Path) -> Result<Disk> {
        let mut disk = Disk::default();
        for file in input::files_under(folder)? {
            match file.metadata() {
                Ok(metadata) => {
                    disk.apparent += metadata.len();
                    disk.allocated += metadata.blocks() * 512;
                }
                // The server is running, and may have removed it since the listing.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(disk)
    }
}

/// A running peer, or what to install.
type Started = Result<Box<dyn System>, &'static str>;

pub fn start_peer(peer: Peer, scratch: &Path) -> Result<Started> {
    start(peer, scratch, false)
}

pub fn start_updatable_basex(scratch: &Path) -> Result<Started> {
    start(Peer::Basex, scratch, true)
}

fn start(peer: Peer, scratch: &Path, updatable: bool) -> Result<Started> {
    let succeeds = |script: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).stdout(Stdio::null()).stderr(Stdio::null());
        shell.status().is_ok_and(|status| status.success())
    };
    Ok(match peer {
        Peer::Basex if succeeds("command -v basexserver") => {
            Ok(Box::new(basex::Basex::new(scratch, updatable)?))
        }
        Peer::Pugixml if succeeds("echo '#include <pugixml.hpp>' | c++ -E -x c++ -") => {
            Ok(Box::new(pugixml::Pugixml::new(scratch)?))
        }
        Peer::Basex => Err("BaseX is skipped: basexserver is not on the PATH (Debian: basex)"),
        Peer::Pugixml => {
            Err("pugixml is skipped: it needs c++ and pugixml.hpp (Debian: g++, libpugixml-dev)")
        }
        Peer::None => Err("No peer was asked for"),
    })
}
