//! A data directory: the marker that says what it holds, the lock on it, and sled's files.

use std::{
    fmt,
    fs::{self, File, TryLockError},
    io::{self, Read, Write},
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use crate::Error;

/// One line: `kakera VERSION ROLE`.
pub(crate) const MARKER: &str = "FORMAT";
const DATABASE: &str = "sled";
const VERSION: u32 = 1;

/// Locks linger for a moment: a killed process may still be in an fsync, and sled's threads
/// outlive a dropped store.
const LOCK_TRIES: u32 = 200;
const LOCK_PAUSE: Duration = Duration::from_millis(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Node,
    Catalog,
}

impl Role {
    fn word(self) -> &'static str {
        match self {
            Role::Node => "node",
            Role::Catalog => "catalog",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Role::Node => "a fragment node",
            Role::Catalog => "a coordinator",
        })
    }
}

pub(crate) struct Directory {
    path: PathBuf,
    /// Locked for as long as it is open.
    marker: File,
}

impl Directory {
    /// Writes nothing to a directory that it refuses.
    pub(crate) fn claim(path: &Path, role: Role, durable: bool) -> Result<Self, Error> {
        let failed = |cause| Error::Io { path: path.to_owned(), cause };
        let path = std::path::absolute(path).map_err(failed)?;
        let created = path.ancestors().take_while(|folder| !folder.exists()).count();
        fs::create_dir_all(&path).map_err(failed)?;
        let mut empty = true;
        for entry in fs::read_dir(&path).map_err(failed)? {
            // A freshly formatted volume has a `lost+found`.
            let name = entry.map_err(failed)?.file_name();
            empty &= name == MARKER || name == "lost+found";
        }
        let marker = File::options().read(true).write(true).create(empty).open(path.join(MARKER));
        let directory = match marker {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(Error::Foreign(path));
            }
            marker => Self { path, marker: marker.map_err(failed)? },
        };
        directory.lock()?;
        let mut line = Vec::new();
        (&directory.marker).take(256).read_to_end(&mut line).map_err(failed)?;
        if line.is_empty() && empty {
            directory.mark(role, durable, created).map_err(failed)?;
        } else {
            directory.verify(&String::from_utf8_lossy(&line), role)?;
        }
        Ok(directory)
    }

    fn lock(&self) -> Result<(), Error> {
        for _ in 0..LOCK_TRIES {
            match self.marker.try_lock() {
                Ok(()) => return Ok(()),
                Err(TryLockError::WouldBlock) => thread::sleep(LOCK_PAUSE),
                Err(TryLockError::Error(cause)) => return Err(self.failed(cause)),
            }
        }
        Err(Error::InUse(self.path()))
    }

    /// The marker reaches the disk before any data, and so do the `created` folders that hold it.
    fn mark(&self, role: Role, durable: bool, created: usize) -> io::Result<()> {
        (&self.marker).write_all(format!("kakera {VERSION} {}\n", role.word()).as_bytes())?;
        if durable {
            self.marker.sync_all()?;
            self.path.ancestors().take(created + 1).try_for_each(sync)?;
        }
        Ok(())
    }

    fn verify(&self, line: &str, wanted: Role) -> Result<(), Error> {
        let (path, mut words) = (self.path(), line.split_whitespace());
        let (Some("kakera"), Some(Ok(found))) = (words.next(), words.next().map(str::parse)) else {
            return Err(Error::Foreign(path));
        };
        if found != VERSION {
            return Err(Error::UnknownVersion { path, found, known: VERSION });
        }
        let word = words.next();
        match [Role::Node, Role::Catalog].into_iter().find(|role| Some(role.word()) == word) {
            Some(found) if found == wanted => Ok(()),
            Some(found) => Err(Error::WrongRole { path, found, wanted }),
            None => Err(Error::Foreign(path)),
        }
    }

    pub(crate) fn open_database(&self, config: sled::Config) -> Result<sled::Db, Error> {
        let config = config.path(self.path.join(DATABASE));
        for _ in 0..LOCK_TRIES {
            // sled's recovery asserts where it should report.
            match catch_unwind(AssertUnwindSafe(|| config.open())) {
                Ok(Err(sled::Error::Io(cause))) if cause.to_string().contains("acquire lock") => {
                    thread::sleep(LOCK_PAUSE);
                }
                Ok(result) => return result.map_err(|error| self.sled_failed(error)),
                Err(_) => {
                    let cause = "its log cannot be recovered".to_owned();
                    return Err(Error::Damaged { path: self.path(), cause });
                }
            }
        }
        Err(Error::InUse(self.path()))
    }

    /// The file to fsync after writes. sled syncs neither a `new` database's settings nor the
    /// folders that name its files.
    pub(crate) fn database_file(&self, new: bool) -> Result<File, Error> {
        let folder = self.path.join(DATABASE);
        if new {
            let paths = [&folder.join("conf"), &folder, &self.path];
            paths
                .into_iter()
                .try_for_each(|path| sync(path).map_err(|cause| self.failed(cause)))?;
        }
        File::open(folder.join("db")).map_err(|cause| self.failed(cause))
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.path.clone()
    }

    pub(crate) fn failed(&self, cause: io::Error) -> Error {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        // After a failed write, sled takes no other until it is opened again.
        const FULL: &str = "there is no room on its disk; free some space, and restart the process";
        let is_full = matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge);
        let cause = if is_full { io::Error::new(StorageFull, FULL) } else { cause };
        Error::Io { path: self.path(), cause }
    }

    pub(crate) fn sled_failed(&self, error: sled::Error) -> Error {
        match error {
            sled::Error::Io(cause) => self.failed(cause),
            other => Error::Damaged { path: self.path(), cause: other.to_string() },
        }
    }
}

fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
