//! A data directory: the marker that says what it holds, and the lock on it.

use std::{
    fmt,
    fs::{self, File, TryLockError},
    io::{self, BufReader, Read, Seek, Write},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use crate::{Error, error::At, journal};

/// One line: `kakera VERSION ROLE`.
pub(crate) const MARKER: &str = "FORMAT";
pub(crate) const VERSION: u32 = 2;

/// Locks linger for a moment: a killed process may still be in an fsync, and sled's threads
/// outlive a dropped database.
pub(crate) const LOCK_TRIES: u32 = 2000;
pub(crate) const LOCK_PAUSE: Duration = Duration::from_millis(1);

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
    pub path: PathBuf,
    pub role: Role,
    /// As the marker had it when it was opened.
    pub version: u32,
    /// Locked for as long as it is open.
    marker: File,
}

impl Directory {
    /// Writes nothing to a directory that it refuses.
    pub fn claim(path: &Path, role: Role, durable: bool) -> Result<Self, Error> {
        let path = std::path::absolute(path).at(path)?;
        let created = path.ancestors().take_while(|folder| !folder.exists()).count();
        fs::create_dir_all(&path).at(&path)?;
        let mut empty = true;
        for entry in fs::read_dir(&path).at(&path)? {
            // A freshly formatted disk has a `lost+found`.
            let name = entry.at(&path)?.file_name();
            empty &= name == MARKER || name == "lost+found";
        }
        let marker = File::options().read(true).write(true).create(empty).open(path.join(MARKER));
        let marker = match marker {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(unmarked(&path, role));
            }
            marker => marker.at(&path)?,
        };
        let mut directory = Self { path, role, version: VERSION, marker };
        directory.lock()?;
        let mut line = Vec::new();
        (&directory.marker).take(256).read_to_end(&mut line).at(&directory.path)?;
        if line.is_empty() && empty {
            directory.found(durable, created).at(&directory.path)?;
        } else {
            directory.version = directory.verify(&String::from_utf8_lossy(&line))?;
        }
        Ok(directory)
    }

    /// From here on, releases that know only an older format refuse the directory. One byte
    /// changes, so a crash leaves the old marker or the new.
    pub fn mark_upgraded(&self) -> Result<(), Error> {
        self.mark().and_then(|()| self.marker.sync_all()).at(&self.path)
    }

    fn lock(&self) -> Result<(), Error> {
        for _ in 0..LOCK_TRIES {
            match self.marker.try_lock() {
                Ok(()) => return Ok(()),
                Err(TryLockError::WouldBlock) => thread::sleep(LOCK_PAUSE),
                Err(TryLockError::Error(cause)) => return Err(Error::io(&self.path, cause)),
            }
        }
        Err(Error::InUse(self.path.clone()))
    }

    /// The marker reaches the disk before any data, and so do the `created` folders that hold it.
    fn found(&self, durable: bool, created: usize) -> io::Result<()> {
        self.mark()?;
        if durable {
            self.marker.sync_all()?;
            self.path.ancestors().take(created + 1).try_for_each(sync)?;
        }
        Ok(())
    }

    fn mark(&self) -> io::Result<()> {
        (&self.marker).rewind()?;
        (&self.marker).write_all(format!("{}\n", marker_line(self.role)).as_bytes())
    }

    /// Returns the format's version.
    fn verify(&self, line: &str) -> Result<u32, Error> {
        let (path, wanted) = (self.path.clone(), self.role);
        let mut words = line.split_whitespace();
        let (Some("kakera"), Some(Ok(version))) = (words.next(), words.next().map(str::parse))
        else {
            return Err(unmarked(&path, wanted));
        };
        if !(1..=VERSION).contains(&version) {
            return Err(Error::UnknownVersion { path, found: version, known: VERSION });
        }
        let word = words.next();
        match [Role::Node, Role::Catalog].into_iter().find(|role| Some(role.word()) == word) {
            Some(found) if found == wanted => Ok(version),
            Some(found) => Err(Error::WrongRole { path, found, wanted }),
            None => Err(unmarked(&path, wanted)),
        }
    }
}

fn marker_line(role: Role) -> String {
    format!("kakera {VERSION} {}", role.word())
}

/// Why a directory with no sound marker is refused.
fn unmarked(path: &Path, role: Role) -> Error {
    match journal::FILES.iter().all(|name| path.join(name).exists()) {
        true => Error::DamagedMarker { path: path.join(MARKER), line: marker_line(role) },
        false => Error::Foreign(path.to_owned()),
    }
}

/// Waits until a file, or the names in a folder, are on the disk.
pub(crate) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Calls `visit` with each file under `folder`, and with each folder after its content.
pub(crate) fn walk(
    folder: &Path,
    visit: &mut impl FnMut(&Path, fs::Metadata) -> io::Result<()>,
) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match entry.metadata()? {
            metadata if metadata.is_dir() => walk(&entry.path(), visit)?,
            metadata => visit(&entry.path(), metadata)?,
        }
    }
    visit(folder, fs::metadata(folder)?)
}

pub(crate) fn copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if entry.file_type()?.is_dir() {
            copy(&from, &to)?;
        } else {
            // Given two bare files, the system may make them share their blocks, and so their damage.
            let mut source = BufReader::with_capacity(1 << 20, File::open(from)?);
            io::copy(&mut source, &mut File::create(to)? as &mut dyn Write)?;
        }
    }
    Ok(())
}
