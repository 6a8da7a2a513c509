//! Names and URIs, each kept once. A guide may have a million, so they share one buffer.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// The empty word is 0.
pub(crate) type Word = u32;

#[derive(Debug, Clone)]
pub(crate) struct Words {
    text: String,
    /// Where each word starts, and then where the last ends.
    starts: Vec<usize>,
    table: HashTable<Word>,
    hasher: RandomState,
}

impl Default for Words {
    fn default() -> Self {
        let (text, table) = (String::new(), HashTable::new());
        Self { text, starts: vec![0, 0], table, hasher: RandomState::default() }
    }
}

impl Words {
    #[inline]
    pub fn get(&self, word: Word) -> &str {
        &self.text[self.starts[word as usize]..self.starts[word as usize + 1]]
    }

    /// With the empty word.
    pub fn count(&self) -> Word {
        self.starts.len() as Word - 1
    }

    pub fn find(&self, text: &str) -> Option<Word> {
        if text.is_empty() {
            return Some(0);
        }
        self.table.find(self.hasher.hash_one(text), |&word| self.get(word) == text).copied()
    }

    pub fn intern(&mut self, new: &str) -> Word {
        self.find(new).unwrap_or_else(|| {
            let Self { text, starts, table, hasher } = self;
            let word = starts.len() as Word - 1;
            text.push_str(new);
            starts.push(text.len());
            let hash = |&word: &Word| {
                hasher.hash_one(&text[starts[word as usize]..starts[word as usize + 1]])
            };
            table.insert_unique(hash(&word), word, hash);
            word
        })
    }
}
