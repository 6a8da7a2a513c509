//! Why a store cannot be opened, read or written.

use std::{
    io,
    path::{Path, PathBuf},
};

use crate::Role;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "{0:?} is in use by another process; to share it, run `kakera serve` on it and pass \
         --server to the other commands"
    )]
    InUse(PathBuf),
    #[error("{0:?} is not empty and is not a Kakera data directory; choose a new or empty one")]
    Foreign(PathBuf),
    #[error("{path:?} holds {found}'s data, not {wanted}'s; give each its own directory")]
    WrongRole { path: PathBuf, found: Role, wanted: Role },
    #[error(
        "{path:?} has storage format {found}, and this release of Kakera reads only formats 1 to \
         {known}"
    )]
    UnknownVersion { path: PathBuf, found: u32, known: u32 },
    #[error("{path:?} is damaged; to mend it, replace its content with the line `{line}`")]
    DamagedMarker { path: PathBuf, line: String },
    #[error(
        "the data in {path:?} is damaged: {cause}; keep the directory, and restore a backup into \
         a new one, unless other nodes hold copies"
    )]
    Damaged { path: PathBuf, cause: String },
    #[error("refused to overwrite a stored value in {0:?}")]
    Exists(PathBuf),
    #[error("cannot use {path:?}: {cause}")]
    Io { path: PathBuf, cause: io::Error },
}

impl Error {
    /// Whether the disk had no room for a write.
    pub fn is_full(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if cause.kind() == io::ErrorKind::StorageFull)
    }

    pub(crate) fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn io(path: &Path, cause: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        const FULL: &str = "there is no room on its disk; free some space, or drop a collection";
        let is_full = matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge);
        let cause = if is_full { io::Error::new(StorageFull, FULL) } else { cause };
        Self::Io { path: path.to_owned(), cause }
    }
}

/// Names the place of a failed file operation.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T, Error>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T, Error> {
        self.map_err(|cause| Error::io(path, cause))
    }
}
