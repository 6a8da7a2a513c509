//! The arguments of `workload` and `repartition`.

use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {}
