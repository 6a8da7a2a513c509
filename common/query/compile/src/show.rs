//! An error as a user reads it, with a caret under its place.

use kakera_model::Error;
use kakera_xpath::ErrorKind;

use crate::ir::Module;

/// The error's code and cause, and the line of the module that it is in.
pub fn show(error: &Error, modules: &[Module]) -> String {
    place(error, &error.to_string(), modules)
}

/// The cause, followed by the error's place. A KF-QL query has no text, and so no places.
pub(crate) fn place(error: &Error, cause: &str, modules: &[Module]) -> String {
    let found = error.location().and_then(|at| Some((modules.get(at.module as usize)?, at.offset)));
    let Some((module, offset)) = found.filter(|(module, _)| !module.text.is_empty()) else {
        return cause.to_owned();
    };
    let cause = module.uri.as_ref().map_or(cause.to_owned(), |uri| format!("{cause}, in {uri}"));
    let offset = module.text.floor_char_boundary(offset as usize);
    kakera_xpath::Error::new(ErrorKind::Invalid, &module.text, offset, &cause).to_string()
}
