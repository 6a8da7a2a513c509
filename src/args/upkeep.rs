//! The arguments of `check`, `backup` and `restore`.

use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {}
