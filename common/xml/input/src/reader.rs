//! Walks arguments, directories and archives down to their documents.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    rc::Rc,
};

use crate::{
    Emit, Part, Stopped, Summary,
    archive::{self, Archive},
    compression,
    entities::{Entities, Home, Origin},
    names::{shown, without_compression},
    ratio::Budget,
    replay::Replay,
    select::{self, Choice, Filter},
};

/// An archive can be made to contain itself.
const MOST_NESTED_ARCHIVES: usize = 4;

pub struct Reader<'e, 'f> {
    filter: Filter,
    entities: Entities,
    budget: Rc<Budget>,
    emit: &'e mut Emit<'f>,
    buffer: Vec<u8>,
    summary: Summary,
    /// How many hidden files were named `*.xml`, and the first of them.
    hidden: Option<(u64, String)>,
}

/// A file that may be a document or an archive.
struct Candidate<'a> {
    name: &'a str,
    location: &'a str,
    choice: Choice,
    home: Home<'a>,
    /// The user named it, so an archive's members go without its name in front.
    is_argument: bool,
    /// The archives around it.
    depth: usize,
}

impl<'e, 'f> Reader<'e, 'f> {
    pub fn new(
        filter: Filter,
        entities: Entities,
        budget: Rc<Budget>,
        emit: &'e mut Emit<'f>,
    ) -> Self {
        let (buffer, summary) = (vec![0; 128 << 10], Summary::default());
        Self { filter, entities, budget, emit, buffer, summary, hidden: None }
    }

    pub fn stdin(&mut self, name: &str) -> Result<(), Stopped> {
        let (choice, home) = (Choice::Take, Home::Nowhere);
        let candidate =
            Candidate { name, location: name, choice, home, is_argument: true, depth: 0 };
        let stream = self.budget.open_file(io::stdin().lock());
        self.stream(&candidate, Replay::new(stream), None)
    }

    pub fn argument(&mut self, path: &Path) -> Result<(), Stopped> {
        if path.is_dir() {
            return self.directory(path);
        }
        let name = without_compression(&path.file_name().unwrap_or_default().to_string_lossy());
        let home = path.parent().filter(|_| path.is_file()).map_or(Home::Nowhere, Home::Folder);
        let (location, choice) = (&path.to_string_lossy(), Choice::Take);
        self.file(
            &Candidate { name: &name, location, choice, home, is_argument: true, depth: 0 },
            path,
        )
    }

    pub fn finish(self) -> Result<Summary, Stopped> {
        if let Some((count, first)) = self.hidden {
            let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            (self.emit)(Part::Warning(format!(
                "skipped the hidden file {}{more}; to load one, name it as a path",
                shown(&first)
            )))?;
        }
        Ok(self.summary)
    }

    /// Depth first, with each folder's entries in byte order.
    fn directory(&mut self, root: &Path) -> Result<(), Stopped> {
        let real_root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
        let mut visited = HashSet::new();
        let mut pending = Vec::new();
        self.list(root, "", &mut pending)?;
        while let Some((path, relative, kind)) = pending.pop() {
            let target = if kind.is_symlink() {
                fs::metadata(&path).map(|m| m.file_type())
            } else {
                Ok(kind)
            };
            if target.as_ref().is_ok_and(fs::FileType::is_dir) {
                let real = path.canonicalize().unwrap_or_else(|_| path.clone());
                // A link to a folder in the tree would repeat it, and one above it would loop.
                let repeats = kind.is_symlink()
                    && (select::is_hidden(&relative)
                        || real.starts_with(&real_root)
                        || real_root.starts_with(&real));
                if !repeats && visited.insert(real) {
                    self.list(&path, &format!("{relative}/"), &mut pending)?;
                }
                continue;
            }
            let (name, location) = (without_compression(&relative), path.to_string_lossy());
            let choice = self.choose(&relative, &name, &location);
            let home = path.parent().map_or(Home::Nowhere, Home::Folder);
            let candidate = Candidate {
                name: &name,
                location: &location,
                choice,
                home,
                is_argument: false,
                depth: 0,
            };
            match (choice, target) {
                (Choice::Take | Choice::Sniff, Ok(kind)) if kind.is_file() => {
                    self.file(&candidate, &path)?
                }
                (Choice::Take, Ok(_)) => {
                    self.unreadable(&name, &location, "it is not a regular file")?
                }
                (Choice::Take, Err(error)) => self.unreadable(&name, &location, error)?,
                _ => self.summary.skipped += 1,
            }
        }
        Ok(())
    }

    /// Pushes a folder's entries so that they pop in order.
    fn list(
        &mut self,
        folder: &Path,
        prefix: &str,
        pending: &mut Vec<(PathBuf, String, fs::FileType)>,
    ) -> Result<(), Stopped> {
        let listing: io::Result<Vec<_>> = fs::read_dir(folder).and_then(|entries| {
            entries.map(|entry| entry.and_then(|e| Ok((e.file_name(), e.file_type()?)))).collect()
        });
        match listing {
            Ok(mut entries) => {
                entries.sort_unstable_by(|left, right| right.0.cmp(&left.0));
                pending.extend(entries.into_iter().map(|(name, kind)| {
                    (folder.join(&name), format!("{prefix}{}", name.to_string_lossy()), kind)
                }));
                Ok(())
            }
            Err(_)
                if select::is_hidden(prefix)
                    || self.filter.excludes(prefix.trim_end_matches('/')) =>
            {
                Ok(())
            }
            Err(error) => {
                let location = folder.to_string_lossy();
                self.unreadable(&location, &location, error)
            }
        }
    }

    fn choose(&mut self, relative: &str, plain: &str, location: &str) -> Choice {
        let choice = self.filter.choose(relative, plain);
        if !select::is_hidden(relative) {
            return choice;
        }
        if choice == Choice::Take && select::is_named_xml(plain) {
            self.hidden.get_or_insert_with(|| (0, location.to_owned())).0 += 1;
        }
        Choice::Skip
    }

    fn file(&mut self, candidate: &Candidate<'_>, path: &Path) -> Result<(), Stopped> {
        match File::open(path) {
            Ok(file) => {
                let stream = Replay::new(self.budget.open_file(&file));
                self.stream(candidate, stream, Some(&file))
            }
            Err(error) => self.unreadable(candidate.name, candidate.location, error),
        }
    }

    /// `file` is what `stream` reads, if it is a file on disk.
    fn stream(
        &mut self,
        candidate: &Candidate<'_>,
        stream: Replay<'_>,
        file: Option<&File>,
    ) -> Result<(), Stopped> {
        let Candidate { name, location, choice, .. } = *candidate;
        let (mut stream, compressed) = match compression::decode(stream, &self.budget) {
            Ok(decoded) => decoded,
            Err(error) => return self.unreadable(name, location, error),
        };
        if choice == Choice::Sniff && !select::starts_as_xml(name, stream.head()) {
            // If nothing at all could be read, it may have been a document.
            if !(stream.failed() && stream.head().is_empty()) {
                self.summary.skipped += 1;
                return Ok(());
            }
        }
        let Some(format) = archive::detect(stream.head()) else {
            return self.document(candidate, stream);
        };
        if candidate.depth == MOST_NESTED_ARCHIVES {
            let reason = format!("archives are nested more than {MOST_NESTED_ARCHIVES} deep");
            return self.unreadable(name, location, reason);
        }
        let seekable = self.seekable(stream, file.filter(|_| !compressed));
        match seekable.and_then(|file| Archive::open(format, file)) {
            Ok(archive) => self.archive(candidate, &archive),
            Err(error) => self.unreadable(name, location, error),
        }
    }

    /// The file itself if it is a regular one, or else a nameless temporary copy of the stream.
    fn seekable(&mut self, mut stream: Replay<'_>, file: Option<&File>) -> io::Result<File> {
        if let Some(file) = file {
            let metadata = file.metadata()?;
            if metadata.is_file() {
                self.budget.take_whole_file(metadata.len());
                return file.try_clone();
            }
        }
        let unpacking = |error| io::Error::other(format!("cannot write a temporary copy: {error}"));
        let mut copy = tempfile::tempfile().map_err(unpacking)?;
        loop {
            match stream.read(&mut self.buffer)? {
                0 => return Ok(copy),
                length => copy.write_all(&self.buffer[..length]).map_err(unpacking)?,
            }
        }
    }

    fn archive(&mut self, outer: &Candidate<'_>, archive: &Archive) -> Result<(), Stopped> {
        if archive.has_repeats() {
            (self.emit)(Part::Warning(format!(
                "{}: some paths are stored more than once; only one copy of each is read",
                shown(outer.location)
            )))?;
        }
        let prefix = if outer.is_argument { String::new() } else { format!("{}/", outer.name) };
        let (home, depth) = (Home::Archive { archive, location: outer.location }, outer.depth + 1);
        let budget = Rc::clone(&self.budget);
        for member in archive.paths() {
            let relative = format!("{prefix}{member}");
            let name = &without_compression(&relative);
            let location = &format!("{}/{member}", outer.location);
            let choice = self.choose(&relative, name, location);
            if choice == Choice::Skip || (choice == Choice::Sniff && !archive.is_file(member)) {
                self.summary.skipped += 1;
                continue;
            }
            let candidate = Candidate { name, location, choice, home, is_argument: false, depth };
            archive
                .read(member, &budget, |content| {
                    self.stream(&candidate, Replay::new(content), None)
                })
                .unwrap_or_else(|error| self.unreadable(name, location, error))?;
        }
        Ok(())
    }

    fn document(&mut self, candidate: &Candidate<'_>, stream: Replay<'_>) -> Result<(), Stopped> {
        let Candidate { name, location, home, .. } = *candidate;
        let origin = Origin { location, home, budget: &Rc::clone(&self.budget) };
        let stream = self.entities.prepare(origin, stream, self.emit)?;
        self.start(name, location)?;
        self.entities.send(origin, stream, &mut self.buffer, self.emit)
    }

    fn unreadable(
        &mut self,
        name: &str,
        location: &str,
        reason: impl ToString,
    ) -> Result<(), Stopped> {
        self.start(name, location)?;
        (self.emit)(Part::Unreadable(reason.to_string()))
    }

    fn start(&mut self, name: &str, location: &str) -> Result<(), Stopped> {
        self.summary.documents += 1;
        (self.emit)(Part::Document { name, location })
    }
}
