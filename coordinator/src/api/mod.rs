//! The edge of the public API: services that belong to no other part, and their messages.

pub mod collection;
pub mod convert;
pub mod fresh;
pub mod inputs;
pub mod stored;
