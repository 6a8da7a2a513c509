//! Gathers what a reader did with files that the user may not expect, to say each kind once.

use crate::{Summary, names::shown};

const MOST_EXAMPLES: usize = 3;

#[derive(Default)]
pub struct Remarks {
    pub summary: Summary,
    /// Hidden files named `*.xml`.
    pub hidden: Tally,
    /// Documents whose names are not UTF-8.
    pub escaped: Tally,
    /// Documents whose names were taken.
    pub renamed: Tally,
}

/// How many there were, and the first.
#[derive(Default)]
pub struct Tally(Option<(u64, String)>);

impl Tally {
    pub fn add(&mut self, describe: impl FnOnce() -> String) {
        self.0.get_or_insert_with(|| (0, shown(&describe()))).0 += 1;
    }

    fn describe(&self) -> Option<String> {
        self.0.as_ref().map(|(count, first)| match count {
            1 => first.clone(),
            _ => format!("{first} and {} more", count - 1),
        })
    }
}

impl Remarks {
    pub fn skip(&mut self, location: &str) {
        self.summary.skipped += 1;
        if self.summary.examples.len() < MOST_EXAMPLES {
            self.summary.examples.push(shown(location));
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let hidden = self
            .hidden
            .describe()
            .map(|files| format!("skipped the hidden file {files}; --hidden loads hidden files"));
        let escaped = self.escaped.describe().map(|files| {
            format!("some names are not UTF-8, and have bytes written as %XX: {files}")
        });
        let renamed = self.renamed.describe().map(|files| {
            format!("some files have an earlier file's name, and got longer ones: {files}")
        });
        [hidden, escaped, renamed].into_iter().flatten()
    }
}
