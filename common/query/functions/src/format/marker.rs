//! A marker in a date's picture, such as `[MNn,3-3]`: a component, its presentation and its width.

use super::{
    Flaw,
    digits::{Digits, reversed},
    english::Case,
    integer::Numbering,
};

/// So that a short picture cannot fill memory.
const MOST_WIDTH: usize = 1000;

pub struct Marker<'a> {
    pub component: char,
    /// Empty for the component's default.
    pub presentation: &'a str,
    /// One of `a`, `t`, `c` and `o`.
    pub modifier: Option<char>,
    least: usize,
    most: Option<usize>,
}

impl<'a> Marker<'a> {
    /// The text has no brackets and no whitespace.
    pub fn parse(text: &'a str) -> Result<Self, Flaw> {
        let mut letters = text.chars();
        let component = letters.next().filter(|letter| "YMDdFWwHhPmsfZzCE".contains(*letter));
        let component = component.ok_or("a marker must start with a component's letter")?;
        let (modifiers, width) =
            letters.as_str().rsplit_once(',').unwrap_or((letters.as_str(), "*"));
        let (least, most) = width.split_once('-').unwrap_or((width, "*"));
        let (least, most) = (parse_width(least)?.unwrap_or(1), parse_width(most)?);
        if most.is_some_and(|most| most < least) || least > MOST_WIDTH {
            return Err("the least width is above the greatest, or above 1000");
        }
        // English has no variants, which an ordinal may name in parentheses.
        let variant = modifiers.rfind("o(").filter(|_| modifiers.ends_with(')'));
        let modifiers = variant.map_or(modifiers, |start| &modifiers[..=start]);
        let (presentation, modifier) = match modifiers.strip_suffix(['a', 't', 'c', 'o']) {
            Some(first) if !first.is_empty() || modifiers != "a" => {
                (first, modifiers.chars().last())
            }
            _ => (modifiers, None),
        };
        Ok(Self { component, presentation, modifier, least, most })
    }

    /// The case in which a name is asked for, if one is.
    pub fn name_case(&self) -> Option<Case> {
        match self.presentation {
            "n" => Some(Case::Lower),
            "N" => Some(Case::Upper),
            "Nn" => Some(Case::Title),
            _ => None,
        }
    }

    /// The name is ASCII in lower case. One that is too long is cut to its usual three letters.
    pub fn write_name(&self, name: &str, out: &mut String) {
        let length = match self.most {
            Some(most) if most < name.len() => self.least.max(3).min(most),
            _ => name.len(),
        };
        self.pad(&self.name_case().unwrap_or(Case::Lower).apply(&name[..length]), out);
    }

    /// Writes the number of a component whose default has `default_digits`.
    pub fn write_number(
        &self,
        mut number: u64,
        default_digits: usize,
        out: &mut String,
    ) -> Result<(), Flaw> {
        let default = || Numbering::Digits(Digits::plain('0', default_digits));
        let mut numbering = Numbering::parse(self.presentation)?.unwrap_or_else(default);
        let mut year_digits = self.most;
        if let Numbering::Digits(digits) = &mut numbering {
            digits.mandatory = digits.mandatory.max(self.least);
            year_digits =
                year_digits.or((digits.signs > 1).then_some(digits.signs.max(self.least)));
        }
        if let ('Y', Some(digits @ ..19)) = (self.component, year_digits) {
            number %= 10_u64.pow(digits as u32);
        }
        let mut text = String::new();
        numbering.write(&number.to_string(), self.modifier == Some('o'), &mut text);
        self.pad(&text, out);
        Ok(())
    }

    /// Writes a second's fraction, which is cut and never rounded.
    pub fn write_fraction(&self, nanos: u32, out: &mut String) -> Result<(), Flaw> {
        let mut digits =
            Digits::parse(&reversed(self.presentation))?.unwrap_or(Digits::plain('0', 1));
        digits.mandatory = digits.mandatory.max(self.least);
        let most = self.most.or((digits.signs > 1).then_some(digits.signs)).unwrap_or(usize::MAX);
        let all = format!("{nanos:09}");
        let kept = &all[..most.max(digits.mandatory).min(all.len())];
        digits.write_fraction(kept.trim_end_matches('0'), out);
        Ok(())
    }

    fn pad(&self, text: &str, out: &mut String) {
        out.push_str(text);
        out.extend(std::iter::repeat_n(' ', self.least.saturating_sub(text.chars().count())));
    }
}

/// `None` for no bound.
fn parse_width(text: &str) -> Result<Option<usize>, Flaw> {
    match text.parse() {
        _ if text == "*" => Ok(None),
        Ok(width @ 1..) if !text.starts_with('+') => Ok(Some(width)),
        _ => Err("a width is a positive number or `*`"),
    }
}
