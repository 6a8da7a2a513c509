//! The arguments of `stored`.

use std::{path::PathBuf, time::Duration};

use clap::{Args, Subcommand, builder::NonEmptyStringValueParser};

use super::{Bindings, Format, Language, values};

pub const EXAMPLES: &str = "\
Examples:
  kakera stored save books by-author '//book[author = $who]/title'
  kakera stored run books by-author --var who=Austen
  kakera stored save books report --lang xquery --file report.xq --var year=2020
  kakera stored list books
  kakera stored remove books report";

#[derive(Subcommand)]
pub enum Command {
    /// Keep a query under a name; --var gives a parameter its default
    #[command(
        after_help = "Example:\n  kakera stored save books by-author '//book[author = $who]/title'"
    )]
    Save(Save),
    /// List a collection's stored queries, or print the text of one
    #[command(
        after_help = "Examples:\n  kakera stored list books\n  kakera stored list books by-author"
    )]
    List {
        /// The collection
        collection: String,
        /// The query to print
        #[arg(value_parser = NonEmptyStringValueParser::new())]
        name: Option<String>,
    },
    /// Run a stored query; `kakera query COLLECTION --stored NAME` has more options
    #[command(after_help = "Example:\n  kakera stored run books by-author --var who=Austen")]
    Run(Run),
    /// Remove a stored query
    #[command(after_help = "Example:\n  kakera stored remove books by-author")]
    Remove {
        /// The collection
        collection: String,
        /// The query
        name: String,
    },
}

#[derive(Args)]
pub struct Save {
    /// The collection
    pub collection: String,
    /// The query's name: letters, digits, `_` and `-`
    pub name: String,
    /// The query, whose variables are its parameters
    #[arg(allow_hyphen_values = true, required_unless_present = "file")]
    pub expression: Option<String>,
    /// Read the query from a file
    #[arg(long, value_name = "FILE", conflicts_with = "expression")]
    pub file: Option<PathBuf>,
    /// The language of the query
    #[arg(long, value_enum, default_value = "xpath")]
    pub lang: Language,
    /// Replace a stored query of the same name
    #[arg(long)]
    pub replace: bool,
    /// Also read the modules and files that an XQuery names from this directory; repeats
    #[arg(long, value_name = "DIR")]
    pub entity_dir: Vec<PathBuf>,
    #[command(flatten)]
    pub bindings: Bindings,
}

// The variables that `query` takes for these options do not apply here.
#[derive(Args)]
pub struct Run {
    /// The collection
    pub collection: String,
    /// The query
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub name: String,
    /// Give the parameter $NAME a value; repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = values::pair)]
    pub var: Vec<(String, String)>,
    /// Print XML, string values, the number of items, paths or labels
    #[arg(long, hide_env = true, value_enum, default_value = "xml")]
    pub format: Format,
    /// Stop after N items
    #[arg(long, hide_env = true, value_name = "N")]
    pub limit: Option<u64>,
    /// Ask one document only, or those in a folder, or those that match a glob
    #[arg(long, hide_env = true, value_parser = NonEmptyStringValueParser::new())]
    pub doc: Option<String>,
    /// Give up after this long, such as 500ms or 30s
    #[arg(long, hide_env = true, value_name = "TIME", value_parser = values::duration)]
    pub timeout: Option<Duration>,
}
