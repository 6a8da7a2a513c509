//! What a function knows of the query that calls it, and may ask of the executor.

use kakera_model::{
    Atomic, Binding, Collation, CopyMode, Function, Item, Node, QName, Result, Sequence, Text,
};
use serde::{Deserialize, Serialize};

use crate::DecimalFormat;

/// What a module's prolog says, as far as it matters while the query runs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StaticContext {
    pub base_uri: Option<Text>,
    pub default_collation: Collation,
    /// The prefixes in scope. The empty one has the default element namespace.
    pub bindings: Vec<Binding>,
    /// The one with no name is the default.
    pub decimal_formats: Vec<(Option<QName>, DecimalFormat)>,
    pub copy_mode: CopyMode,
}

/// What a URI gives. The client sends it with the query, since a server opens no file or URL.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Resource {
    pub bytes: Vec<u8>,
    pub encoding: Option<String>,
    pub media_type: Option<String>,
}

/// What `fn:load-xquery-module` asks for.
#[derive(Debug, Default)]
pub struct ModuleRequest {
    pub namespace: Text,
    pub location_hints: Vec<Text>,
    pub context_item: Option<Item>,
    pub variables: Vec<(QName, Sequence)>,
}

/// The public variables and functions in a module's namespace.
#[derive(Debug, Default)]
pub struct LoadedModule {
    pub variables: Vec<(QName, Sequence)>,
    pub functions: Vec<Function>,
}

/// The body of a function item that the library makes.
#[allow(clippy::type_complexity)]
pub struct Native(pub Box<dyn Fn(&mut dyn Context, &[Sequence]) -> Result<Sequence>>);

/// A URI that is passed here has been resolved against the static base URI, if there is one.
pub trait Context {
    /// That of the module which holds the call.
    fn statics(&self) -> &StaticContext;

    /// Calls a function, a map or an array, and converts the arguments and the result.
    fn call(&mut self, function: &Item, arguments: &[Sequence]) -> Result<Sequence>;

    /// The xs:dateTimeStamp at which the query started.
    fn now(&self) -> Atomic;

    /// The same throughout a query.
    fn seed(&self) -> u64;

    /// The same node each time, or the error FODC0002.
    fn document(&mut self, uri: &str) -> Result<Node>;

    /// With no URI, the default collection. FODC0002 if there is none.
    fn collection(&mut self, uri: Option<&str>) -> Result<Sequence>;

    /// The URIs of a collection's members, as xs:anyURI.
    fn uri_collection(&mut self, uri: Option<&str>) -> Result<Sequence>;

    fn resource(&self, uri: &str) -> Option<&Resource>;

    /// `focus` is the item, position and size, or empty.
    fn function_lookup(
        &mut self,
        name: &QName,
        arity: usize,
        focus: &[Sequence],
    ) -> Result<Option<Function>>;

    /// Raises FOQM0002, FOQM0003 and FOQM0005.
    fn load_module(&mut self, request: ModuleRequest) -> Result<LoadedModule>;

    fn trace(&mut self, value: &Sequence, label: &str);
}
