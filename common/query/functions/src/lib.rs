//! The function library of XQuery 3.1. Each module lists its functions as data, and the registry
//! finds them by name and arity. A function reaches the query only through [`Context`].

mod aggregates;
mod arguments;
mod booleans;
mod collated;
mod context;
mod dates;
mod decimal_format;
mod documents;
mod format;
mod ietf_date;
mod json;
mod nodes;
mod numbers;
mod options;
mod patterns;
mod qnames;
mod query;
mod random;
mod registry;
mod sequences;
mod strings;
#[cfg(test)]
mod tests;
mod uris;

pub use arguments::Arguments;
pub use context::{Context, LoadedModule, ModuleRequest, Native, Resource, StaticContext};
pub use decimal_format::DecimalFormat;
pub use documents::parse::parse_resource;
pub use documents::text::decode as decode_text;
pub use registry::{Accumulator, Body, Builtin, BuiltinId, Effects, Focus, StartAccumulator};

const MODULES: &[&[Builtin]] = &[
    aggregates::FUNCTIONS,
    booleans::FUNCTIONS,
    collated::FUNCTIONS,
    dates::FUNCTIONS,
    documents::FUNCTIONS,
    documents::parse::FUNCTIONS,
    documents::text::FUNCTIONS,
    format::FUNCTIONS,
    ietf_date::FUNCTIONS,
    json::FUNCTIONS,
    nodes::accessors::FUNCTIONS,
    nodes::accessors::WITH_FOCUS,
    nodes::identifiers::FUNCTIONS,
    nodes::position::FUNCTIONS,
    nodes::position::WITH_FOCUS,
    numbers::FUNCTIONS,
    patterns::FUNCTIONS,
    qnames::FUNCTIONS,
    query::FUNCTIONS,
    random::FUNCTIONS,
    sequences::arrays::FUNCTIONS,
    sequences::compare::FUNCTIONS,
    sequences::higher_order::FUNCTIONS,
    sequences::maps::FUNCTIONS,
    sequences::parts::FUNCTIONS,
    sequences::sort::FUNCTIONS,
    strings::FUNCTIONS,
    uris::FUNCTIONS,
];
