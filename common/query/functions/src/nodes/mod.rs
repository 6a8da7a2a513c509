//! Functions on nodes.

pub mod accessors;
pub mod identifiers;
pub mod position;

/// Lists a function of one argument, followed by its form that takes the context item.
macro_rules! with_focus {
    ($($name:literal, $parameter:literal, $result:literal, $body:expr;)+) => {
        &[$(
            Builtin::new($name, concat!("(", $parameter, ") as ", $result), $body),
            Builtin::new($name, concat!("() as ", $result), $body).focus(crate::Focus::Item),
        )+]
    };
}

use with_focus;
