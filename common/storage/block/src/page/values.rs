//! The value indexes: for each row of a column, a hash of its value and the value as a number.

use xxhash_rust::xxh3::xxh3_64;

use crate::{Damaged, Reader, put_varint};

/// 16 bits a row, searched with vector instructions. A match is a candidate, to be rechecked.
#[derive(Debug)]
pub struct Hashes(pub Vec<u16>);

/// The index's hash of a value in its stored, escaped form.
pub fn value_hash(stored: &[u8]) -> u16 {
    short_hash(xxh3_64(stored))
}

#[inline]
pub(crate) fn short_hash(hash: u64) -> u16 {
    (hash >> 16) as u16
}

impl Hashes {
    pub(crate) fn encode(hashes: &[u16]) -> Vec<u8> {
        hashes.iter().flat_map(|hash| hash.to_le_bytes()).collect()
    }

    pub(super) fn parse(content: &[u8]) -> Self {
        Self(content.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect())
    }
}

/// Stored as a varint a row. Its low 3 bits are the count of decimal places, and the rest are the
/// digits, zigzag-coded; or they are [`RAW`], and the double's 8 bytes follow; or [`NAN`].
#[derive(Debug)]
pub struct Numbers(pub Vec<f64>);

const SCALES: [f64; 6] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e7];
const RAW: u64 = 6;
const NAN: u64 = 7;

impl Numbers {
    pub(crate) fn encode(numbers: &[f64]) -> Vec<u8> {
        let mut out = Vec::with_capacity(numbers.len() * 3);
        for &number in numbers {
            let decimal = SCALES.iter().zip(0..).find_map(|(&scale, places)| {
                let digits = (number * scale + 0.5_f64.copysign(number)) as i64;
                let exact = (digits as f64 / scale).to_bits() == number.to_bits();
                (exact && digits.unsigned_abs() < 1 << 52)
                    .then_some(((digits << 1 ^ digits >> 63) as u64) << 3 | places)
            });
            let code = if number.is_nan() { NAN } else { decimal.unwrap_or(RAW) };
            put_varint(&mut out, code);
            if code == RAW {
                out.extend(number.to_le_bytes());
            }
        }
        out
    }

    pub(super) fn parse(content: &[u8]) -> Result<Self, Damaged> {
        let (mut reader, mut numbers) = (Reader::new(content), Vec::new());
        while !reader.rest().is_empty() {
            let code = reader.varint()?;
            let digits = (code >> 4) as i64 ^ -((code >> 3 & 1) as i64);
            numbers.push(match code & 7 {
                NAN => f64::NAN,
                RAW => f64::from_le_bytes(reader.array()?),
                places => digits as f64 / SCALES[places as usize],
            });
        }
        numbers.shrink_to_fit();
        Ok(Self(numbers))
    }
}
