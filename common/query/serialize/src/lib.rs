//! Query results as XML, HTML, JSON or text.

mod parameters;

pub use parameters::{Method, Parameters};
