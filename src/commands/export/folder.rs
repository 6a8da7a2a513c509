//! Writes an export's files, one after another. No link inside the folder is followed.

use std::{
    collections::HashSet,
    fs::{self, File, Metadata},
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::paths::Paths;
use crate::text;

pub struct Folder {
    root: PathBuf,
    files: Vec<String>,
    /// The indexes of the files that are there already.
    existing: HashSet<usize>,
    open: Option<Unfinished>,
    written: Written,
}

#[derive(Default)]
pub struct Written {
    pub files: usize,
    pub bytes: u64,
    /// The first file that a load of the folder would not take for a document.
    pub unusual: Option<String>,
}

/// A file that is removed unless it gets to its end.
struct Unfinished {
    file: File,
    path: Option<PathBuf>,
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            // The failure that left it unfinished is the one to report.
            let _ = fs::remove_file(path);
        }
    }
}

impl Folder {
    /// Makes the folders, unless something is in the way of any path. Then nothing is changed.
    pub fn prepare(
        root: PathBuf,
        Paths { files, folders }: Paths,
        overwrite: bool,
    ) -> Result<Self> {
        fs::create_dir_all(&root).with_context(|| cannot("create", &root))?;
        let mut missing = HashSet::new();
        if fs::read_dir(&root).is_ok_and(|mut entries| entries.next().is_none()) {
            missing.insert("");
        }
        for folder in &folders {
            match look(&root, folder, &missing)? {
                None => drop(missing.insert(folder)),
                Some(found) if found.is_dir() => {}
                Some(_) => bail!(in_the_way(&root.join(folder), "a link or a file", "folder")),
            }
        }
        let mut existing = HashSet::new();
        for (index, file) in files.iter().enumerate() {
            match look(&root, file, &missing)? {
                None => {}
                Some(found) if found.is_dir() => {
                    bail!(in_the_way(&root.join(file), "a folder", "file"))
                }
                Some(_) => drop(existing.insert(index)),
            }
        }
        if let Some(&first) = existing.iter().min().filter(|_| !overwrite) {
            let others = match existing.len() - 1 {
                0 => "exists".to_owned(),
                more => format!("and {more} more exist"),
            };
            let first = text::name(&root.join(&files[first]));
            bail!("{first} {others}, so nothing was written; --overwrite replaces files");
        }
        for folder in folders.iter().filter(|folder| missing.contains(folder.as_str())) {
            let path = root.join(folder);
            fs::create_dir(&path).with_context(|| cannot("create", &path))?;
        }
        Ok(Self { root, files, existing, open: None, written: Written::default() })
    }

    /// Adds to the current file.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let name = self.files.get(self.written.files).context("the server sent too many files")?;
        let failed = || cannot("write", &self.root.join(name));
        let open = match &mut self.open {
            Some(open) => open,
            None => {
                if self.written.unusual.is_none()
                    && !kakera_input::is_loaded_by_default(name, bytes)
                {
                    self.written.unusual = Some(name.clone());
                }
                let mut path = self.root.join(name);
                // The old file stays until the new one is whole.
                if self.existing.contains(&self.written.files) {
                    path.set_file_name(format!(".kakera-export-{}", std::process::id()));
                }
                let file = File::create_new(&path).with_context(failed)?;
                self.open.insert(Unfinished { file, path: Some(path) })
            }
        };
        self.written.bytes += bytes.len() as u64;
        open.file.write_all(bytes).with_context(failed)
    }

    pub fn end_file(&mut self) -> Result<()> {
        let mut open = self.open.take().context("the server ended a file twice")?;
        if let Some(new) =
            open.path.as_ref().filter(|_| self.existing.contains(&self.written.files))
        {
            let old = self.root.join(&self.files[self.written.files]);
            replace(&old, new).with_context(|| cannot("replace", &old))?;
        }
        open.path = None;
        self.written.files += 1;
        Ok(())
    }

    pub fn finish(self) -> Written {
        self.written
    }
}

/// What is at a path, whose folder may be known to be `missing` or empty.
fn look(root: &Path, path: &str, missing: &HashSet<&str>) -> Result<Option<Metadata>> {
    if missing.contains(path.rsplit_once('/').map_or("", |(folder, _)| folder)) {
        return Ok(None);
    }
    let path = root.join(path);
    match fs::symlink_metadata(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        found => found.map(Some).with_context(|| cannot("look at", &path)),
    }
}

/// A link is replaced itself, and what it points to is left alone.
fn replace(old: &Path, new: &Path) -> io::Result<()> {
    if let Some(metadata) = fs::symlink_metadata(old).ok().filter(Metadata::is_file) {
        fs::set_permissions(new, metadata.permissions())?;
    }
    fs::rename(new, old)
}

fn in_the_way(path: &Path, found: &str, wanted: &str) -> String {
    format!("{} is {found}, where a {wanted} must go, so nothing was written", text::name(path))
}

fn cannot(verb: &str, path: &Path) -> String {
    format!("cannot {verb} {}", text::name(path))
}
