//! The arguments of commands that change nodes.

use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {}
