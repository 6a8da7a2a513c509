//! The arguments of `guide`, `check`, `backup` and `restore`.

use std::path::PathBuf;

use clap::{Args, Subcommand, builder::NonEmptyStringValueParser};

// To the server an empty name means every collection, which a script's slip must not ask for.
#[derive(Subcommand)]
pub enum Command {
    /// Show a collection's paths, and the fragments that hold them
    #[command(after_help = "\
Examples:
  kakera guide books
  kakera guide books /books/book --depth 2
  kakera guide books --json
  kakera guide books --svg > books.svg")]
    Guide {
        /// The collection
        name: String,
        /// Show only what is on and below this path, such as /books/book
        #[arg(value_name = "PATH")]
        start: Option<String>,
        /// The same as PATH
        #[arg(
            long,
            alias = "path",
            hide_env = true,
            value_name = "PATH",
            conflicts_with = "start"
        )]
        at: Option<String>,
        /// Show only N steps below the document, or below PATH
        #[arg(long, hide_env = true, value_name = "N")]
        depth: Option<u32>,
        /// Print JSON instead of a tree
        #[arg(long)]
        json: bool,
        /// Print a picture: paths sized by bytes, coloured by fragment and shaded by use
        #[arg(long, conflicts_with = "json")]
        svg: bool,
    },
    /// Verify every stored page, and the DataGuide against the pages
    #[command(after_help = "\
Each fault is printed on a line of its own. If there is any, the exit status is 1.

Examples:
  kakera check
  kakera check books")]
    Check {
        /// The collection [default: all]
        #[arg(value_parser = NonEmptyStringValueParser::new())]
        name: Option<String>,
    },
    /// Copy one collection, or all, as they are at this moment
    #[command(after_help = "\
Examples:
  kakera backup --output all.kakera
  kakera backup books > books.kakera
  kakera backup books | kakera --server 127.0.0.1:7100 restore -")]
    Backup {
        /// The collection [default: all]
        #[arg(value_parser = NonEmptyStringValueParser::new())]
        name: Option<String>,
        /// The file, which appears only once it is whole; `-` is standard output
        #[arg(short, long, value_name = "FILE", default_value = "-")]
        output: PathBuf,
    },
    /// Make collections from a backup; all or nothing
    #[command(after_help = "\
Examples:
  kakera restore all.kakera
  kakera restore all.kakera books --replace
  kakera restore books.kakera --as old-books")]
    Restore(Restore),
}

#[derive(Args)]
pub struct Restore {
    /// The backup; `-` is standard input
    #[arg(value_name = "FILE")]
    pub backup: PathBuf,
    /// The one collection to take from it [default: all]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub name: Option<String>,
    /// Give the collection another name
    #[arg(long = "as", value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    pub new_name: Option<String>,
    /// Replace a collection of the same name
    #[arg(long)]
    pub replace: bool,
}
