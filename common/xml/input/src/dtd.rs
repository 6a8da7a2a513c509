//! Makes one text of a DTD and the files that it includes, so that a server needs none of them.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use kakera_xml::Declarations;

use crate::{
    DEFAULT_DECOMPRESSION_RATIO, Error,
    entities::{Finder, Home, read_bounded},
    is_stdin,
    names::shown,
    ratio::Budget,
    real_directories,
};

/// The declarations of the DTD at `path`, or on standard input for `-`. It may include the files
/// that a document in its place could.
pub fn read_dtd(path: &Path, entity_directories: &[PathBuf]) -> Result<String, Error> {
    let mut finder = Finder::new(real_directories(entity_directories)?);
    let (location, bytes) = if is_stdin(path) {
        ("stdin".into(), read_bounded(&mut io::stdin()))
    } else {
        (path.to_string_lossy(), File::open(path).and_then(|mut file| read_bounded(&mut file)))
    };
    let bytes = bytes.map_err(|cause| Error::Path { path: path.to_owned(), cause })?;
    let folder = path.parent().filter(|_| !is_stdin(path) && path.is_file());
    let home = folder.map_or(Home::Nowhere, Home::Folder);
    let budget = Budget::new(DEFAULT_DECOMPRESSION_RATIO, Arc::default());
    // Why a part is missing. Reading stops at the first.
    let mut reason = String::new();
    let read = Declarations::read(&location, &bytes, &mut |wanted| {
        let fetched = finder.fetch(wanted, &location, home, &budget);
        match &fetched {
            Ok(Some(_)) => {}
            Ok(None) => {
                reason = ": put it beside the DTD, or name its folder with --entity-dir".into()
            }
            Err(error) => reason = format!(": {}", shown(&error.to_string())),
        }
        fetched.ok().flatten()
    });
    let declarations = read.map_err(|error| Error::Dtd(format!("{error}{reason}")))?;
    if declarations.elements.is_empty() {
        return Err(Error::Dtd(format!("{} declares no element", shown(&location))));
    }
    Ok(declarations.text)
}
