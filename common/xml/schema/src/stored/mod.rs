//! Validation of stored data: all of it when a schema is set, and little of it after an update.

mod audit;
mod inquiry;
mod reader;
mod review;
mod wide;

pub use audit::{Audit, Findings};
pub use inquiry::Inquiry;
pub use review::{Changes, Review};
pub use wide::WideParent;
