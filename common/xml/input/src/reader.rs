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
    names::{file_name, from_path, shown, without_compression},
    naming::Namer,
    ratio::{Budget, uncopied},
    remarks::Remarks,
    replay::Replay,
    select::{self, Choice, Filter},
};

/// An archive can be made to contain itself.
const MOST_NESTED_ARCHIVES: usize = 4;

pub struct Reader<'e, 'f> {
    choices: Choices,
    entities: Entities,
    budget: Rc<Budget>,
    emit: &'e mut Emit<'f>,
    buffer: Vec<u8>,
    remarks: Remarks,
}

/// Which files are read, and what they are called.
pub struct Choices {
    pub filter: Filter,
    pub namer: Namer,
    /// The name that the user gave the one document.
    pub file_name: Option<String>,
    /// The locations of documents that are not to be read again.
    pub passed_over: HashSet<String>,
}

/// A file that may be a document or an archive.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    name: &'a str,
    location: &'a str,
    choice: Choice,
    home: Home<'a>,
    /// The user named it, so an archive's members go without its name in front.
    is_argument: bool,
    /// Its name is not UTF-8.
    is_escaped: bool,
    /// The archives around it.
    depth: usize,
}

impl<'a> Candidate<'a> {
    fn argument(name: &'a str, location: &'a str, home: Home<'a>) -> Self {
        let choice = Choice::Take;
        Self { name, location, choice, home, is_argument: true, is_escaped: false, depth: 0 }
    }
}

impl<'e, 'f> Reader<'e, 'f> {
    pub fn new(
        choices: Choices,
        entities: Entities,
        budget: Rc<Budget>,
        emit: &'e mut Emit<'f>,
    ) -> Self {
        let (buffer, remarks) = (vec![0; 128 << 10], Remarks::default());
        Self { choices, entities, budget, emit, buffer, remarks }
    }

    pub fn stdin(&mut self, name: &str) -> Result<(), Stopped> {
        let stream = self.budget.open_file(io::stdin().lock());
        self.stream(&Candidate::argument(name, name, Home::Nowhere), Replay::new(stream), None)
    }

    pub fn argument(&mut self, path: &Path) -> Result<(), Stopped> {
        if path.is_dir() {
            return self.directory(path);
        }
        let (own_name, given) = (path.file_name().unwrap_or_default(), &self.choices.file_name);
        let is_escaped = given.is_none() && own_name.to_str().is_none();
        let name = given.clone().unwrap_or_else(|| without_compression(&from_path(own_name)));
        let home = path.parent().filter(|_| path.is_file()).map_or(Home::Nowhere, Home::Folder);
        let location = from_path(path);
        self.file(&Candidate { is_escaped, ..Candidate::argument(&name, &location, home) }, path)
    }

    pub fn finish(self) -> Result<Summary, Stopped> {
        self.remarks.warnings().try_for_each(|warning| (self.emit)(Part::Warning(warning)))?;
        Ok(self.remarks.summary)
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
            let (name, location) = (without_compression(&relative), from_path(&path));
            let choice = self.choose(&relative, &name, &location);
            let home = path.parent().map_or(Home::Nowhere, Home::Folder);
            let candidate = Candidate {
                name: &name,
                location: &location,
                choice,
                home,
                is_argument: false,
                is_escaped: path.strip_prefix(root).is_ok_and(|own| own.to_str().is_none()),
                depth: 0,
            };
            match (choice, target) {
                _ if self.is_passed_over(&candidate) => {}
                (Choice::Take | Choice::Sniff, Ok(kind)) if kind.is_file() => {
                    self.file(&candidate, &path)?
                }
                (Choice::Take, Ok(_)) => self.unreadable(&candidate, "it is not a regular file")?,
                (Choice::Take, Err(error)) => self.unreadable(&candidate, error)?,
                _ => self.skip(&candidate)?,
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
                    (folder.join(&name), format!("{prefix}{}", from_path(&name)), kind)
                }));
                Ok(())
            }
            Err(_)
                if select::is_hidden(prefix)
                    || self.choices.filter.excludes(prefix.trim_end_matches('/')) =>
            {
                Ok(())
            }
            Err(error) => {
                let location = from_path(folder);
                let candidate = Candidate::argument(&location, &location, Home::Nowhere);
                self.unreadable(&Candidate { is_argument: false, ..candidate }, error)
            }
        }
    }

    fn choose(&mut self, relative: &str, plain: &str, location: &str) -> Choice {
        let choice = self.choices.filter.choose(relative, plain);
        if choice == Choice::Hidden && select::is_named_xml(plain) {
            self.remarks.hidden.add(|| location.to_owned());
        }
        choice
    }

    fn skip(&mut self, &Candidate { name, location, .. }: &Candidate<'_>) -> Result<(), Stopped> {
        self.remarks.skip(location);
        (self.emit)(Part::Skipped { name: &self.choices.namer.prefixed(name), location })
    }

    /// Such a document still takes its name, so that the others get the same ones as before.
    fn is_passed_over(&mut self, candidate: &Candidate<'_>) -> bool {
        let is_passed_over = self.choices.passed_over.contains(candidate.location);
        if is_passed_over {
            self.choices.namer.claim(candidate.name, candidate.location);
        }
        is_passed_over
    }

    fn file(&mut self, candidate: &Candidate<'_>, path: &Path) -> Result<(), Stopped> {
        match File::open(path) {
            Ok(file) => {
                let stream = Replay::new(self.budget.open_file(&file));
                self.stream(candidate, stream, Some(&file))
            }
            Err(error) => self.unreadable(candidate, error),
        }
    }

    /// `file` is what `stream` reads, if it is a file on disk.
    fn stream(
        &mut self,
        candidate: &Candidate<'_>,
        stream: Replay<'_>,
        file: Option<&File>,
    ) -> Result<(), Stopped> {
        let Candidate { name, choice, .. } = *candidate;
        let (mut stream, compressed) = match compression::decode(stream, &self.budget) {
            Ok(decoded) => decoded,
            Err(error) => return self.unreadable(candidate, error),
        };
        if choice == Choice::Sniff && !select::starts_as_xml(name, stream.head()) {
            // If nothing at all could be read, it may have been a document.
            if !(stream.failed() && stream.head().is_empty()) {
                return self.skip(candidate);
            }
        }
        let Some(format) = archive::detect(candidate.location, stream.head()) else {
            return match archive::detect_unsupported(stream.head()) {
                Some(format) => self
                    .unreadable(candidate, format!("{format} data is not read; unpack it first")),
                None => self.document(candidate, stream),
            };
        };
        if candidate.depth == MOST_NESTED_ARCHIVES {
            let reason = format!("archives are nested more than {MOST_NESTED_ARCHIVES} deep");
            return self.unreadable(candidate, reason);
        }
        let seekable = self.seekable(stream, file.filter(|_| !compressed));
        match seekable.and_then(|file| Archive::open(format, file, &self.budget)) {
            Ok(archive) => self.archive(candidate, &archive),
            Err(error) => self.unreadable(candidate, error),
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
        let mut copy = tempfile::tempfile().map_err(uncopied)?;
        loop {
            match stream.read(&mut self.buffer)? {
                0 => return Ok(copy),
                length => copy.write_all(&self.buffer[..length]).map_err(uncopied)?,
            }
        }
    }

    fn archive(&mut self, outer: &Candidate<'_>, archive: &Archive) -> Result<(), Stopped> {
        if let Some(repeats) = archive.repeats() {
            (self.emit)(Part::Warning(shown(&format!("{}: {repeats}", outer.location))))?;
        }
        let (members, given) = (archive.paths(), self.choices.file_name.take());
        if given.is_some() && members.len() > 1 {
            let reason =
                "--name is for one document, and this archive has several files; use --prefix";
            return self.unreadable(outer, reason);
        }
        let prefix = if outer.is_argument { String::new() } else { format!("{}/", outer.name) };
        let (home, depth) = (Home::Archive { archive, location: outer.location }, outer.depth + 1);
        let budget = Rc::clone(&self.budget);
        for member in members {
            // A 7z archive that was made from a pipe has no name for its file.
            let own_name = if member.is_empty() { stem(outer.location) } else { member };
            let relative = format!("{prefix}{own_name}");
            let plain = &without_compression(&relative);
            let location = &format!("{}/{own_name}", outer.location);
            let choice = self.choose(&relative, plain, location);
            let (name, is_escaped) = (given.as_ref().unwrap_or(plain), archive.is_escaped(member));
            let candidate =
                Candidate { name, location, choice, home, is_argument: false, is_escaped, depth };
            match choice {
                _ if self.is_passed_over(&candidate) => {}
                Choice::Skip | Choice::Hidden => self.skip(&candidate)?,
                Choice::Sniff if !archive.is_file(member) => self.skip(&candidate)?,
                Choice::Take | Choice::Sniff => archive
                    .read(member, &budget, |content| {
                        self.stream(&candidate, Replay::new(content), None)
                    })
                    .unwrap_or_else(|error| self.unreadable(&candidate, error))?,
            }
        }
        Ok(())
    }

    fn document(&mut self, candidate: &Candidate<'_>, stream: Replay<'_>) -> Result<(), Stopped> {
        let Candidate { location, home, .. } = *candidate;
        let origin = Origin { location, home, budget: &Rc::clone(&self.budget) };
        let stream = self.entities.prepare(origin, stream, self.emit)?;
        self.start(candidate)?;
        self.entities.send(origin, stream, &mut self.buffer, self.emit)
    }

    fn unreadable(
        &mut self,
        candidate: &Candidate<'_>,
        reason: impl ToString,
    ) -> Result<(), Stopped> {
        self.start(candidate)?;
        (self.emit)(Part::Unreadable(reason.to_string()))
    }

    fn start(&mut self, candidate: &Candidate<'_>) -> Result<(), Stopped> {
        let (location, namer) = (candidate.location, &mut self.choices.namer);
        let own_name = namer.claim(candidate.name, location);
        let name = &namer.prefixed(&own_name);
        if own_name != candidate.name {
            self.remarks.renamed.add(|| name.clone());
        }
        if candidate.is_escaped {
            self.remarks.escaped.add(|| name.clone());
        }
        self.remarks.summary.documents += 1;
        self.remarks.summary.named += u64::from(candidate.is_argument);
        (self.emit)(Part::Document { name, location })
    }
}

/// The file's name without its last extension.
fn stem(path: &str) -> &str {
    let name = file_name(path);
    name.rsplit_once('.').map(|(stem, _)| stem).filter(|stem| !stem.is_empty()).unwrap_or(name)
}
