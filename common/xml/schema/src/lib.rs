//! What a DTD means for a collection: which documents are valid, and how paths are numbered.
//!
//! A [`Dtd`] on a path is a [`Schema`]. A [`Validator`] judges a stream of nodes by some schemas:
//! those of a load through [`Validating`], and stored ones through an [`Audit`]. A [`Review`] says
//! how little of a collection has to be read after an update. A schema never changes the data.

mod checker;
mod dtd;
mod identifiers;
pub mod label;
mod queries;
mod schema;
mod stored;
#[cfg(test)]
mod tests;
mod validator;
mod violation;

pub use dtd::{Dtd, DtdError};
pub use queries::nodes_on;
pub use schema::Schema;
pub use stored::{Audit, Changes, Findings, Inquiry, Review, WideParent};
pub use validator::{Validating, Validator};
pub use violation::Violation;
