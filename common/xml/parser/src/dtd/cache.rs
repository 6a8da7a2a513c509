//! Parses each DTD once, however many documents have it.

use std::{hash::Hash, sync::Arc};

use foldhash::HashMap;

use super::{Dtd, reader::Reader, salvage::Reading};
use crate::{
    declaration::Properties, error::Fault, limits::Limits, location::folder, resources::Supply,
    source::Source,
};

#[derive(Default)]
pub(crate) struct DtdCache {
    /// By the text of the document type declaration, and the folder that it is relative to.
    whole: Bounded<(Arc<str>, String, Properties, Reading), Arc<Dtd>, { 16 << 20 }>,
    /// External subsets read on their own, by location.
    external: Bounded<(String, Properties), Result<Arc<Dtd>, Fault>, { 64 << 20 }>,
}

impl DtdCache {
    /// The DTD of the document type declaration that fills the source's first `length` bytes.
    pub fn get(
        &mut self,
        source: &Source<'_>,
        length: usize,
        reading: Reading,
        limits: &Limits,
        supply: &mut dyn Supply,
    ) -> Result<Arc<Dtd>, Fault> {
        let key = (
            Arc::from(&source.text()[..length]),
            folder(source.location).to_owned(),
            source.properties,
            reading,
        );
        if let Some(dtd) = self.whole.entries.get(&key) {
            return Ok(dtd.clone());
        }
        let dtd = self
            .read(source, key.0.clone(), reading, limits, supply)
            .map_err(|fault| source.locate(fault))?;
        let dtd = Arc::new(dtd);
        self.whole.insert(key, dtd.clone(), dtd.weight + length);
        Ok(dtd)
    }

    fn read(
        &mut self,
        source: &Source<'_>,
        doctype: Arc<str>,
        reading: Reading,
        limits: &Limits,
        supply: &mut dyn Supply,
    ) -> Result<Dtd, Fault> {
        let mut reader = Reader::new(source.location, source.properties, limits, supply);
        reader.reading = reading;
        let Some(location) = reader.doctype(doctype)? else { return Ok(reader.dtd) };
        // Only parameter entities, or a part that is missing, change how the external subset reads.
        if reader.parameters.is_empty() && reader.dtd.missing.is_none() {
            match self.external_subset(&location, source, limits, reader.supply) {
                Ok(shared) => {
                    reader.dtd.extend_with(shared);
                    return Ok(reader.dtd);
                }
                Err(fault) if reader.dtd.entities.is_empty() && reading == Reading::Strict => {
                    return Err(fault);
                }
                // The fault may be in a default that uses an entity which the document replaces.
                Err(_) => {}
            }
        }
        reader.external_subset(&location)?;
        Ok(reader.dtd)
    }

    fn external_subset(
        &mut self,
        location: &str,
        source: &Source<'_>,
        limits: &Limits,
        supply: &mut dyn Supply,
    ) -> Result<Arc<Dtd>, Fault> {
        let key = (location.to_owned(), source.properties);
        if let Some(known) = self.external.entries.get(&key) {
            return known.clone();
        }
        let mut reader = Reader::new(source.location, source.properties, limits, supply);
        let outcome = reader.external_subset(location).map(|()| Arc::new(reader.dtd));
        if self.external.insert(key, outcome.clone(), outcome.as_ref().map_or(0, |dtd| dtd.weight))
        {
            // Or they would keep the dropped subsets alive.
            self.whole = Bounded::default();
        }
        outcome
    }
}

/// A map that starts afresh once its entries weigh more than `BYTES`.
struct Bounded<Key, Value, const BYTES: usize> {
    entries: HashMap<Key, Value>,
    weight: usize,
}

impl<Key, Value, const BYTES: usize> Default for Bounded<Key, Value, BYTES> {
    fn default() -> Self {
        Self { entries: HashMap::default(), weight: 0 }
    }
}

impl<Key: Eq + Hash, Value, const BYTES: usize> Bounded<Key, Value, BYTES> {
    const ENTRY_WEIGHT: usize = 1_024;

    /// Returns whether the earlier entries were dropped.
    fn insert(&mut self, key: Key, value: Value, weight: usize) -> bool {
        let full = self.weight > BYTES;
        if full {
            *self = Self::default();
        }
        self.weight += weight + Self::ENTRY_WEIGHT;
        self.entries.insert(key, value);
        full
    }
}
