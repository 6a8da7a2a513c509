//! Decides which files of a directory or archive are documents.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use crate::{Error, names::extension};

/// These can start as XML does, but are parts or spare copies of documents.
const NEVER: &[&str] = &["dtd", "ent", "mod", "bak", "orig", "swp"];
/// These often start with a tag without being XML.
const ONLY_IF_DECLARED: &[&str] = &[
    "aspx", "cshtml", "erb", "hbs", "htm", "html", "jsp", "jsx", "markdown", "md", "php", "svelte",
    "tsx", "txt", "vue",
];

pub struct Filter {
    include: GlobSet,
    exclude: GlobSet,
}

/// What a file's name says about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Skip,
    /// A document or an archive, so any fault in it is an error.
    Take,
    /// A document if its content starts as XML does.
    Sniff,
}

impl Filter {
    pub fn new(include: &[String], exclude: &[String]) -> Result<Self, Error> {
        Ok(Self { include: compile(include, &[""])?, exclude: compile(exclude, &["", "/**"])? })
    }

    pub fn excludes(&self, path: &str) -> bool {
        self.exclude.is_match(path)
    }

    /// `plain` is `path` without its compression suffix.
    pub fn choose(&self, path: &str, plain: &str) -> Choice {
        if self.excludes(path) || self.excludes(plain) {
            Choice::Skip
        } else if has_extension(plain, &["zip", "tar"]) {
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
