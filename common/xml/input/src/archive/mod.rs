//! Zip, tar and 7z archives, read in any order: a document's DTD may be stored after it.

mod seven_z;
mod seven_z_header;
mod tar;
mod window;
mod zip;

use std::{
    collections::{BTreeMap, HashMap},
    fs::File,
    io::{self, Read},
    rc::Rc,
};

use self::{seven_z::SevenZ, window::Window, zip::Zip};
use crate::{
    names::{extension, fold, folder, from_bytes},
    ratio::{Budget, damaged, explained},
    select::starts_as_xml,
};

const MOST_LINKS: usize = 8;

pub struct Archive {
    store: Store,
    members: BTreeMap<String, Member>,
    /// The first path that is stored more than once.
    repeated: Option<String>,
    /// The members whose names are not UTF-8, and have bytes escaped.
    escaped: Vec<String>,
}

#[derive(Clone, Copy)]
pub enum Format {
    Zip,
    Tar,
    SevenZ,
}

enum Store {
    Zip(Zip),
    Tar(Window),
    SevenZ(Box<SevenZ>),
}

enum Member {
    /// A file of a zip or 7z archive.
    Indexed(usize),
    /// A file of a tar archive.
    Range {
        start: u64,
        size: u64,
    },
    Link {
        target: String,
    },
    /// A link of a zip or 7z archive, whose content is its target.
    UnreadLink(usize),
    Special,
}

/// A member as its archive lists it.
struct Listed {
    name: Vec<u8>,
    /// What the format says that a name which is not UTF-8 reads as, if it says.
    decoded: Option<String>,
    member: Member,
}

pub fn detect(name: &str, head: &[u8]) -> Option<Format> {
    match head {
        // A member, the end of an empty archive, or a mark of spanning that was not needed.
        [b'P', b'K', 3, 4, ..]
        | [b'P', b'K', 5, 6, ..]
        | [b'P', b'K', _, _, b'P', b'K', 3, 4, ..] => Some(Format::Zip),
        [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Some(Format::SevenZ),
        _ if tar::is_header(head) => Some(Format::Tar),
        // A zip archive is found from its end, and may follow a program that unpacks it.
        _ if extension(name).eq_ignore_ascii_case("zip") && !starts_as_xml(name, head) => {
            Some(Format::Zip)
        }
        _ => None,
    }
}

/// The name of a format of archive or compression that is recognised, but not read.
pub fn detect_unsupported(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'R', b'a', b'r', b'!', 0x1a, 0x07, ..] => Some("RAR"),
        [b'L', b'Z', b'I', b'P', 1, ..] => Some("lzip"),
        [0x5d, 0, 0, ..] => Some("LZMA"),
        [0x04, 0x22, 0x4d, 0x18, ..] => Some("LZ4"),
        [0x1f, 0x9d, ..] => Some("compress (.Z)"),
        _ => None,
    }
}

impl Archive {
    pub fn open(format: Format, file: File, budget: &Rc<Budget>) -> io::Result<Self> {
        let file = Window::new(file)?;
        let (store, listing) = match format {
            Format::Zip => Zip::open(file).map(|(zip, listing)| (Store::Zip(zip), listing))?,
            Format::Tar => {
                let listing = tar::list(&file).map_err(|error| damaged("tar", error))?;
                (Store::Tar(file), listing)
            }
            Format::SevenZ => {
                let (archive, listing) = SevenZ::open(file, budget)?;
                (Store::SevenZ(Box::new(archive)), listing)
            }
        };
        let members = BTreeMap::new();
        let mut archive = Self { store, members, repeated: None, escaped: Vec::new() };
        archive.add_all(listing);
        archive.read_links(budget);
        Ok(archive)
    }

    /// Every member's path, in the order that the unpacked directory would be read in.
    pub fn paths(&self) -> Vec<&str> {
        let mut paths: Vec<&str> = self.members.keys().map(String::as_str).collect();
        paths.sort_by(|left, right| left.split('/').cmp(right.split('/')));
        paths
    }

    /// Says what is left out, if some path is stored more than once.
    pub fn repeats(&self) -> Option<String> {
        let example = match (&self.repeated, &self.store) {
            (Some(path), _) => format!(", such as {path}"),
            (None, Store::Zip(zip)) if zip.has_duplicate_names() => String::new(),
            _ => return None,
        };
        Some(format!(
            "some paths are stored more than once{example}; only one copy of each is read"
        ))
    }

    /// Whether the path stands for a name that is not UTF-8.
    pub fn is_escaped(&self, path: &str) -> bool {
        self.escaped.binary_search_by(|escaped| escaped.as_str().cmp(path)).is_ok()
    }

    pub fn contains(&self, path: &str) -> bool {
        self.members.contains_key(path)
    }

    /// Whether the path is a regular file, or a link to one in this archive.
    pub fn is_file(&self, path: &str) -> bool {
        matches!(self.follow(path), Some(Member::Indexed(_) | Member::Range { .. }))
    }

    /// Lends the member's content to `take`.
    pub fn read<T>(
        &self,
        path: &str,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        match (self.follow(path), &self.store) {
            (Some(&Member::Range { start, size }), Store::Tar(file)) => {
                Ok(take(&mut file.part(start, size)))
            }
            (Some(&Member::Indexed(index)), _) => self.read_indexed(index, budget, take),
            _ => Err(irregular()),
        }
    }

    fn read_indexed<T>(
        &self,
        index: usize,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        match &self.store {
            Store::Zip(zip) => zip.read(index, budget, take),
            Store::SevenZ(archive) => archive.read(index, budget, take),
            Store::Tar(_) => Err(irregular()),
        }
    }

    /// A link that cannot be read leads nowhere, which is reported if it is wanted.
    fn read_links(&mut self, budget: &Rc<Budget>) {
        const TARGET_BYTES: u64 = 4096;
        let read = |(path, member): (&String, &Member)| {
            let &Member::UnreadLink(index) = member else { return None };
            let mut target = Vec::new();
            let take = |content: &mut dyn Read| content.take(TARGET_BYTES).read_to_end(&mut target);
            self.read_indexed(index, budget, take).flatten().ok()?;
            Some((path.clone(), symbolic_link(path, &from_bytes(&target))))
        };
        let links: Vec<_> = self.members.iter().filter_map(read).collect();
        self.members.extend(links);
    }

    fn follow(&self, path: &str) -> Option<&Member> {
        let mut member = self.members.get(path)?;
        for _ in 0..MOST_LINKS {
            let Member::Link { target } = member else { break };
            member = self.members.get(target)?;
        }
        Some(member)
    }

    /// Names in UTF-8 go first, so that the reading of another name never takes the place of one.
    fn add_all(&mut self, listing: Vec<Listed>) {
        let mut others = Vec::new();
        for listed in listing {
            match str::from_utf8(&listed.name) {
                Ok(name) => self.add(member_path(name), listed.member),
                Err(_) => others.push(listed),
            }
        }
        let mut paths = HashMap::<String, String>::new();
        for Listed { name, decoded, member } in others {
            let path = paths.entry(member_path(&from_bytes(&name))).or_insert_with_key(|escaped| {
                let decoded = decoded.map(|name| member_path(&name));
                decoded.filter(|path| !self.contains(path)).unwrap_or_else(|| {
                    let path = self.free_path(escaped);
                    self.escaped.push(path.clone());
                    path
                })
            });
            self.add(path.clone(), member);
        }
        self.escaped.sort_unstable();
    }

    /// A name in UTF-8 may be spelled as another's escapes are.
    fn free_path(&self, escaped: &str) -> String {
        let mut path = escaped.to_owned();
        while self.contains(&path) {
            path.insert(folder(&path).len(), '_');
        }
        path
    }

    fn add(&mut self, path: String, member: Member) {
        if self.repeated.is_none() && self.contains(&path) {
            self.repeated = Some(path.clone());
        }
        self.members.insert(path, member);
    }
}

fn member_path(name: &str) -> String {
    fold(name.trim_start_matches('/'))
}

/// A link leads only to another member.
fn symbolic_link(path: &str, target: &str) -> Member {
    if target.starts_with('/') {
        return Member::Special;
    }
    Member::Link { target: fold(&format!("{}{target}", folder(path))) }
}

fn irregular() -> io::Error {
    explained("it is not a regular file in the archive".into())
}
