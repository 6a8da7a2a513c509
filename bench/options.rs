//! The benchmark's command line.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use clap::{Parser, ValueEnum};

use crate::generate::Set;

/// Times Kakera beside BaseX and pugixml, and checks that their answers agree.
#[derive(Clone, Parser)]
#[command(bin_name = "cargo bench --bench compare --")]
pub struct Options {
    /// What to measure
    #[arg(value_enum, default_value_t = Scenario::Compare)]
    pub scenario: Scenario,
    /// The kind of data to generate, and its query list
    #[arg(long, value_enum, default_value_t = Set::Xmark)]
    pub set: Set,
    /// The size of the generated data
    #[arg(long, default_value_t = 1.0, value_parser = positive)]
    pub scale: f64,
    /// The seed of the generated data, and of the cache's workloads
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// An uncompressed XML file, or a folder of .xml files, instead of generated data
    #[arg(long, value_name = "PATH", conflicts_with = "scale")]
    pub data: Option<PathBuf>,
    /// Less of the same data, to measure growth from (xquery)
    #[arg(long, value_name = "PATH", requires = "data")]
    pub smaller: Option<PathBuf>,
    /// A query list, one ID<tab>XPATH a line, instead of the set's (for `xquery`, a folder)
    #[arg(long, value_name = "FILE")]
    pub queries: Option<PathBuf>,
    /// Run only these queries (for `shapes`, these shapes; for `cache`, these workloads or costs)
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    pub only: Vec<String>,
    /// The workload to partition for [default: generated XMark data has one, other data none]
    #[arg(long, value_name = "FILE")]
    pub workload: Option<PathBuf>,
    /// Partition generated XMark data by size alone
    #[arg(long, conflicts_with = "workload")]
    pub no_workload: bool,
    /// The systems to run beside Kakera
    #[arg(long, value_enum, value_delimiter = ',', default_value = "basex,pugixml")]
    pub peers: Vec<Peer>,
    /// The binary to measure [default: the one that cargo has just built]
    #[arg(long, value_name = "BINARY", default_value = env!("CARGO_BIN_EXE_kakera"))]
    #[arg(hide_default_value = true)]
    pub kakera: PathBuf,
    /// One more argument for `kakera load`, such as --fragments=6; may repeat
    #[arg(long, value_name = "ARGUMENT", allow_hyphen_values = true)]
    pub load_option: Vec<OsString>,
    /// Seconds to spend timing each query on each system (for `cache`, also scales the traces)
    #[arg(long, value_name = "SECONDS", default_value = "0.5", value_parser = seconds)]
    pub budget: Duration,
    /// Seconds that a peer, or a forced plan, may take for one query
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub limit: Duration,
    /// Also draw the times (compare) or the hit rates (cache) as SVG
    #[arg(long, value_name = "FILE")]
    pub chart: Option<PathBuf>,
    /// Restarts for each query (restart), or after each event (large); runs of each program (export)
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    pub rounds: u16,
    /// Connections (clients)
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..))]
    pub clients: u16,
    /// Seconds to spend on each mix of queries on each system (clients)
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
    pub duration: Duration,
    /// Where to write the document (generate) [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Where data and stores are kept during the run [default: target/tmp]
    #[arg(long, value_name = "FOLDER", default_value = env!("CARGO_TARGET_TMPDIR"))]
    #[arg(hide_default_value = true)]
    pub scratch: PathBuf,
    /// The coordinator whose answers are sent again (replay)
    #[arg(long, value_name = "URL", hide = true)]
    pub origin: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Scenario {
    /// Query times, load time, disk and memory, beside the peers
    Compare,
    /// A folder of XQuery files beside BaseX, and their growth with the data
    Xquery,
    /// The planner's choice against the two forced orders
    Plans,
    /// The same work on generated data and on ten times as much
    Scale,
    /// The first query after every process is restarted
    Restart,
    /// Starts and drops with 4 GB stored, times --scale
    Large,
    /// Throughput and latency with many connections
    Clients,
    /// Six extreme inputs
    Shapes,
    /// Hit rates and latency of the cache, beside other policies
    Cache,
    /// Small updates, and the store after many
    Updates,
    /// Four ways to cut the same data
    Cuts,
    /// Writing many documents as files, beside tar
    Export,
    /// Write the generated document, and measure nothing
    Generate,
    /// The bare server that `cache` starts
    #[value(hide = true)]
    Replay,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Peer {
    Basex,
    Pugixml,
    None,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|&number| number > 0.0 && number <= 1e6);
    number.ok_or("expected a number above 0 and up to a million")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    positive(text).map(Duration::from_secs_f64)
}
