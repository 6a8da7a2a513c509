//! Lists and reads a zip archive.

use std::{
    io::{self, Read},
    rc::Rc,
};

use zip::{ZipArchive, result::ZipError};

use super::{Listed, Member, Window};
use crate::{
    names::shown,
    ratio::{Budget, Meter, damaged, explained},
};

pub struct Zip {
    file: Window,
    archive: ZipArchive<Window>,
}

impl Zip {
    pub(super) fn open(file: Window) -> io::Result<(Self, Vec<Listed>)> {
        let archive = ZipArchive::new(file.clone()).map_err(failure)?;
        let listing = list(&archive).map_err(failure)?;
        Ok((Self { file, archive }, listing))
    }

    /// The listing has only one member of each name.
    pub fn has_duplicate_names(&self) -> bool {
        self.archive.has_duplicate_names()
    }

    pub fn read<T>(
        &self,
        index: usize,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        self.file.metered(|taken| {
            let mut archive = self.archive.clone();
            let member = archive.by_index(index).map_err(failure)?;
            Ok(take(&mut Meter::new("zip", taken, budget).around(member)))
        })
    }
}

fn list(archive: &ZipArchive<Window>) -> Result<Vec<Listed>, ZipError> {
    let mut listing = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index)?;
        if entry.is_dir() {
            continue;
        }
        // Many tools write UTF-8 names without setting the flag that says so.
        let (name, decoded) = match str::from_utf8(entry.name_raw()) {
            Ok(name) => (name.replace('\\', "/").into_bytes(), None),
            Err(_) => {
                let decoded = entry.name().ok().map(|name| name.replace('\\', "/"));
                (entry.name_raw().to_vec(), decoded)
            }
        };
        let member =
            if entry.is_symlink() { Member::UnreadLink(index) } else { Member::Indexed(index) };
        listing.push(Listed { name, decoded, member });
    }
    Ok(listing)
}

fn failure(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) => damaged("zip", error),
        ZipError::InvalidArchive(_) => damaged("zip", io::Error::other(error)),
        _ => explained(format!("{}; unpack it first", shown(&error.to_string()))),
    }
}
