//! The arguments of `status`, `undrain` and `move-catalog`, and a coordinator's options for copies and etcd.

use std::time::Duration;

use clap::{Args, Subcommand, builder::NonEmptyStringValueParser};

use super::values;

#[derive(Subcommand)]
pub enum Command {
    /// Show the nodes, the fragments and any missing copies
    #[command(after_help = "\
Examples:
  kakera --server 127.0.0.1:7100 status
  kakera --server 127.0.0.1:7100 status --json")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Let a node that `repartition --drain` has drained be given data again
    #[command(after_help = "Example:\n  kakera --server 127.0.0.1:7100 undrain 127.0.0.1:7103")]
    Undrain {
        /// The node, as the coordinator's --node names it
        url: String,
    },
    /// Move a stopped coordinator's catalog from its data directory to etcd
    #[command(
        mut_arg("etcd", |etcd| etcd.required(true)),
        after_help = "Example:\n  kakera move-catalog --data catalog --etcd 127.0.0.1:2379"
    )]
    MoveCatalog(Etcd),
}

#[derive(Args)]
pub struct Options {
    /// Keep every block on this many nodes
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = values::positive::<usize>)]
    pub replicas: usize,
    /// Make a node's copies again on others once it has been down for this long
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = values::duration)]
    pub repair_after: Duration,
    #[command(flatten)]
    pub etcd: Etcd,
}

#[derive(Args)]
pub struct Etcd {
    /// Keep the catalog in this etcd, where several coordinators can share it; repeat it for each member
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub etcd: Vec<String>,
    /// What the catalog's keys in etcd start with
    #[arg(long, value_name = "TEXT", default_value = "/kakera/", value_parser = NonEmptyStringValueParser::new())]
    pub etcd_prefix: String,
    /// Take a coordinator for dead once it has been silent for this long
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = lease)]
    pub etcd_lease: Duration,
}

fn lease(text: &str) -> Result<Duration, &'static str> {
    let lease = Some(values::duration(text)?).filter(|lease| lease.as_secs() >= 2);
    lease.ok_or("a lease lasts at least 2s")
}
