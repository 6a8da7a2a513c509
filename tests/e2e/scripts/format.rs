//! Reads and rewrites the script files that `tests/scripts/README.md` describes.

use std::{
    fs,
    path::{Path, PathBuf},
};

pub struct Script {
    /// Its path below `tests/scripts`, without the extension.
    pub name: String,
    path: PathBuf,
    pub blocks: Vec<Block>,
}

/// A command, with its indented text and the lines that it should give.
#[derive(Default)]
pub struct Block {
    pub line: usize,
    /// Empty for the comments that may open a script.
    pub words: Vec<String>,
    pub text: String,
    pub expected: Vec<String>,
    /// The command and its text as they are written.
    source: String,
    /// The blank lines and comments up to the next command.
    trailer: String,
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts")
}

/// Those whose names contain `KAKERA_SCRIPT`, if it is set.
pub fn scripts() -> Vec<Script> {
    let (mut folders, mut scripts) = (vec![folder()], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|extension| extension == "script") {
                scripts.push(Script::read(path));
            }
        }
    }
    let wanted = std::env::var("KAKERA_SCRIPT").unwrap_or_default();
    scripts.retain(|script| script.name.contains(&wanted));
    scripts.sort_by(|left, right| left.name.cmp(&right.name));
    assert!(!scripts.is_empty(), "no script's name contains {wanted:?}");
    scripts
}

impl Script {
    fn read(path: PathBuf) -> Self {
        let name = path.strip_prefix(folder()).unwrap().with_extension("").display().to_string();
        let mut blocks = vec![Block::default()];
        for (number, line) in (1..).zip(fs::read_to_string(&path).unwrap().lines()) {
            let block = blocks.last_mut().unwrap();
            let is_open = !block.words.is_empty() && block.trailer.is_empty();
            match line.chars().next() {
                None | Some('#') => block.trailer += &format!("{line}\n"),
                Some('>' | '!') if is_open && block.is_question() => {
                    block.expected.push(line.into())
                }
                Some(' ') if is_open && block.expected.is_empty() => {
                    block.source += &format!("{line}\n");
                    block.text += if block.text.is_empty() { "" } else { "\n" };
                    block.text += line.strip_prefix("  ").unwrap_or(line);
                }
                _ => {
                    let words: Vec<_> = line.split(' ').map(String::from).collect();
                    let block = Block {
                        line: number,
                        words,
                        source: format!("{line}\n"),
                        ..Block::default()
                    };
                    let is_known =
                        block.is_question() || block.is("document") || line == "oracle basex";
                    assert!(is_known, "{name}:{number}: this line is out of place: {line}");
                    blocks.push(block);
                }
            }
        }
        Self { name, path, blocks }
    }

    pub fn write(&self) {
        let written = |block: &Block| {
            let expected: String = block.expected.iter().map(|line| format!("{line}\n")).collect();
            [&*block.source, &expected, &block.trailer].concat()
        };
        fs::write(&self.path, self.blocks.iter().map(written).collect::<String>()).unwrap();
    }

    /// Each document's name and content.
    pub fn documents(&self) -> impl Iterator<Item = (&str, String)> {
        self.blocks.iter().filter(|block| block.is("document")).map(|block| {
            let shared =
                || fs::read_to_string(folder().join("documents").join(&block.words[1])).unwrap();
            (&*block.words[1], if block.text.is_empty() { shared() } else { block.text.clone() })
        })
    }
}

impl Block {
    pub fn is(&self, command: &str) -> bool {
        self.words.first().is_some_and(|first| first == command)
    }

    /// The items or the error's code, with no mark and no quotes.
    pub fn expected_values(&self) -> impl Iterator<Item = String> {
        let value = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| text.to_owned());
        self.expected.iter().map(move |line| value(&line[2..]))
    }

    pub fn is_question(&self) -> bool {
        ["xpath", "xquery", "kfql", "explain"].iter().any(|command| self.is(command))
    }
}

/// An item as a script has it: as a JSON string if its ends or its line breaks would be lost.
pub fn item_line(item: &str) -> String {
    if item.is_empty()
        || item != item.trim()
        || item.starts_with('"')
        || item.contains(char::is_control)
    {
        return format!("> {}", serde_json::Value::from(item));
    }
    format!("> {item}")
}
