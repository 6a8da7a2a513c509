//! Hashes of atomic values, which are the same in every process.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::Atomic;
use crate::Collation;

/// Every integer up to this one is a float.
const FLOAT_INTEGERS: f64 = (1 << 24) as f64;

/// Equal for values that [`is_same_value`](super::is_same_value) calls the same, with one exception
/// that [`Atomic::is_coarse`] names.
#[inline]
pub fn value_hash(value: &Atomic, collation: &Collation) -> u64 {
    match (value.as_str(), value.to_f64()) {
        (Some(text), _) if collation.is_codepoint() => xxh3_64(text.as_bytes()),
        (Some(text), _) => xxh3_64(&collation.key(text)),
        // A decimal equals the float that it rounds to. Rounding large numbers too would give
        // thousands of identifiers or timestamps one hash.
        (_, Some(number)) if number.abs() < FLOAT_INTEGERS => number_hash((number as f32).into()),
        (_, Some(number)) => number_hash(number),
        _ => other_hash(value),
    }
}

/// Equal for values that [`is_same_key`](super::is_same_key) calls the same.
#[inline]
pub fn key_hash(value: &Atomic) -> u64 {
    match (value.as_str(), value.to_f64()) {
        (Some(text), _) => xxh3_64(text.as_bytes()),
        (_, Some(number)) => number_hash(number),
        _ => other_hash(value),
    }
}

impl Atomic {
    /// Whether this is a float so large that it equals several integers. It has the
    /// [`value_hash`] of only the one that it is exactly, so a join must compare it with each key.
    #[inline]
    pub fn is_coarse(&self) -> bool {
        matches!(self, Self::Float(value) if f64::from(value.abs()) >= FLOAT_INTEGERS)
    }
}

#[inline]
fn number_hash(number: f64) -> u64 {
    // Adding zero makes a negative zero positive.
    let bits = if number.is_nan() { u64::MAX } else { (number + 0.0).to_bits() };
    xxh3_64(&bits.to_le_bytes())
}

fn other_hash(value: &Atomic) -> u64 {
    match value {
        Atomic::Boolean(truth) => xxh3_64(&[u8::from(*truth)]),
        Atomic::DateTime(moment, _) => xxh3_64(&moment.instant().to_le_bytes()),
        Atomic::Duration(span, _) => {
            xxh3_64_with_seed(&span.nanos().to_le_bytes(), span.months() as u64)
        }
        Atomic::QName(name) => {
            xxh3_64_with_seed(name.local().as_bytes(), xxh3_64(name.uri().as_bytes()))
        }
        Atomic::Binary(bytes, _) => xxh3_64(bytes),
        _ => 0,
    }
}
