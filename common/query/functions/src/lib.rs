//! The function library of XQuery 3.1. Each module lists its functions as data, and the registry
//! finds them by name and arity. A function reaches the query only through [`Context`].

mod arguments;
mod context;
mod decimal_format;
mod registry;

pub use arguments::Arguments;
pub use context::{Context, LoadedModule, ModuleRequest, Native, Resource, StaticContext};
pub use decimal_format::DecimalFormat;
pub use registry::{Accumulator, Body, Builtin, BuiltinId, Effects, Focus, StartAccumulator};

const MODULES: &[&[Builtin]] = &[];
