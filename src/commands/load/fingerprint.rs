//! Identifies a file by all that decides what is stored for it: its name and bytes, the options it
//! is read with, and the DTDs and entities that were read before it.
//!
//! The store keeps fingerprints, so if this changes, the next `--sync` loads every file again.

use std::collections::HashMap;

use kakera_input::Part;
use kakera_proto::v1::LoadOptions;
use prost::Message;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64, xxh3_64_with_seed};

/// A file that was read to its end.
pub struct Print {
    pub name: String,
    pub location: String,
    /// A hash of the options, DTDs and entities.
    pub context: u64,
    /// Never 0.
    pub value: u64,
}

/// Watches the parts of a load go by.
pub struct Fingerprinter {
    context: u64,
    /// By name, what a reading of every file found. A reading of only some meets fewer DTDs.
    known_contexts: HashMap<String, u64>,
    current: Option<Print>,
    hasher: Xxh3Default,
}

impl Fingerprinter {
    pub fn new(options: &LoadOptions, known_contexts: HashMap<String, u64>) -> Self {
        let LoadOptions { encoding, multi_doc, recover, xinclude, .. } = options.clone();
        let reading =
            LoadOptions { encoding, multi_doc, recover, xinclude, ..LoadOptions::default() };
        let context = xxh3_64(&reading.encode_to_vec());
        Self { context, known_contexts, current: None, hasher: Xxh3Default::new() }
    }

    /// Gives the file before, once the next one starts.
    pub fn observe(&mut self, part: &Part<'_>) -> Option<Print> {
        match *part {
            Part::Resource { data, .. } => self.context = xxh3_64_with_seed(data, self.context),
            Part::Document { name, location } => {
                let ended = self.finish();
                self.hasher.reset();
                self.hasher.update(&xxh3_64(name.as_bytes()).to_le_bytes());
                let (name, location) = (name.to_owned(), location.to_owned());
                self.current = Some(Print { name, location, context: self.context, value: 0 });
                return ended;
            }
            Part::Data(data) => {
                self.hasher.update(data);
                // A file may name an entity part of the way through.
                self.current.iter_mut().for_each(|print| print.context = self.context);
            }
            Part::Unreadable(_) => self.current = None,
            Part::Skipped { .. } | Part::Warning(_) => {}
        }
        None
    }

    /// Gives the last file.
    pub fn finish(&mut self) -> Option<Print> {
        let mut print = self.current.take()?;
        print.context = self.known_contexts.get(&print.name).copied().unwrap_or(print.context);
        self.hasher.update(&print.context.to_le_bytes());
        print.value = self.hasher.digest().max(1);
        Some(print)
    }
}
