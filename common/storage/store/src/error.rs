//! Why a store cannot be opened, read or written.

use std::{io, path::PathBuf};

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
    #[error("{path:?} has storage format {found}, and this release of Kakera reads only {known}")]
    UnknownVersion { path: PathBuf, found: u32, known: u32 },
    #[error("the data in {path:?} is damaged: {cause}")]
    Damaged { path: PathBuf, cause: String },
    #[error("refused to overwrite a stored value in {0:?}")]
    Exists(PathBuf),
    #[error("cannot use {path:?}: {cause}")]
    Io { path: PathBuf, cause: io::Error },
}
