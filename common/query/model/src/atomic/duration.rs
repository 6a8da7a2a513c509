//! Durations: a number of months, and a number of seconds to the nanosecond.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{
    AtomicType,
    cast::Refusal,
    date_time::{DAY, NANOS, Reader, write_fraction},
};

/// No part is negative while another is positive.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Duration {
    months: i32,
    seconds: i64,
    nanos: i32,
}

impl Duration {
    /// `None` if a part is out of range.
    pub fn new(months: i128, nanos: i128) -> Option<Self> {
        Some(Self {
            months: months.try_into().ok()?,
            seconds: (nanos / NANOS).try_into().ok()?,
            nanos: (nanos % NANOS) as i32,
        })
    }

    pub fn from_minutes(minutes: i16) -> Self {
        Self { seconds: i64::from(minutes) * 60, ..Self::default() }
    }

    pub fn months(self) -> i64 {
        self.months.into()
    }

    /// All that is not months, in nanoseconds.
    pub fn nanos(self) -> i128 {
        i128::from(self.seconds) * NANOS + i128::from(self.nanos)
    }

    /// Drops the part that the type lacks.
    pub(super) fn reduced_to(self, kind: AtomicType) -> Self {
        match kind {
            AtomicType::YearMonthDuration => Self { months: self.months, ..Self::default() },
            AtomicType::DayTimeDuration => Self { months: 0, ..self },
            _ => self,
        }
    }

    /// The text has no whitespace at its ends.
    pub(super) fn parse(text: &str, kind: AtomicType) -> Result<Self, Refusal> {
        let (months, nanos) = read(text, kind).ok_or(Refusal::Invalid)?;
        Self::new(months, nanos).ok_or(Refusal::TooLarge("FODT0002"))
    }

    pub(super) fn write(self, kind: AtomicType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self == Self::default() {
            return out.write_str(if kind == AtomicType::YearMonthDuration {
                "P0M"
            } else {
                "PT0S"
            });
        }
        out.write_str(if self.months < 0 || self.nanos() < 0 { "-P" } else { "P" })?;
        let months = self.months().unsigned_abs();
        let days = self.seconds.unsigned_abs() / DAY as u64;
        let seconds = self.seconds.unsigned_abs() % DAY as u64;
        write_parts(&[(months / 12, 'Y'), (months % 12, 'M'), (days, 'D')], out)?;
        if seconds != 0 || self.nanos != 0 {
            out.write_str("T")?;
        }
        write_parts(&[(seconds / 3600, 'H'), (seconds / 60 % 60, 'M')], out)?;
        if !seconds.is_multiple_of(60) || self.nanos != 0 {
            write!(out, "{}", seconds % 60)?;
            write_fraction(self.nanos.unsigned_abs(), out)?;
            out.write_str("S")?;
        }
        Ok(())
    }
}

fn write_parts(parts: &[(u64, char)], out: &mut fmt::Formatter<'_>) -> fmt::Result {
    let mut present = parts.iter().filter(|(count, _)| *count != 0);
    present.try_for_each(|(count, unit)| write!(out, "{count}{unit}"))
}

/// The months and the nanoseconds.
fn read(text: &str, kind: AtomicType) -> Option<(i128, i128)> {
    let mut reader = Reader(text.as_bytes());
    let sign = if reader.expect(b'-').is_some() { -1 } else { 1 };
    reader.expect(b'P')?;
    let (mut months, mut seconds, mut nanos) = (0, 0, 0);
    if kind != AtomicType::DayTimeDuration {
        months = count(&mut reader, b'Y') * 12 + count(&mut reader, b'M');
    }
    if kind != AtomicType::YearMonthDuration {
        seconds = count(&mut reader, b'D') * i128::from(DAY);
        if reader.expect(b'T').is_some() {
            seconds += count(&mut reader, b'H') * 3600 + count(&mut reader, b'M') * 60;
            if let Some(digits) = reader.digits() {
                seconds += number(digits);
                nanos = reader.fraction()?.into();
                reader.expect(b'S')?;
            }
        }
    }
    (reader.0.is_empty() && !text.ends_with(['P', 'T']))
        .then_some((sign * months, sign * (seconds * NANOS + nanos)))
}

/// Reads a number and its unit, if they come next.
fn count(reader: &mut Reader<'_>, unit: u8) -> i128 {
    let mut ahead = Reader(reader.0);
    let Some((digits, ())) = ahead.digits().zip(ahead.expect(unit)) else { return 0 };
    *reader = ahead;
    number(digits)
}

/// Stops growing once it is out of any part's range.
fn number(digits: &[u8]) -> i128 {
    digits.iter().fold(0, |value, digit| (value * 10 + i128::from(digit - b'0')).min(1 << 64))
}
