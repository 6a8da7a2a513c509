//! File names and '/'-separated paths, as text.

use std::{borrow::Cow, ffi::OsStr};

/// Suffixes of compressed files, and what each leaves when it is taken off.
const COMPRESSED: &[(&str, &str)] = &[
    ("gz", ""),
    ("gzip", ""),
    ("bz2", ""),
    ("xz", ""),
    ("zst", ""),
    ("zstd", ""),
    ("svgz", ".svg"),
    ("tgz", ".tar"),
    ("tbz", ".tar"),
    ("tbz2", ".tar"),
    ("txz", ".tar"),
    ("tzst", ".tar"),
];

/// A name as text. A byte that is not UTF-8 is written as in `%E9`, so that two names stay two:
/// nothing says which code page it is from.
pub fn from_bytes(name: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(name) {
        return text.into();
    }
    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
    }
    text.into()
}

pub fn from_path(path: &(impl AsRef<OsStr> + ?Sized)) -> Cow<'_, str> {
    from_bytes(path.as_ref().as_encoded_bytes())
}

/// `a.xml.gz` gives `a.xml`, and `a.tgz` gives `a.tar`.
pub fn without_compression(name: &str) -> String {
    let mut name = name.to_owned();
    while let Some((suffix, rest)) =
        COMPRESSED.iter().find(|(suffix, _)| extension(&name).eq_ignore_ascii_case(suffix))
    {
        name.truncate(name.len() - suffix.len() - 1);
        name.push_str(rest);
    }
    name
}

/// What follows the file name's last dot, unless that dot starts the name.
pub fn extension(path: &str) -> &str {
    match file_name(path).rsplit_once('.') {
        Some((stem, extension)) if !stem.is_empty() => extension,
        _ => "",
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The path up to and including its last '/'.
pub fn folder(path: &str) -> &str {
    &path[..path.len() - file_name(path).len()]
}

/// Drops empty steps and `.`, and cancels each `..` against the step before it.
pub fn fold(path: &str) -> String {
    let absolute = path.starts_with('/');
    let mut steps: Vec<&str> = Vec::new();
    for step in path.split('/') {
        match step {
            "" | "." => {}
            ".." if steps.last().is_some_and(|last| *last != "..") => {
                steps.pop();
            }
            ".." if absolute => {}
            _ => steps.push(step),
        }
    }
    format!("{}{}", if absolute { "/" } else { "" }, steps.join("/"))
}

/// The rest of `location` below the folder `base`. Both are folded.
pub fn below<'a>(base: &str, location: &'a str) -> Option<&'a str> {
    let rest = location.strip_prefix(base)?;
    if base.is_empty() || base.ends_with('/') { Some(rest) } else { rest.strip_prefix('/') }
}

/// A name for a message, with its control characters escaped.
pub fn shown(name: &str) -> String {
    let mut text = String::with_capacity(name.len());
    for character in name.chars() {
        if character.is_control() {
            text.extend(character.escape_default());
        } else {
            text.push(character);
        }
    }
    text
}
