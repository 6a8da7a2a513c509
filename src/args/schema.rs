//! The arguments of `schema`.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::Bindings;

#[derive(Subcommand)]
pub enum Command {
    /// Show, set or remove the DTD that a collection must follow
    #[command(after_help = "\
Examples:
  kakera schema books books.dtd                      Check the stored data, and enforce it from now on
  kakera schema site person.dtd --at /site/people    Only for the subtrees on one path
  kakera schema books                                Show it
  kakera schema books --remove")]
    Schema(Schema),
}

#[derive(Args)]
pub struct Schema {
    /// The collection
    pub name: String,
    /// The DTD to set, or `-` for standard input
    pub dtd: Option<PathBuf>,
    /// The path of the subtrees that it is for, such as /site/people [default: whole documents]
    #[arg(long, value_name = "PATH")]
    pub at: Option<String>,
    /// Stop enforcing it
    #[arg(long, conflicts_with = "dtd")]
    pub remove: bool,
    /// Also read the DTD's parts from this directory; repeats
    #[arg(long, value_name = "DIR")]
    pub entity_dir: Vec<PathBuf>,
    #[command(flatten)]
    pub bindings: Bindings,
}
