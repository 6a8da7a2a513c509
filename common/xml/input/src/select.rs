//! Decides which files of a directory or archive are documents.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use crate::{
    Error, Options,
    names::{extension, file_name, folder},
};

/// These can start as XML does, but are parts or spare copies of documents.
const NEVER: &[&str] = &["dtd", "ent", "mod", "bak", "orig", "swp"];
/// These often start with a tag without being XML.
const ONLY_IF_DECLARED: &[&str] = &[
    "aspx", "cshtml", "erb", "hbs", "htm", "html", "jsp", "jsx", "markdown", "md", "php", "svelte",
    "tsx", "txt", "vue",
];

#[derive(Clone)]
pub struct Filter {
    include: GlobSet,
    exclude: GlobSet,
    /// The globs of `include` that spell out a hidden name.
    include_hidden: GlobSet,
    takes_hidden: bool,
}

/// What a file's name says about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Skip,
    /// Skipped only because it is hidden.
    Hidden,
    /// A document or an archive, so any fault in it is an error.
    Take,
    /// A document if its content starts as XML does.
    Sniff,
}

impl Filter {
    pub fn new(Options { include, exclude, hidden, .. }: &Options) -> Result<Self, Error> {
        let names_hidden = |glob: &&String| is_hidden(glob.trim_start_matches("./"));
        let include_hidden: Vec<_> = include.iter().filter(names_hidden).cloned().collect();
        Ok(Self {
            include: compile(include, &[""])?,
            exclude: compile(exclude, &["", "/**"])?,
            include_hidden: compile(&include_hidden, &[""])?,
            takes_hidden: *hidden,
        })
    }

    pub fn excludes(&self, path: &str) -> bool {
        self.exclude.is_match(path)
    }

    /// `plain` is `path` without its compression suffix.
    pub fn choose(&self, path: &str, plain: &str) -> Choice {
        let choice = self.choose_if_visible(path, plain);
        if choice == Choice::Skip || !is_hidden(path) {
            choice
        } else if is_apple_metadata(path) {
            Choice::Skip
        } else if self.takes_hidden || self.include_hidden.is_match(path) {
            choice
        } else if is_hidden(folder(path)) {
            Choice::Hidden
        } else if is_package_part(path) {
            choice
        } else if self.include.is_match(path) {
            // An editor's lock or swap file matches `*.xml` too.
            Choice::Sniff
        } else {
            Choice::Hidden
        }
    }

    fn choose_if_visible(&self, path: &str, plain: &str) -> Choice {
        if self.excludes(path) || self.excludes(plain) {
            Choice::Skip
        } else if has_extension(plain, &["zip", "tar", "7z"]) {
            Choice::Take
        } else if !self.include.is_empty() {
            let included = self.include.is_match(path) || self.include.is_match(plain);
            if included { Choice::Take } else { Choice::Skip }
        } else if is_named_xml(plain) {
            Choice::Take
        } else if has_extension(plain, NEVER) || plain.ends_with('~') {
            Choice::Skip
        } else {
            Choice::Sniff
        }
    }
}

/// A pattern with no '/' matches at any depth, as in `.gitignore`.
fn compile(patterns: &[String], endings: &[&str]) -> Result<GlobSet, Error> {
    let mut set = GlobSetBuilder::new();
    for pattern in patterns {
        let trimmed = pattern.trim_end_matches('/');
        let start = if trimmed.contains('/') { "" } else { "**/" };
        let trimmed = trimmed.trim_start_matches("./").trim_start_matches('/');
        for ending in endings {
            let glob = GlobBuilder::new(&format!("{start}{trimmed}{ending}"))
                .literal_separator(true)
                .build()
                .map_err(|error| Error::Glob(format!("bad glob {pattern:?}: {}", error.kind())))?;
            set.add(glob);
        }
    }
    set.build().map_err(|error| Error::Glob(error.to_string()))
}

pub fn is_named_xml(plain: &str) -> bool {
    has_extension(plain, &["xml"])
}

pub fn is_hidden(path: &str) -> bool {
    path.split('/').any(|step| (step.starts_with('.') && step != "..") || step == "__MACOSX")
}

/// What macOS puts beside a file, under that file's name.
fn is_apple_metadata(path: &str) -> bool {
    file_name(path).starts_with("._") || path.split('/').any(|step| step == "__MACOSX")
}

/// The root part of an Office file, or of any other package in that format.
fn is_package_part(path: &str) -> bool {
    path.strip_suffix("_rels/.rels").is_some_and(|rest| rest.is_empty() || rest.ends_with('/'))
}

/// Whether a load of a folder would take a document that lies at this path, and starts so.
pub fn is_loaded_by_default(path: &str, head: &[u8]) -> bool {
    let (include, exclude, include_hidden) = Default::default();
    let filter = Filter { include, exclude, include_hidden, takes_hidden: false };
    match filter.choose(path, path) {
        Choice::Take => true,
        Choice::Sniff => starts_as_xml(path, head),
        Choice::Skip | Choice::Hidden => false,
    }
}

/// Whether the first bytes are those of an XML document, in any encoding that we read.
pub fn starts_as_xml(plain: &str, head: &[u8]) -> bool {
    let marks: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
    let body = marks.iter().find_map(|mark| head.strip_prefix(*mark)).unwrap_or(head);
    // Dropping zero bytes turns the ASCII part of UTF-16 into ASCII. A run of them is binary data.
    if body.starts_with(&[0, 0]) {
        return false;
    }
    let narrow = body.iter().copied().filter(|&byte| byte != 0);
    let start: Vec<u8> = narrow.skip_while(u8::is_ascii_whitespace).take(5).collect();
    match start.as_slice() {
        b"<?xml" => true,
        _ if has_extension(plain, ONLY_IF_DECLARED) => false,
        [b'<', b'!', b'D', b'O', b'C'] | [b'<', b'!', b'-', b'-', ..] => true,
        [b'<', next, ..] => next.is_ascii_alphabetic() || matches!(next, b'_' | b'?' | 0x80..),
        _ => false,
    }
}

fn has_extension(path: &str, list: &[&str]) -> bool {
    let extension = extension(path);
    list.iter().any(|listed| listed.eq_ignore_ascii_case(extension))
}
