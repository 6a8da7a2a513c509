//! An error as a user reads it, with a caret under its place.

use kakera_model::Error;
use kakera_xpath::ErrorKind;

use crate::ir::Module;

/// The error's code and cause, and the line of the module that it is in.
pub fn show(error: &Error, modules: &[Module]) -> String {
    let module = error.location().and_then(|at| modules.get(at.module as usize));
    match module {
        Some(module) => show_in(error, module.uri.as_deref(), &module.text),
        None => error.to_string(),
    }
}

/// A module with no text, such as a KF-QL query, has no place to show.
pub(crate) fn show_in(error: &Error, uri: Option<&str>, text: &str) -> String {
    let Some(at) = error.location().filter(|_| !text.is_empty()) else { return error.to_string() };
    let cause = match uri {
        Some(uri) => format!("{error}, in {uri}"),
        None => error.to_string(),
    };
    let offset = text.floor_char_boundary(at.offset as usize);
    kakera_xpath::Error::new(ErrorKind::Invalid, text, offset, &cause).to_string()
}
