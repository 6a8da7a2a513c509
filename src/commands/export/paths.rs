//! Turns documents' names, which may be any text, into distinct paths that stay inside a folder.

use std::{
    borrow::Cow,
    collections::{BTreeSet, HashSet},
    fmt::Write,
};

/// File systems allow 255 bytes in a step. A longer one is cut, with room for a number.
const STEP_BYTES: usize = 255;
const CUT_BYTES: usize = 200;

/// Relative, with '/' between steps that are all plain names.
pub struct Paths {
    /// One for each name, in order.
    pub files: Vec<String>,
    /// Every folder above them, each after its parent.
    pub folders: BTreeSet<String>,
}

impl Paths {
    /// A name that can be a path is its own.
    pub fn new(names: &[String]) -> Self {
        let mut files: Vec<_> = names.iter().map(|name| safe_path(name)).collect();
        let mut folders = BTreeSet::new();
        for path in &files {
            for (end, _) in path.rmatch_indices('/') {
                if folders.contains(&path[..end]) {
                    break;
                }
                folders.insert(path[..end].to_owned());
            }
        }
        let is_own = |name: &String, path: &String| name == path && !folders.contains(path);
        let own = names.iter().zip(&files).filter(|(name, path)| is_own(name, path));
        let mut taken: HashSet<Cow<str>> = own.map(|(name, _)| name.into()).collect();
        let mut number = 1_u64;
        for (name, path) in names.iter().zip(&mut files) {
            if is_own(name, path) {
                continue;
            }
            let wanted = path.clone();
            while folders.contains(path) || !taken.insert(path.clone().into()) {
                number += 1;
                *path = numbered(&wanted, number);
            }
        }
        Self { files, folders }
    }
}

fn safe_path(name: &str) -> String {
    name.split('/').map(safe_step).collect::<Vec<_>>().join("/")
}

fn safe_step(step: &str) -> Cow<'_, str> {
    let is_barred = |letter| letter == '\0' || cfg!(windows) && is_barred_on_windows(letter);
    let is_special = matches!(step, "." | "..") || cfg!(windows) && is_special_on_windows(step);
    if step.is_empty() {
        return "_".into();
    } else if !is_special && !step.contains(is_barred) && step.len() <= STEP_BYTES {
        return step.into();
    }
    let mut safe = String::new();
    for letter in step.chars() {
        if is_barred(letter) || is_special && letter.is_ascii() {
            let _ = write!(safe, "%{:02X}", u32::from(letter));
        } else {
            safe.push(letter);
        }
    }
    if safe.len() > STEP_BYTES { shortened(&safe, "") } else { safe }.into()
}

fn is_barred_on_windows(letter: char) -> bool {
    letter < ' ' || r#"\:*?"<>|"#.contains(letter)
}

/// A device's name, or one whose end Windows would drop.
fn is_special_on_windows(step: &str) -> bool {
    let stem = step.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let is_device = matches!(
        stem.as_bytes(),
        b"CON"
            | b"PRN"
            | b"AUX"
            | b"NUL"
            | [b'C', b'O', b'M', b'0'..=b'9']
            | [b'L', b'P', b'T', b'0'..=b'9']
    );
    is_device || step.ends_with(['.', ' '])
}

/// `a/b.xml` gives `a/b~2.xml`.
fn numbered(path: &str, number: u64) -> String {
    let (folder, step) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    format!("{folder}{}", shortened(step, &format!("~{number}")))
}

/// Cuts a long step, and puts `mark` before its extension.
fn shortened(step: &str, mark: &str) -> String {
    const EXTENSION_BYTES: usize = 16;
    let dot = step.rfind('.').filter(|&dot| dot > 0 && step.len() - dot <= EXTENSION_BYTES);
    let (stem, extension) = step.split_at(dot.unwrap_or(step.len()));
    format!("{}{mark}{extension}", &stem[..stem.floor_char_boundary(CUT_BYTES)])
}

#[test]
fn every_name_gets_its_own_path_inside_the_folder() {
    let long = |end: &str| format!("{}{end}.xml", "é".repeat(200));
    let cut = |mark: &str| format!("{}{mark}.xml", "é".repeat(100));
    let cases = [
        ("../up.xml", "%2E%2E/up~2.xml"),
        ("%2E%2E/up.xml", "%2E%2E/up.xml"),
        ("/etc/a.xml", "_/etc/a.xml"),
        ("a/./b//c/", "a/%2E/b/_/c/_"),
        ("nul\0.xml", "nul%00.xml"),
        ("both.xml", "both~3.xml"),
        ("both.xml/inner.xml", "both.xml/inner.xml"),
        (&long("a"), &cut("")),
        (&long("b"), &cut("~4")),
    ];
    let paths = Paths::new(&cases.map(|(name, _)| name.to_owned()));
    assert_eq!(paths.files, cases.map(|(_, path)| path));
    let folders = "%2E%2E _ _/etc a a/%2E a/%2E/b a/%2E/b/_ a/%2E/b/_/c both.xml";
    assert_eq!(Vec::from_iter(paths.folders).join(" "), folders);
}
