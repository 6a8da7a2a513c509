//! Dates and times, to the nanosecond, for years of up to nine digits.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{AtomicType, Date, cast::Refusal};

const MAX_YEAR: i64 = 999_999_999;
pub(super) const DAY: i64 = 86_400;
pub(super) const NANOS: i128 = 1_000_000_000;

/// A value of any of the date and time types. The parts that its type lacks are those with which
/// the standard compares it, so that all compare by their [`instant`](Self::instant). An operation
/// gives `None` if its result is out of range.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct DateTime {
    /// Since the start of 1970, on the value's own clock.
    seconds: i64,
    nanos: u32,
    timezone: Option<i16>,
}

/// The parts that a type has.
#[derive(Clone, Copy)]
struct Shape {
    year: bool,
    month: bool,
    day: bool,
    time: bool,
}

impl Shape {
    #[inline]
    fn of(kind: AtomicType) -> Self {
        use AtomicType::*;
        Self {
            year: matches!(kind, DateTime | DateTimeStamp | Date | GYearMonth | GYear),
            month: !matches!(kind, Time | GYear | GDay),
            day: matches!(kind, DateTime | DateTimeStamp | Date | GMonthDay | GDay),
            time: matches!(kind, DateTime | DateTimeStamp | Time),
        }
    }

    /// A date that fills the missing parts. Its year is a leap year, and its month a long one.
    #[inline]
    fn filler(self) -> Date {
        Date { year: 1972, month: if self.year { 1 } else { 12 }, day: 1 }
    }
}

impl DateTime {
    /// `second` counts from midnight, and may be the whole day. The timezone is in minutes.
    #[inline]
    pub fn new(date: Date, second: i64, nanos: u32, timezone: Option<i16>) -> Option<Self> {
        (date.year.abs() <= MAX_YEAR).then(|| Self {
            seconds: date.days() * DAY + second,
            nanos,
            timezone,
        })
    }

    /// A moment in UTC.
    pub fn from_unix(seconds: i64, nanos: u32) -> Self {
        Self { seconds, nanos, timezone: Some(0) }
    }

    #[inline]
    pub fn date(self) -> Date {
        Date::from_days(self.seconds.div_euclid(DAY))
    }

    /// The whole seconds since midnight.
    #[inline]
    pub fn second_of_day(self) -> i64 {
        self.seconds.rem_euclid(DAY)
    }

    pub fn nanos(self) -> u32 {
        self.nanos
    }

    /// The minutes by which the value's clock is ahead of UTC.
    pub fn timezone(self) -> Option<i16> {
        self.timezone
    }

    /// Nanoseconds since the start of 1970 in UTC.
    #[inline]
    pub fn instant(self) -> i128 {
        let seconds = self.seconds - i64::from(self.timezone.unwrap_or(0)) * 60;
        i128::from(seconds) * NANOS + i128::from(self.nanos)
    }

    /// The same instant in another timezone. If either is absent, the clock stays as it is.
    pub fn adjusted(self, timezone: Option<i16>) -> Option<Self> {
        let minutes = timezone.zip(self.timezone).map_or(0, |(new, old)| new - old);
        Self { timezone, ..self }.plus_nanos(i128::from(minutes) * 60 * NANOS)
    }

    pub fn plus_nanos(self, nanos: i128) -> Option<Self> {
        let total = i128::from(self.seconds) * NANOS + i128::from(self.nanos) + nanos;
        let days = i64::try_from(total.div_euclid(NANOS)).ok()?.div_euclid(DAY);
        let second = total.div_euclid(NANOS).rem_euclid(DAY.into()) as i64;
        Self::new(Date::from_days(days), second, total.rem_euclid(NANOS) as u32, self.timezone)
    }

    /// A day that the new month lacks becomes its last.
    pub fn plus_months(self, months: i64) -> Option<Self> {
        let old = self.date();
        let total = old.year * 12 + i64::from(old.month) - 1 + months;
        let mut date =
            Date { year: total.div_euclid(12), month: total.rem_euclid(12) as u8 + 1, ..old };
        date.day = date.day.min(date.days_in_month());
        Self::new(date, self.second_of_day(), self.nanos, self.timezone)
    }

    /// Drops the parts that the type lacks.
    pub fn reduced_to(self, kind: AtomicType) -> Self {
        let shape = Shape::of(kind);
        let (own, filler) = (self.date(), shape.filler());
        let date = Date {
            year: if shape.year { own.year } else { filler.year },
            month: if shape.month { own.month } else { filler.month },
            day: if shape.day { own.day } else { filler.day },
        };
        let (second, nanos) = if shape.time { (self.second_of_day(), self.nanos) } else { (0, 0) };
        Self { seconds: date.days() * DAY + second, nanos, ..self }
    }

    /// The text has no whitespace at its ends.
    #[inline]
    pub(super) fn parse(text: &str, kind: AtomicType) -> Result<Self, Refusal> {
        let shape = Shape::of(kind);
        let mut reader = Reader(text.as_bytes());
        let mut read = || {
            let date =
                if kind == AtomicType::Time { shape.filler() } else { reader.date(shape)? };
            if shape.time && shape.day {
                reader.expect(b'T')?;
            }
            let (second, nanos) = if shape.time { reader.time()? } else { (0, 0) };
            let second = if shape.day { second } else { second % DAY };
            let timezone = if reader.0.is_empty() { None } else { Some(reader.timezone()?) };
            reader.0.is_empty().then_some((date, second, nanos, timezone))
        };
        match read() {
            None => Err(Refusal::Invalid),
            Some((.., None)) if kind == AtomicType::DateTimeStamp => Err(Refusal::Invalid),
            Some((date, second, nanos, timezone)) => {
                Self::new(date, second, nanos, timezone).ok_or(Refusal::TooLarge("FODT0001"))
            }
        }
    }

    pub(super) fn write(self, kind: AtomicType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = Shape::of(kind);
        let Date { year, month, day } = self.date();
        if shape.year {
            write!(out, "{}{:04}", if year < 0 { "-" } else { "" }, year.abs())?;
        } else if kind != AtomicType::Time {
            out.write_str(if shape.month { "-" } else { "--" })?;
        }
        if shape.month {
            write!(out, "-{month:02}")?;
        }
        if shape.day {
            write!(out, "-{day:02}{}", if shape.time { "T" } else { "" })?;
        }
        if shape.time {
            let second = self.second_of_day();
            write!(out, "{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)?;
            write_fraction(self.nanos, out)?;
        }
        match self.timezone {
            None => Ok(()),
            Some(0) => out.write_str("Z"),
            Some(minutes) => {
                let sign = if minutes < 0 { '-' } else { '+' };
                write!(out, "{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60)
            }
        }
    }
}

pub(super) fn write_fraction(nanos: u32, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    if nanos == 0 {
        return Ok(());
    }
    out.write_str(ecow::eco_format!(".{nanos:09}").trim_end_matches('0'))
}

/// What is left of a date's or a duration's text.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn expect(&mut self, byte: u8) -> Option<()> {
        self.0 = self.0.strip_prefix(&[byte])?;
        Some(())
    }

    /// At least one.
    #[inline]
    pub fn digits(&mut self) -> Option<&'a [u8]> {
        let length = self.0.iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.0.split_off(..length).filter(|digits| !digits.is_empty())
    }

    /// A second's fraction in nanoseconds, which is 0 if no point follows. Further digits are cut.
    #[inline]
    pub fn fraction(&mut self) -> Option<u32> {
        if self.expect(b'.').is_none() {
            return Some(0);
        }
        let padded = self.digits()?.iter().chain(&[b'0'; 9]).take(9);
        Some(padded.fold(0, |nanos, digit| nanos * 10 + u32::from(digit - b'0')))
    }

    #[inline]
    fn two_digits(&mut self) -> Option<u8> {
        let [tens @ b'0'..=b'9', ones @ b'0'..=b'9', rest @ ..] = self.0 else { return None };
        self.0 = rest;
        Some((tens - b'0') * 10 + (ones - b'0'))
    }

    #[inline]
    fn field_after(&mut self, separator: u8) -> Option<u8> {
        self.expect(separator)?;
        self.two_digits()
    }

    #[inline]
    fn date(&mut self, shape: Shape) -> Option<Date> {
        let mut date = shape.filler();
        if shape.year {
            date.year = self.year()?;
        } else {
            self.0 = self.0.strip_prefix(if shape.month { &b"-"[..] } else { b"--" })?;
        }
        if shape.month {
            date.month = self.field_after(b'-')?;
        }
        if shape.day {
            date.day = self.field_after(b'-')?;
        }
        date.is_valid().then_some(date)
    }

    #[inline]
    fn year(&mut self) -> Option<i64> {
        let sign = if self.expect(b'-').is_some() { -1 } else { 1 };
        let digits = self.digits()?;
        // A year that is out of range stays so, and stays a leap year if it is one.
        let append = |year: i64, digit: &u8| match year * 10 + i64::from(digit - b'0') {
            year if year > MAX_YEAR => MAX_YEAR + 1 + year % 400,
            year => year,
        };
        (digits.len() == 4 || digits.len() > 4 && digits[0] != b'0')
            .then(|| sign * digits.iter().fold(0, append))
    }

    #[inline]
    fn time(&mut self) -> Option<(i64, u32)> {
        let hour = i64::from(self.two_digits()?);
        let minute = i64::from(self.field_after(b':')?);
        let second = i64::from(self.field_after(b':')?);
        let time = (hour * 3600 + minute * 60 + second, self.fraction()?);
        (minute < 60 && second < 60 && time <= (DAY, 0)).then_some(time)
    }

    fn timezone(&mut self) -> Option<i16> {
        let sign = match self.0.split_off_first()? {
            b'Z' => return Some(0),
            b'+' => 1,
            b'-' => -1,
            _ => return None,
        };
        let hours = i16::from(self.two_digits()?);
        let minutes = i16::from(self.field_after(b':')?);
        (minutes < 60 && (hours, minutes) <= (14, 0)).then_some(sign * (hours * 60 + minutes))
    }
}
