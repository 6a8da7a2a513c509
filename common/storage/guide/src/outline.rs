//! The guide as fragment nodes get it: without the estimates, which only planning needs. It is sent
//! again after every commit, so it is made to be quick, and is never stored.

use crate::{BadRecord, Guide, PathId, Stats, record::child_kind};

#[derive(prost::Message)]
pub struct Outline {
    /// Every name and URI once, in the order of their numbers, from 1.
    #[prost(string, repeated, tag = "1")]
    words: Vec<String>,
    /// For each path: its parent, kind, URI, local name, prefix and fragment.
    #[prost(uint32, repeated, tag = "2")]
    steps: Vec<u32>,
    /// For each path: its count, bytes and tagged nodes.
    #[prost(uint64, repeated, tag = "3")]
    sizes: Vec<u64>,
    #[prost(bool, tag = "4")]
    has_text_index: bool,
}

impl Guide {
    pub fn outline(&self) -> Outline {
        let (mut steps, mut sizes) = (Vec::new(), Vec::new());
        for (shape, detail) in self.shapes.iter().zip(&self.details) {
            let (kind, stats) = (shape.kind as u32, &detail.stats);
            steps.extend([
                shape.parent,
                kind,
                detail.uri,
                detail.local,
                detail.prefix,
                shape.fragment,
            ]);
            sizes.extend([stats.count, stats.bytes, stats.tagged]);
        }
        let words = (1..self.words.count()).map(|word| self.words.get(word).to_owned()).collect();
        Outline { words, steps, sizes, has_text_index: self.has_text_index }
    }

    pub fn from_outline(outline: &Outline) -> Result<Self, BadRecord> {
        let mut guide = Self { has_text_index: outline.has_text_index, ..Self::default() };
        let known = outline.words.iter().map(|word| guide.words.intern(word));
        let words: Vec<_> = [0].into_iter().chain(known).collect();
        let (steps, sizes) = (outline.steps.as_chunks().0, outline.sizes.as_chunks().0);
        if steps.len() != sizes.len() || steps.is_empty() {
            return Err(BadRecord(steps.len().min(sizes.len())));
        }
        for (index, (step, &[count, bytes, tagged])) in steps.iter().zip(sizes).enumerate() {
            let [parent, kind, uri, local, prefix, fragment] = *step;
            if index > 0 {
                let word =
                    |number: u32| words.get(number as usize).copied().ok_or(BadRecord(index));
                let kind = child_kind(kind).filter(|_| (parent as usize) < index);
                let key = (parent, kind.ok_or(BadRecord(index))?, word(uri)?, word(local)?);
                let prefix = word(prefix)?;
                if guide.intern_key(key, |_| prefix) as usize != index {
                    return Err(BadRecord(index));
                }
            }
            guide.assign(index as PathId, fragment);
            *guide.stats_mut(index as PathId) = Stats { count, bytes, tagged, ..Stats::default() };
        }
        Ok(guide)
    }
}
