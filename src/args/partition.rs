//! The arguments of `workload` and `repartition`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};

use super::{Bindings, values};

#[derive(Subcommand)]
pub enum Command {
    /// Print the shapes of the queries asked, with 'x' and 1 for their values, as a workload file
    #[command(after_help = "\
Examples:
  kakera workload books > queries.tsv
  kakera workload books --reached | kakera repartition books --workload -")]
    Workload(Workload),
    /// Cut a collection again for its traffic or a workload, while it is served
    #[command(after_help = "\
Examples:
  kakera repartition books --dry-run
  kakera repartition books --workload queries.tsv --fragments 6
  kakera repartition books --drain 127.0.0.1:7103
  kakera repartition books --auto on

Ctrl-C cancels a move, and the collection keeps its old map.")]
    Repartition(Repartition),
}

#[derive(Args)]
pub struct Workload {
    /// The collection
    pub name: String,
    /// Count only the times that a query reached the nodes, and not the cache's answers
    #[arg(long)]
    pub reached: bool,
    /// Forget the recorded queries
    #[arg(long, conflicts_with = "reached")]
    pub clear: bool,
}

#[derive(Args)]
pub struct Repartition {
    /// The collection
    pub name: String,
    /// Cut for these queries: one FREQUENCY<tab>XPATH a line [default: the recorded traffic]
    #[arg(long, value_name = "FILE")]
    pub workload: Option<PathBuf>,
    /// The most fragments [default: one a node, or 3 when embedded]
    #[arg(long, value_name = "N", value_parser = values::positive::<u32>)]
    pub fragments: Option<u32>,
    /// Print the new map, its predicted cost and the bytes to move, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Move this collection off this node, and keep new data off it until `undrain`; repeats. Alone, it keeps the map
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub drain: Vec<String>,
    /// Move nothing now, but set whether a server moves by itself when that clearly pays
    #[arg(long, value_enum, value_name = "on|off", hide_possible_values = true)]
    #[arg(conflicts_with_all = ["workload", "dry_run", "drain"])]
    pub auto: Option<Switch>,
    #[command(flatten)]
    pub bindings: Bindings,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Switch {
    On,
    Off,
}
