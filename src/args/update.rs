//! The arguments of commands that change nodes.

use std::{env, path::PathBuf, time::Duration};

use clap::{Args, Subcommand, ValueEnum, builder::NonEmptyStringValueParser};

use super::{Bindings, Selector, looks_like_option, values};

#[derive(Subcommand)]
pub enum Command {
    /// Add XML to every selected node, or beside it
    #[command(after_help = "\
Examples:
  kakera insert books /books '<book><title>Emma</title></book>'
  kakera insert books '//book[1]' '<!-- new -->' --at before
  kakera insert books //book 'lang=\"en\"' --at attribute")]
    Insert {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        content: Content,
        /// Where it goes, from each selected node
        #[arg(long, value_enum, default_value = "last")]
        at: Position,
        #[command(flatten)]
        options: Options,
    },
    /// Put XML in the place of every selected node
    #[command(after_help = "\
Examples:
  kakera replace books '//book[@id = \"b1\"]/title' '<title>Emma</title>'
  kakera replace books //book/@lang 'xml:lang=\"en\"'")]
    Replace {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        content: Content,
        #[command(flatten)]
        options: Options,
    },
    /// Give every selected node a new value, which stays text
    #[command(
        after_help = "Example:\n  kakera set books '//book[@id = $id]/price' 7.50 --var id=b1"
    )]
    #[command(mut_arg("text", |arg| arg.value_name("VALUE").help("The new value")))]
    Set {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        content: Content,
        #[command(flatten)]
        options: Options,
    },
    /// Remove every selected node, with all that it holds
    #[command(after_help = "Example:\n  kakera delete books '//book[year < 1900] | //comment()'")]
    Delete {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        options: Options,
    },
    /// Give every selected element, attribute or processing instruction a new name
    #[command(after_help = "\
Example:
  kakera rename books //author dc:creator --ns dc=http://purl.org/dc/elements/1.1/")]
    Rename {
        #[command(flatten)]
        target: Target,
        /// The new name
        #[arg(value_name = "NEW")]
        new_name: String,
        #[command(flatten)]
        options: Options,
    },
    /// Make several changes as one transaction
    #[command(
        after_help = r#"Each line is one change, and may have its own "doc", "lang", "ns" and "vars":
  {"insert": "/books", "xml": "<book/>", "at": "first"}
  {"replace": "//book[1]/title", "xml": "<title>Emma</title>"}
  {"set": "//book[@id = $id]/price", "value": "7.50", "vars": {"id": "b1"}}
  {"delete": "//draft"}
  {"rename": "//author", "name": "writer"}

Example:
  kakera update books changes.jsonl --expect-version 12 --request-id order-1041"#
    )]
    Update {
        /// The collection
        #[arg(value_name = "NAME")]
        collection: String,
        /// The changes, one JSON object a line; `-` is standard input
        #[arg(value_name = "FILE")]
        changes: PathBuf,
        #[command(flatten)]
        options: Options,
    },
}

#[derive(Args)]
pub struct Target {
    /// The collection
    #[arg(value_name = "NAME")]
    pub collection: String,
    /// Selects the nodes to change
    #[arg(value_name = "XPATH")]
    pub expression: String,
}

#[derive(Args)]
pub struct Content {
    /// Elements, text, comments and processing instructions; or attributes, as name="value"
    #[arg(value_name = "XML", allow_hyphen_values = true, value_parser = not_an_option)]
    #[arg(required_unless_present = "file")]
    pub text: Option<String>,
    /// Read it from a file, without the last line end; `-` is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "text")]
    pub file: Option<PathBuf>,
}

#[derive(Args)]
pub struct Options {
    /// The language that selects the nodes
    #[arg(long, value_enum, default_value = "xpath")]
    pub lang: Selector,
    /// Select in one document only, or those in a folder, or those that match a glob
    #[arg(long, value_name = "DOC", value_parser = NonEmptyStringValueParser::new())]
    pub doc: Option<String>,
    /// Change nothing unless the collection has this version
    #[arg(long, value_name = "N")]
    pub expect_version: Option<u64>,
    /// Make a retry safe: a request with the same ID is carried out once
    #[arg(long, value_name = "ID", value_parser = NonEmptyStringValueParser::new())]
    pub request_id: Option<String>,
    /// Check the update and say what it would change, but change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Give up after this long, such as 500ms or 30s
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub timeout: Option<Duration>,
    /// Print the counts and the new version as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub bindings: Bindings,
}

/// What `query` takes for a query that uses XQuery Update.
#[derive(Args)]
#[command(next_help_heading = "Updating queries")]
pub struct Updating {
    /// Change nothing unless the collection has this version
    #[arg(long, value_name = "N", conflicts_with = "batch")]
    pub expect_version: Option<u64>,
    /// Make a retry safe: a request with the same ID is carried out once
    #[arg(long, value_name = "ID", value_parser = NonEmptyStringValueParser::new())]
    #[arg(conflicts_with = "batch")]
    pub request_id: Option<String>,
    /// Check the update and say what it would change, but change nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Position {
    /// As its first children
    First,
    /// As its last children
    Last,
    Before,
    After,
    /// As its attributes
    Attribute,
}

/// A mistyped option must not be stored as a value.
fn not_an_option(text: &str) -> Result<String, &'static str> {
    if looks_like_option(text) && !env::args_os().any(|word| word == "--") {
        return Err("this is no known option; if it is the text, put `--` first");
    }
    Ok(text.to_owned())
}
