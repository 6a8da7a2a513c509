//! The arguments of commands that take and give whole documents.

use std::path::PathBuf;

use clap::{Args, Subcommand, builder::NonEmptyStringValueParser};

use super::{Bindings, LoadOptions};

#[derive(Subcommand)]
pub enum Command {
    /// Add documents to a collection, creating it if needed; all or nothing
    #[command(after_help = "\
Examples:
  kakera load books books.xml more/ older.zip
  kakera load site site.xml.xz --workload queries.tsv --fragments 3
  kakera load books more/2024/a.xml --prefix 2024 --replace
  kakera load books more/ --sync
  export-orders | kakera load orders - --name today.xml --replace")]
    Load(Box<Load>),
    /// Print a collection's documents, or some of them
    #[command(after_help = "Example:\n  kakera get books books.xml > copy.xml")]
    Get(Selection),
    /// Write a collection's documents as files, with their declarations and DOCTYPEs
    #[command(after_help = "\
Examples:
  kakera export books out/
  kakera export books out/ '2024/*.xml' --overwrite")]
    Export(Export),
    /// List the collections, or the documents of one
    #[command(
        after_help = "Examples:\n  kakera list\n  kakera list books\n  kakera list books 2024/"
    )]
    List {
        /// The collection
        name: Option<String>,
        /// A document's name, a folder or a glob
        #[arg(value_parser = NonEmptyStringValueParser::new())]
        doc: Option<String>,
    },
    /// Remove a collection, or some of its documents
    #[command(after_help = "\
Examples:
  kakera drop books old.xml
  kakera drop books 'drafts/*.xml'
  kakera drop books")]
    Drop(Selection),
}

#[derive(Args)]
pub struct Load {
    /// The collection: letters, digits, `_` and `-`
    #[arg(value_name = "NAME")]
    pub collection: String,
    /// Files, directories, archives, or `-` for standard input
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// Load only the new and changed files, and remove the documents whose files are gone; with
    /// --prefix, only documents under it are removed
    #[arg(long, hide_env = true)]
    pub sync: bool,
    /// Print what --sync would add, replace and remove, and change nothing
    #[arg(long, hide_env = true, requires = "sync")]
    pub dry_run: bool,
    #[command(flatten)]
    pub options: LoadOptions,
    #[command(flatten)]
    pub bindings: Bindings,
}

#[derive(Args)]
pub struct Selection {
    /// The collection
    pub name: String,
    /// A document, by the name that `list NAME` shows; or a folder or a glob
    // To the server an empty name means every document, which a script's slip must not ask for.
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub doc: Option<String>,
}

#[derive(Args)]
pub struct Export {
    /// The collection
    pub name: String,
    /// Where the files go; it is created if needed
    pub folder: PathBuf,
    /// A document's name, a folder or a glob [default: every document]
    #[arg(value_name = "DOC", value_parser = NonEmptyStringValueParser::new())]
    pub selection: Option<String>,
    /// The same as DOC
    #[arg(long, hide_env = true, conflicts_with = "selection")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub doc: Option<String>,
    /// Replace files that are already there
    #[arg(long, hide_env = true)]
    pub overwrite: bool,
}
