//! Groups of options that several commands share.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{Args, ValueEnum, builder::NonEmptyStringValueParser};
use kakera_proto::v1::{self, QueryRequest, Value, value::Kind};

use super::{Settings, values};
use crate::named_files::Places;
use crate::text::is_stdin;

// What `query` and `explain` ask.
#[derive(Args)]
pub struct Question {
    /// A collection; or a file, directory or archive if it contains `/` or `.` or is `-`
    pub target: PathBuf,
    /// An XPath 1.0 expression, or one in the language that --lang names
    #[arg(allow_hyphen_values = true)]
    pub expression: Option<String>,
    /// Read the expression from a file
    #[arg(long, value_name = "FILE", conflicts_with = "expression")]
    pub file: Option<PathBuf>,
    /// Run the collection's stored query of this name; --var gives its parameters
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    #[arg(conflicts_with_all = ["expression", "file"])]
    pub stored: Option<String>,
    /// The language of the expression
    #[arg(long, value_enum, default_value = "xpath")]
    pub lang: Language,
    /// Print XML, string values, the number of items, paths such as /a[1]/b[2], those
    /// after their documents' names, or labels
    #[arg(long, value_enum, default_value = "xml")]
    format: Format,
    /// Put the children of elements on indented lines
    #[arg(long)]
    indent: bool,
    /// Stop after N items
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Ask one document only, or those in a folder, or those that match a glob
    #[arg(long, value_name = "DOC", value_parser = NonEmptyStringValueParser::new())]
    doc: Option<String>,
    /// Give up after this long, such as 500ms or 30s
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub timeout: Option<Duration>,
    /// Neither read nor fill the cache of results
    #[arg(long)]
    no_cache: bool,
    /// Read the stored text instead of value indexes
    #[arg(long)]
    no_index: bool,
    /// Force an evaluation order
    #[arg(long, value_enum, default_value = "auto")]
    plan: Plan,
    #[command(flatten)]
    pub bindings: Bindings,
    #[command(flatten)]
    pub load: LoadOptions,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Language {
    /// XPath 1.0
    Xpath,
    /// XQuery 3.1, with XQuery Update 3.0
    Xquery,
    /// KF-QL, a query language in XML
    Kfql,
    /// A label that --format label printed
    Label,
}

/// The languages that choose an update's nodes.
#[derive(Clone, Copy, ValueEnum)]
pub enum Selector {
    Xpath,
    /// A label that --format label printed
    Label,
}

impl From<Selector> for v1::Language {
    fn from(selector: Selector) -> Self {
        match selector {
            Selector::Xpath => Self::Xpath,
            Selector::Label => Self::Label,
        }
    }
}

impl From<Language> for v1::Language {
    fn from(language: Language) -> Self {
        match language {
            Language::Xpath => Self::Xpath,
            Language::Xquery => Self::Xquery,
            Language::Kfql => Self::Kfql,
            Language::Label => Self::Label,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Xml,
    Text,
    Count,
    Path,
    DocPath,
    Label,
}

impl From<Format> for v1::Format {
    fn from(format: Format) -> Self {
        match format {
            Format::Xml => Self::Xml,
            Format::Text => Self::Text,
            Format::Count => Self::Count,
            Format::Path => Self::Path,
            Format::DocPath => Self::DocumentPath,
            Format::Label => Self::Label,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Plan {
    Auto,
    Forward,
    Backward,
}

impl Question {
    pub fn is_about_file(&self) -> bool {
        let target = self.target.to_string_lossy();
        target == "-" || target.contains(['/', '.', std::path::MAIN_SEPARATOR])
    }

    /// The request for `query`, in the target or in the temporary collection that holds it.
    pub fn request(&self, query: String) -> QueryRequest {
        let plan = match self.plan {
            Plan::Auto => v1::Plan::Auto,
            Plan::Forward => v1::Plan::Forward,
            Plan::Backward => v1::Plan::Backward,
        };
        QueryRequest {
            collection: self.collection(),
            query,
            namespaces: self.bindings.namespaces(),
            default_namespace: self.bindings.default_namespace(),
            variables: self.bindings.variables(),
            format: v1::Format::from(self.format).into(),
            limit: self.limit,
            document: self.doc.clone().unwrap_or_default(),
            no_cache: self.no_cache,
            plan: plan.into(),
            packed: true,
            no_index: self.no_index,
            language: v1::Language::from(self.lang).into(),
            stored: self.stored.clone().unwrap_or_default(),
            inputs: None,
            serialization: v1::Serialization::IfDeclared.into(),
            indent: self.indent,
            ..Default::default()
        }
    }

    pub fn places(&self) -> Places<'_> {
        Places::new(self.file.as_deref(), &self.load.entity_dir)
    }

    pub fn collection(&self) -> String {
        if self.is_about_file() { "input".into() } else { self.target.to_string_lossy().into() }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Bindings")]
pub struct Bindings {
    /// Bind a namespace prefix; repeats
    #[arg(long, value_name = "PREFIX=URI", value_parser = values::pair)]
    ns: Vec<(String, String)>,
    /// The namespace of element names that have no prefix
    #[arg(long, value_name = "URI")]
    default_ns: Option<String>,
    /// Give $NAME a string value; repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = values::pair)]
    var: Vec<(String, String)>,
}

impl Bindings {
    pub fn namespaces(&self) -> HashMap<String, String> {
        self.ns.iter().cloned().collect()
    }

    pub fn default_namespace(&self) -> String {
        self.default_ns.clone().unwrap_or_default()
    }

    pub fn variables(&self) -> HashMap<String, Value> {
        variables(&self.var)
    }
}

pub fn variables(pairs: &[(String, String)]) -> HashMap<String, Value> {
    let value = |text: &String| Value { kind: Some(Kind::String(text.clone())) };
    pairs.iter().map(|(name, text)| (name.trim_start_matches('$').into(), value(text))).collect()
}

#[derive(Args)]
#[command(next_help_heading = "Loading files")]
pub struct LoadOptions {
    /// Partition a new collection for these queries: one FREQUENCY<tab>XPATH a line
    #[arg(long, value_name = "FILE")]
    pub workload: Option<PathBuf>,
    /// The most fragments for a new collection [default: one a node, or 3 when embedded]
    #[arg(long, value_name = "N", value_parser = values::positive::<u32>)]
    pub fragments: Option<u32>,
    /// Replace stored documents that have the same names
    #[arg(long)]
    pub replace: bool,
    /// Make this DTD the collection's schema, which its documents must follow from now on
    #[arg(long, value_name = "DTD")]
    pub schema: Option<PathBuf>,
    /// Leave out malformed, invalid and unreadable documents, with a warning each
    #[arg(long)]
    pub skip_bad: bool,
    /// Repair the common flaws of real dumps, and say what was repaired and where
    #[arg(long)]
    pub recover: bool,
    /// Let a file hold several documents or root elements, one after another
    #[arg(long)]
    pub multi_doc: bool,
    /// Resolve XInclude from the places where entities may lie
    #[arg(long)]
    pub xinclude: bool,
    /// From this load on, index the collection's text for contains, starts-with and ends-with
    #[arg(long)]
    pub text_index: bool,
    /// Read every document in this encoding, whatever it declares
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Also read DTDs, entities, included files and XQuery modules from this directory; repeats
    #[arg(long, value_name = "DIR")]
    pub entity_dir: Vec<PathBuf>,
    /// From directories and archives, load only the files that match; repeats
    #[arg(long, value_name = "GLOB")]
    include: Vec<String>,
    /// From directories and archives, leave out the files and folders that match; repeats
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// From directories and archives, also load hidden files and folders
    #[arg(long)]
    hidden: bool,
    /// Put this folder before every document's name; no `/` is added after `-`, `_` or `.`
    #[arg(long, alias = "name-prefix", value_name = "FOLDER", value_parser = prefix)]
    // `KAKERA_PREFIX` reads as the place where Kakera is installed.
    #[arg(hide_env = true)]
    prefix: Option<String>,
    /// Whether `name` is for the one PATH, which is not standard input.
    #[arg(skip)]
    names_file: bool,
    /// The name of the document on standard input, or of the only file
    #[arg(long, value_name = "DOC", default_value = "stdin", value_parser = NonEmptyStringValueParser::new())]
    name: String,
    /// How many times over compressed input may grow, beyond its first 64 MiB
    #[arg(long, value_name = "N", value_parser = values::positive::<u64>)]
    #[arg(default_value_t = kakera_input::DEFAULT_DECOMPRESSION_RATIO)]
    max_decompression_ratio: u64,
}

fn prefix(text: &str) -> Result<String, &'static str> {
    match text.trim_start_matches("./") {
        "" | "." | "/" => Err("the prefix names no folder"),
        text if text.ends_with(['/', '-', '_', '.']) => Ok(text.to_owned()),
        text => Ok(format!("{text}/")),
    }
}

impl LoadOptions {
    /// `KAKERA_NAME` is set for many commands at once, so only a typed `--name` renames a file.
    pub(super) fn settle_name(&mut self, paths: &[impl AsRef<Path>], is_typed: bool) {
        self.names_file = is_typed && !paths.iter().any(|path| is_stdin(path.as_ref()));
    }

    pub fn prefix(&self) -> &str {
        self.prefix.as_deref().unwrap_or_default()
    }

    pub fn input(&self, settings: &Settings) -> kakera_input::Options {
        kakera_input::Options {
            stdin_name: self.name.clone(),
            file_name: self.names_file.then(|| self.name.clone()),
            prefix: self.prefix().to_owned(),
            hidden: self.hidden,
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            entity_directories: self.entity_dir.clone(),
            encoding: self.encoding.clone(),
            decompression_ratio: self.max_decompression_ratio,
            limits: settings.coordinator().limits.xml,
            parsing: kakera_xml::Options {
                multi_doc: self.multi_doc,
                recover: self.recover,
                xinclude: self.xinclude,
                ..Default::default()
            },
        }
    }
}
