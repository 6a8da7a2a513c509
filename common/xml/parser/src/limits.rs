//! Bounds on what one document may cost.

use std::cell::Cell;

use crate::error::{Fault, Quoted};

/// The configurable bounds. The defaults lie well above real use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Elements open at once (`--max-depth`).
    pub depth: usize,
    /// Characters in a name (`--max-name-length`).
    pub name_length: usize,
    /// Attributes of one element, with defaults and namespace declarations (`--max-attributes`).
    pub attributes: usize,
    /// Bytes that entities and default attributes may add for each byte read, with 64 KiB counted
    /// as read from the start (`--max-entity-ratio`).
    pub entity_ratio: u64,
    /// Bytes in one tag, comment, processing instruction or DTD, before and after expansion
    /// (`--max-markup`). Text and CDATA sections stream, and have no bound.
    pub markup: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            depth: 10_000,
            name_length: 4_096,
            attributes: 10_000,
            entity_ratio: 100,
            markup: 64 << 20,
        }
    }
}

impl Limits {
    #[inline]
    pub(crate) fn check_markup(&self, bytes: usize, what: &str) -> Result<(), Fault> {
        if bytes > self.markup { Err(self.markup_fault(what)) } else { Ok(()) }
    }

    #[cold]
    fn markup_fault(&self, what: &str) -> Fault {
        Fault::limit(format!(
            "{what} is over the markup size limit of {} bytes (--max-markup)",
            self.markup
        ))
    }
}

#[cold]
pub(crate) fn too_deep(limits: &Limits) -> Fault {
    Fault::limit(format!(
        "elements are nested past the depth limit of {} (--max-depth)",
        limits.depth
    ))
}

/// Entities open at once, and likewise inclusions.
pub(crate) const ENTITY_NESTING: usize = 256;
/// Counted as read from the start, so that a small document can use a large entity.
const FREE_INPUT: u64 = 64 << 10;
/// About how much earlier input still counts towards a burst of expansion.
const SAVED_INPUT: u64 = 1 << 20;
/// The charge for following a reference within an entity, without which empty entities are free.
const NESTED_REFERENCE_COST: usize = 32;

/// Weighs what expansion has produced against the input read so far. A document shares it with
/// those that it includes.
pub(crate) struct Budget {
    ratio: u64,
    /// What a byte of input earns: the ratio, or nothing while a file is read again.
    worth: Cell<u64>,
    remaining: Cell<u64>,
    /// The most that can be saved up, so that padding a file does not delay its refusal.
    ceiling: Cell<u64>,
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        let ratio = limits.entity_ratio;
        let ceiling = ratio.saturating_mul(SAVED_INPUT).saturating_add(limits.markup as u64).into();
        let remaining = ratio.saturating_mul(FREE_INPUT).into();
        Self { ratio, worth: ratio.into(), remaining, ceiling }
    }

    #[inline]
    pub fn credit(&self, input_bytes: usize) {
        let earned = self.remaining.get().saturating_add(self.worth(input_bytes));
        self.remaining.set(earned.min(self.ceiling.get()));
    }

    /// Lets enough be saved up to use entities of this size as often as the ratio allows.
    pub fn widen(&self, entity_bytes: usize) {
        self.ceiling.set(self.ceiling.get().saturating_add(self.worth(entity_bytes)));
    }

    /// Sets whether what is read from now on counts as input, and says whether it did.
    pub fn count_input(&self, counts: bool) -> bool {
        self.worth.replace(if counts { self.ratio } else { 0 }) != 0
    }

    #[inline]
    fn worth(&self, bytes: usize) -> u64 {
        self.worth.get().saturating_mul(bytes as u64)
    }

    #[inline]
    pub fn charge(&self, bytes: usize) -> Result<(), Fault> {
        let remaining = self.remaining.get().checked_sub(bytes as u64);
        self.remaining.set(remaining.ok_or_else(|| self.exhausted())?);
        Ok(())
    }

    /// Charges for a reference to an entity of `bytes`, made while `open` entities are open.
    #[inline]
    pub fn charge_reference(&self, bytes: usize, open: usize) -> Result<(), Fault> {
        if open >= ENTITY_NESTING {
            return Err(Fault::limit(format!(
                "entities are nested past the fixed limit of {ENTITY_NESTING}"
            )));
        }
        // The charge grows with the nesting because so does the search for a loop.
        self.charge(if open == 0 { bytes } else { bytes + NESTED_REFERENCE_COST + open })
    }

    #[cold]
    fn exhausted(&self) -> Fault {
        Fault::limit(format!(
            "entities and default attributes expand past the entity growth limit of {} times the input \
             (--max-entity-ratio)",
            self.ratio
        ))
    }
}

pub(crate) fn entity_loop(name: &str) -> Fault {
    Fault::malformed(format!("the entity {} refers to itself", Quoted(name)))
}
