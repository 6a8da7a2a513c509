//! Bytes to checked XML events: a streaming, non-validating processor of XML 1.0 (fifth edition)
//! and 1.1, with their namespaces.
//!
//! `source` decodes the input into a sliding window of legal characters, quick-xml cuts markup
//! out of it (`tokenizer`), and `content` checks the pieces, expands entities and feeds a [`Sink`].
//! Nothing here opens a file or a URL: external DTDs and entities are handed in by location.
//! [`Declarations`] reads a DTD for a validator.
//!
//! [`Options`] add repairs, several documents in a file, and XInclude. A repair starts from the
//! fault that strict reading gives, so it costs a well-formed document nothing and cannot change it.

mod attribute_value;
mod charset;
mod content;
mod cursor;
mod declaration;
mod dtd;
mod elements;
mod encoding;
mod error;
mod event;
mod file;
mod library;
mod limits;
mod location;
mod mend;
mod namespaces;
mod options;
mod parser;
mod prolog;
mod repair;
mod resources;
mod scanner;
mod source;
mod tokenizer;
mod xinclude;

#[cfg(test)]
mod tests;

pub use cursor::{is_name, is_name_token};
pub use dtd::{
    AttributeDeclaration, ContentKind, Declarations, ElementDeclaration, MOST_DECLARATION_BYTES,
    Particle, Presence, ValueKind,
};
pub use error::{Error, ErrorKind, Quoted};
pub use event::{Attribute, Declaration, Name, Refusal, Sink, StartTag, XmlDeclaration};
pub use limits::Limits;
pub use options::{Options, Version};
pub use parser::{Documents, Found, Parser};
pub use scanner::Scanner;
