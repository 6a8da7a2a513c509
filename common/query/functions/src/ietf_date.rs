//! `fn:parse-ietf-date`, which reads the dates of mail and HTTP.

use kakera_model::{Atomic, AtomicType, Error, Result, Sequence, is_space, quoted};

use crate::{
    Arguments, Builtin, Context,
    format::english::{MONTHS, WEEKDAYS},
};

pub const FUNCTIONS: &[Builtin] =
    &[Builtin::new("fn:parse-ietf-date", "(xs:string?) as xs:dateTime?", parse)];

/// With their hours behind UTC.
const ZONES: [(&str, u32); 11] = [
    ("UTC", 0),
    ("UT", 0),
    ("GMT", 0),
    ("EST", 5),
    ("EDT", 4),
    ("CST", 6),
    ("CDT", 5),
    ("MST", 7),
    ("MDT", 6),
    ("PST", 8),
    ("PDT", 7),
];

fn parse(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let standard = Reader(text.trim_matches(is_space)).standard_form();
    let value = standard.and_then(|form| Atomic::from_text(&form, AtomicType::DateTime, &[]).ok());
    let invalid =
        || Error::new("FORG0010", format!("{} is not a valid date and time", quoted(text)));
    Ok(value.ok_or_else(invalid)?.into())
}

/// What is left of the text.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    /// The text as an `xs:dateTime` is written. Its numbers may be out of range.
    fn standard_form(mut self) -> Option<String> {
        if WEEKDAYS.iter().any(|name| self.word(name) || self.word(&name[..3])) {
            self.word(",");
            self.space()?;
        }
        let (year, month, day, time);
        if let Some(number) = self.month() {
            month = number;
            day = self.separator()?.digits(&[1, 2])?;
            time = self.space()?.time()?;
            year = self.space()?.digits(&[2, 4])?;
        } else {
            day = self.digits(&[1, 2])?;
            month = self.separator()?.month()?;
            year = self.separator()?.digits(&[2, 4])?;
            time = self.space()?.time()?;
        }
        let century = if year.len() == 2 { "19" } else { "" };
        self.0.is_empty().then(|| format!("{century}{year}-{month:02}-{day:0>2}T{time}"))
    }

    /// Reads the word, in any case, if it comes next.
    fn word(&mut self, word: &str) -> bool {
        let split = self.0.split_at_checked(word.len());
        let found = split.filter(|(start, _)| start.eq_ignore_ascii_case(word));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    fn space(&mut self) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(is_space)?;
        Some(self.optional_space())
    }

    fn optional_space(&mut self) -> &mut Self {
        self.0 = self.0.trim_start_matches(is_space);
        self
    }

    fn separator(&mut self) -> Option<&mut Self> {
        let has_space = self.space().is_some();
        (self.word("-") || has_space).then(|| self.optional_space())
    }

    fn any_digits(&mut self) -> &'a str {
        let (digits, rest) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        self.0 = rest;
        digits
    }

    fn digits(&mut self, lengths: &[usize]) -> Option<&'a str> {
        Some(self.any_digits()).filter(|digits| lengths.contains(&digits.len()))
    }

    fn month(&mut self) -> Option<usize> {
        MONTHS.iter().position(|name| self.word(&name[..3])).map(|index| index + 1)
    }

    fn time(&mut self) -> Option<String> {
        let hours = self.digits(&[1, 2])?;
        let minutes = self.word(":").then(|| self.digits(&[2]))??;
        let mut seconds = "00";
        let mut fraction = "0";
        if self.word(":") {
            seconds = self.digits(&[2])?;
            if self.word(".") {
                fraction = self.any_digits();
            }
        }
        let mut ahead = *self;
        let timezone = ahead.optional_space().timezone().inspect(|_| *self = ahead);
        let timezone = timezone.as_deref().unwrap_or("Z");
        Some(format!("{hours:0>2}:{minutes}:{seconds}.{fraction}{timezone}"))
    }

    fn zone_name(&mut self) -> Option<u32> {
        ZONES.iter().find(|(name, _)| self.word(name)).map(|(_, hours)| *hours)
    }

    fn timezone(&mut self) -> Option<String> {
        if let Some(hours) = self.zone_name() {
            return Some(format!("-{hours:02}:00"));
        }
        let sign = ["+", "-"].into_iter().find(|sign| self.word(sign))?;
        let digits = self.digits(&[1, 2, 3, 4])?;
        let (hours, minutes) = match digits.len() {
            3.. => digits.split_at(digits.len() - 2),
            _ if self.word(":") => (digits, self.digits(&[0, 2])?),
            _ => (digits, ""),
        };
        let mut ahead = *self;
        if ahead.optional_space().word("(") {
            ahead.optional_space().zone_name()?;
            ahead.optional_space().word(")").then(|| *self = ahead)?;
        }
        Some(format!("{sign}{hours:0>2}:{minutes:0>2}"))
    }
}
