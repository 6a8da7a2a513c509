//! Query results as XML, HTML, JSON or text.
//!
//! [`ItemWriter`] writes the items of an ordinary answer. [`Serializer`] writes a whole result as
//! the W3C's Serialization 3.1 says. Both stream, and both give UTF-8: the `encoding` parameter
//! decides only which characters are written as references.

mod adaptive;
mod answer;
mod characters;
mod indent;
mod json;
mod markup;
mod output;
mod parameters;
mod serializer;
#[cfg(test)]
mod tests;

pub use answer::{ItemWriter, write_item};
pub use indent::Indenter;
pub use json::json_escape;
pub use parameters::{Method, Parameters};
pub use serializer::{Serializer, to_string};

/// Makes a type a `Receiver` by handing everything to its field `content`.
macro_rules! receiver {
    ($type:ty) => {
        $crate::receiver! { $type:
            start_document();
            start_element(name: &kakera_model::QName, bindings: &[kakera_model::Binding]);
            attribute(name: &kakera_model::QName, value: &str);
            namespace(prefix: &str, uri: &str);
            text(text: &str);
            comment(text: &str);
            instruction(target: &str, data: &str);
            end();
            copy(node: &kakera_model::Node, mode: kakera_model::CopyMode);
        }
    };
    ($type:ty: $($method:ident($($argument:ident: $kind:ty),*);)+) => {
        impl kakera_model::Receiver for $type {$(
            #[inline]
            fn $method(&mut self, $($argument: $kind),*) -> kakera_model::Result<()> {
                self.content.$method($($argument),*)
            }
        )+}
    };
}

use receiver;
