//! The function library of XQuery 3.1. Each module lists its functions as data, and the registry
//! finds them by name and arity. A function reaches the query only through [`Context`].

mod aggregates;
mod arguments;
mod booleans;
mod collated;
mod context;
mod dates;
mod decimal_format;
mod format;
mod ietf_date;
mod numbers;
mod patterns;
mod qnames;
mod random;
mod registry;
mod strings;
mod uris;

pub use arguments::Arguments;
pub use context::{Context, LoadedModule, ModuleRequest, Native, Resource, StaticContext};
pub use decimal_format::DecimalFormat;
pub use registry::{Accumulator, Body, Builtin, BuiltinId, Effects, Focus, StartAccumulator};

const MODULES: &[&[Builtin]] = &[
    aggregates::FUNCTIONS,
    booleans::FUNCTIONS,
    collated::FUNCTIONS,
    dates::FUNCTIONS,
    format::FUNCTIONS,
    ietf_date::FUNCTIONS,
    numbers::FUNCTIONS,
    patterns::FUNCTIONS,
    qnames::FUNCTIONS,
    random::FUNCTIONS,
    strings::FUNCTIONS,
    uris::FUNCTIONS,
];
