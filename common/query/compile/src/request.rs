//! What is compiled: a query's text, and all that its sender says about it.

use std::collections::BTreeMap;

use kakera_functions::Resource;
pub use kakera_syntax::Limits;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub language: Language,
    pub text: &'a str,
    /// URIs by prefix, as if the prolog declared them.
    pub namespaces: &'a BTreeMap<String, String>,
    pub default_namespace: &'a str,
    /// The variables that get a value when the query runs, as written after the `$`. They need no
    /// declaration. [`Global::is_named`](crate::ir::Global::is_named) matches them.
    pub variables: &'a [String],
    pub inputs: &'a Inputs,
    pub limits: Limits,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Language {
    Xquery,
    Kfql,
}

/// What a client sends with a query. The expressions and modules are compiled into the program, so
/// only `resources` is needed to run it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Inputs {
    /// The expressions that give variables their values, by name.
    pub variables: BTreeMap<String, String>,
    pub context: ContextInput,
    pub base_uri: Option<String>,
    /// By URI.
    pub resources: BTreeMap<String, Resource>,
    /// The URIs of the resources that hold a namespace's library modules.
    pub modules: BTreeMap<String, Vec<String>>,
    /// The only collections, by URI, in place of the stored ones. The default one's URI is empty.
    pub collections: Option<BTreeMap<String, Vec<Member>>>,
    pub serialization: Serialization,
    /// A serialised result is indented, whatever the query says.
    pub indent: bool,
}

/// When the whole result is written as one item, by the query's `output:` options.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Serialization {
    #[default]
    Never,
    Always,
    IfDeclared,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub enum ContextInput {
    /// Whatever the program is run on: the collection's documents.
    #[default]
    Documents,
    Absent,
    Expression(String),
}

/// A part of a collection that a client sends.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Member {
    Resource(String),
    Expression(String),
}

impl<'a> Request<'a> {
    /// An XQuery with no bindings, under the default limits.
    pub fn new(text: &'a str, inputs: &'a Inputs) -> Self {
        static NONE: BTreeMap<String, String> = BTreeMap::new();
        Self {
            language: Language::Xquery,
            text,
            namespaces: &NONE,
            default_namespace: "",
            variables: &[],
            inputs,
            limits: Limits::default(),
        }
    }
}
