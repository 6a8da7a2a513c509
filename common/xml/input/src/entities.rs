//! Finds the external DTDs, entities and included files that documents name, within the places allowed.
//!
//! A document chooses the identifiers, so it must not be able to pull in a file from elsewhere.

mod delivery;

use std::{
    collections::{BTreeSet, HashMap},
    fs::File,
    io::{self, BufRead, Read},
    ops::Bound,
    path::{Path, PathBuf},
    rc::Rc,
};

use kakera_xml::{Limits, Options, Scanner};

use crate::{
    Emit, Part, Stopped,
    archive::Archive,
    names::{below, fold, folder, shown},
    ratio::Budget,
};

/// The server holds every resource of a load in memory.
const MOST_BYTES_EACH: u64 = 64 << 20;
const MOST_BYTES_IN_ALL: u64 = 128 << 20;

pub struct Entities {
    scanner: Scanner,
    encoding: Option<String>,
    limits: Limits,
    options: Options,
    finder: Finder,
}

/// The file whose resources are wanted.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub location: &'a str,
    pub home: Home<'a>,
    pub budget: &'a Rc<Budget>,
}

/// Where a document lies, which is where its entities may come from.
#[derive(Clone, Copy)]
pub enum Home<'a> {
    /// A pipe has no folder.
    Nowhere,
    Folder(&'a Path),
    Archive {
        archive: &'a Archive,
        location: &'a str,
    },
}

pub struct Finder {
    /// With links resolved.
    directories: Vec<PathBuf>,
    /// Where each resource that was sent came from. `None` is an archive.
    sent: HashMap<String, Option<PathBuf>>,
    sent_bytes: u64,
    /// Files that lay outside the folder of the document that named them.
    refused: BTreeSet<PathBuf>,
}

impl Entities {
    pub fn new(
        directories: Vec<PathBuf>,
        encoding: Option<String>,
        limits: Limits,
        options: Options,
    ) -> Self {
        // A long name costs nothing here, and the server may allow it.
        let limits = Limits { name_length: usize::MAX, ..limits };
        let finder = Finder::new(directories);
        let scanner =
            Scanner::with_limits(limits.clone(), encoding.as_deref()).with_options(options);
        Self { scanner, encoding, limits, options, finder }
    }

    /// Emits the resources that this file needs, and that no earlier one did.
    fn supply(
        &mut self,
        Origin { location, home, budget }: Origin<'_>,
        input: impl BufRead,
        emit: &mut Emit<'_>,
        passed: &mut dyn FnMut(u64),
    ) -> Result<(), Stopped> {
        // The scanner asks for each file once, but this document may have a right that an earlier
        // one lacked.
        if self.finder.forgive(home) {
            self.scanner = Scanner::with_limits(self.limits.clone(), self.encoding.as_deref())
                .with_options(self.options);
        }
        let mut outcome = Ok(());
        let mut fetch = |wanted: &str| {
            outcome.ok()?;
            let is_new = !self.finder.sent.contains_key(wanted);
            match self.finder.fetch(wanted, location, home, budget) {
                Ok(data) => {
                    if let (Some(data), true) = (&data, is_new) {
                        outcome = emit(Part::Resource { location: wanted, data });
                    }
                    data
                }
                Err(error) => {
                    let (location, wanted) = (shown(location), shown(wanted));
                    outcome =
                        emit(Part::Warning(format!("{location}: not reading {wanted}: {error}")));
                    None
                }
            }
        };
        self.scanner.scan_ahead(location, input, &mut fetch, passed);
        outcome
    }
}

impl Finder {
    pub fn new(directories: Vec<PathBuf>) -> Self {
        Self { directories, sent: HashMap::new(), sent_bytes: 0, refused: BTreeSet::new() }
    }

    /// Forgets the refusals of files that lie under this home, and says whether there were any.
    fn forgive(&mut self, home: Home<'_>) -> bool {
        if self.refused.is_empty() {
            return false;
        }
        let Some(folder) = real_folder(home) else { return false };
        let from = (Bound::Included(folder.as_path()), Bound::Unbounded);
        let next = self.refused.range::<Path, _>(from).next();
        let found = next.is_some_and(|path| path.starts_with(&folder));
        if found {
            self.refused.retain(|path| !path.starts_with(&folder));
        }
        found
    }

    /// `None` if there is no such file, which the server reports.
    pub fn fetch(
        &mut self,
        wanted: &str,
        document: &str,
        home: Home<'_>,
        budget: &Rc<Budget>,
    ) -> io::Result<Option<Vec<u8>>> {
        if let Some(Some(path)) = self.sent.get(wanted) {
            return read_bounded(&mut File::open(path)?).map(Some);
        }
        let member = match home {
            Home::Archive { archive, location } => below(&fold(location), wanted)
                .filter(|member| archive.contains(member))
                .map(|member| (archive, member)),
            _ => None,
        };
        let (data, source) = match member {
            Some((archive, member)) => (archive.read(member, budget, read_bounded)??, None),
            None => match self.locate(wanted, document, home)? {
                Some(path) => (read_bounded(&mut File::open(&path)?)?, Some(path)),
                None => return Ok(None),
            },
        };
        if self.sent_bytes + data.len() as u64 > MOST_BYTES_IN_ALL {
            let most = MOST_BYTES_IN_ALL >> 20;
            return Err(io::Error::other(format!(
                "one load's DTDs, entities and included files may take {most} MiB"
            )));
        }
        self.sent_bytes += data.len() as u64;
        self.sent.insert(wanted.to_owned(), source);
        Ok(Some(data))
    }

    /// The regular file, with links resolved, that stands for a location.
    fn locate(
        &mut self,
        wanted: &str,
        document: &str,
        home: Home<'_>,
    ) -> io::Result<Option<PathBuf>> {
        let own_folder = real_folder(home);
        let mut refusal = None;
        for candidate in
            named_path(wanted, document, home).into_iter().chain(self.stand_ins(wanted))
        {
            let Ok(real) = candidate.canonicalize() else { continue };
            let allowed =
                own_folder.iter().chain(&self.directories).any(|root| real.starts_with(root));
            if !allowed {
                refusal.get_or_insert(
                    "it is outside the document's folder; to allow it, pass its folder as \
                     --entity-dir",
                );
                self.refused.insert(real);
            } else if real.is_file() {
                return Ok(Some(real));
            } else {
                refusal.get_or_insert("it is not a regular file");
            }
        }
        refusal.map_or(Ok(None), |reason| Err(io::Error::other(reason)))
    }

    /// Each tail of the location under each entity directory, down to the bare file name. The
    /// longer tails find the modules of a DTD that is spread over folders.
    fn stand_ins(&self, wanted: &str) -> Vec<PathBuf> {
        let steps: Vec<&str> =
            wanted.split('/').filter(|step| !matches!(*step, "" | "..")).collect();
        (steps.len().saturating_sub(8)..steps.len())
            .map(|start| steps[start..].join("/"))
            .flat_map(|tail| self.directories.iter().map(move |directory| directory.join(&tail)))
            .collect()
    }
}

/// The path that a location names, unless it is a URL of some other host or scheme.
fn named_path(wanted: &str, document: &str, home: Home<'_>) -> Option<PathBuf> {
    if let Some(rest) = wanted.strip_prefix("file:") {
        let path = rest.strip_prefix("//localhost").or(rest.strip_prefix("//")).unwrap_or(rest);
        return path.starts_with('/').then(|| path.into());
    }
    // Going through the real folder keeps working when its name is not UTF-8.
    match (home, below(&fold(folder(document)), wanted)) {
        _ if wanted.contains("://") => None,
        (Home::Folder(path), Some(rest)) => Some(path.join(rest)),
        _ => Some(wanted.into()),
    }
}

fn real_folder(home: Home<'_>) -> Option<PathBuf> {
    match home {
        Home::Folder(path) => Path::new(".").join(path).canonicalize().ok(),
        _ => None,
    }
}

pub fn read_bounded(file: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut data = Vec::new();
    if file.take(MOST_BYTES_EACH + 1).read_to_end(&mut data)? as u64 > MOST_BYTES_EACH {
        let most = MOST_BYTES_EACH >> 20;
        return Err(io::Error::other(format!(
            "a DTD, entity or included file may take {most} MiB"
        )));
    }
    Ok(data)
}
