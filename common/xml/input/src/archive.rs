//! Zip and tar archives, read in any order: a document's DTD may be stored after it.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    rc::Rc,
};

use zip::{ZipArchive, result::ZipError};

use crate::{
    names::{fold, folder, shown},
    ratio::{Budget, Metered, damaged, explained},
};

const TAR_BLOCK: u64 = 512;
const MOST_LINKS: usize = 8;

pub struct Archive {
    file: Window,
    zip: Option<ZipArchive<Window>>,
    members: BTreeMap<String, Member>,
    /// Some path is stored more than once.
    repeats: bool,
}

#[derive(Clone, Copy)]
pub enum Format {
    Zip,
    Tar,
}

enum Member {
    Zip { index: usize },
    Tar { start: u64, size: u64 },
    Link { target: String },
    Special,
}

pub fn detect(head: &[u8]) -> Option<Format> {
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        return Some(Format::Zip);
    }
    // The oldest tar format has no mark, so go by the header's checksum.
    let block = head.get(..TAR_BLOCK as usize)?;
    let stored = tar::Header::from_byte_slice(block).cksum().ok()?;
    let sum: u32 = block[..148].iter().chain(&block[156..]).map(|&byte| u32::from(byte)).sum();
    (stored == sum + 8 * u32::from(b' ') && block.contains(&0)).then_some(Format::Tar)
}

impl Archive {
    pub fn open(format: Format, file: File) -> io::Result<Self> {
        let file = Window::new(file)?;
        let mut archive = Self { file, zip: None, members: BTreeMap::new(), repeats: false };
        match format {
            Format::Zip => archive.list_zip().map_err(zip_error)?,
            Format::Tar => archive.list_tar().map_err(|error| damaged("tar", error))?,
        }
        Ok(archive)
    }

    /// Every member's path, in the order that the unpacked directory would be read in.
    pub fn paths(&self) -> Vec<&str> {
        let mut paths: Vec<&str> = self.members.keys().map(String::as_str).collect();
        paths.sort_by(|left, right| left.split('/').cmp(right.split('/')));
        paths
    }

    pub fn has_repeats(&self) -> bool {
        self.repeats
    }

    pub fn contains(&self, path: &str) -> bool {
        self.members.contains_key(path)
    }

    /// Whether the path is a regular file, or a link to one in this archive.
    pub fn is_file(&self, path: &str) -> bool {
        matches!(self.follow(path), Some(Member::Zip { .. } | Member::Tar { .. }))
    }

    /// Lends the member's content to `take`.
    pub fn read<T>(
        &self,
        path: &str,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        match (self.follow(path), &self.zip) {
            (Some(&Member::Tar { start, size }), _) => {
                Ok(take(&mut Window { position: start, end: start + size, ..self.file.clone() }))
            }
            (Some(&Member::Zip { index }), Some(zip)) => {
                let taken = Rc::new(Cell::new(0));
                let outer = self.file.shared.borrow_mut().meter.replace(Rc::clone(&taken));
                let mut zip = zip.clone();
                let outcome = zip
                    .by_index(index)
                    .map(|member| take(&mut Metered::new(member, "zip", taken, budget)));
                self.file.shared.borrow_mut().meter = outer;
                outcome.map_err(zip_error)
            }
            _ => Err(explained("it is not a regular file in the archive".into())),
        }
    }

    fn follow(&self, path: &str) -> Option<&Member> {
        let mut member = self.members.get(path)?;
        for _ in 0..MOST_LINKS {
            let Member::Link { target } = member else { break };
            member = self.members.get(target)?;
        }
        Some(member)
    }

    fn add(&mut self, path: String, member: Member) {
        self.repeats |= self.members.insert(path, member).is_some();
    }

    fn list_zip(&mut self) -> Result<(), ZipError> {
        let zip = ZipArchive::new(self.file.clone())?;
        self.repeats = zip.has_duplicate_names();
        for index in 0..zip.len() {
            let entry = zip.by_index_data(index)?;
            if entry.is_dir() {
                continue;
            }
            // Many tools write UTF-8 names without setting the flag that says so.
            let name = match str::from_utf8(entry.name_raw()) {
                Ok(name) => name.replace('\\', "/"),
                Err(_) => entry.name()?.replace('\\', "/"),
            };
            let member = if entry.is_symlink() { Member::Special } else { Member::Zip { index } };
            self.add(member_path(&name), member);
        }
        self.zip = Some(zip);
        Ok(())
    }

    fn list_tar(&mut self) -> io::Result<()> {
        let mut tar = tar::Archive::new(self.file.clone());
        // Archives joined with `cat` are read to the end.
        tar.set_ignore_zeros(true);
        let mut end = 0;
        for entry in tar.entries_with_seek()? {
            let entry = entry?;
            let kind = entry.header().entry_type();
            let (start, size) = (entry.raw_file_position(), entry.size());
            end = if kind.is_gnu_sparse() { start } else { start.saturating_add(size) };
            let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            if kind.is_dir() || kind.is_pax_global_extensions() || name.ends_with('/') {
                continue;
            }
            let path = member_path(&name);
            let link = entry.link_name_bytes().unwrap_or_default();
            let link = String::from_utf8_lossy(&link);
            let member = if kind.is_file() || kind.is_contiguous() {
                Member::Tar { start, size }
            } else if kind.is_hard_link() {
                Member::Link { target: member_path(&link) }
            } else if kind.is_symlink() && !link.starts_with('/') {
                Member::Link { target: fold(&format!("{}{link}", folder(&path))) }
            } else {
                Member::Special
            };
            self.add(path, member);
        }
        // A whole archive ends with an empty block. Without it, members may be missing.
        if end.saturating_add(TAR_BLOCK) > self.file.end {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }
}

fn member_path(name: &str) -> String {
    fold(name.trim_start_matches('/'))
}

fn zip_error(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) => damaged("zip", error),
        ZipError::InvalidArchive(_) => damaged("zip", io::Error::other(error)),
        _ => explained(format!("{}; unpack it first", shown(&error.to_string()))),
    }
}

/// A reader with its own place in a shared file.
#[derive(Clone)]
struct Window {
    shared: Rc<RefCell<Shared>>,
    position: u64,
    end: u64,
}

struct Shared {
    file: BufReader<File>,
    position: u64,
    /// Counts the input of the zip member that is being read.
    meter: Option<Rc<Cell<u64>>>,
}

impl Window {
    fn new(mut file: File) -> io::Result<Self> {
        let end = file.seek(SeekFrom::End(0))?;
        let shared = Shared { file: BufReader::new(file), position: end, meter: None };
        Ok(Self { shared: Rc::new(RefCell::new(shared)), position: 0, end })
    }
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if room == 0 {
            return Ok(0);
        }
        let shared = &mut *self.shared.borrow_mut();
        shared.file.seek_relative(self.position.wrapping_sub(shared.position).cast_signed())?;
        shared.position = self.position;
        let length = shared.file.read(&mut buffer[..room])?;
        self.position += length as u64;
        shared.position = self.position;
        if let Some(meter) = &shared.meter {
            meter.set(meter.get() + length as u64);
        }
        Ok(length)
    }
}

impl Seek for Window {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.end.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
