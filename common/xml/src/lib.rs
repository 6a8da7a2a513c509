//! Bytes to checked XML events.

mod event;

pub use event::{Attribute, Declaration, Name, Refusal, Sink, StartTag};
