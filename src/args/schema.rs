//! The arguments of `schema`.

use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {}
