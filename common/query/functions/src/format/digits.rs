//! Patterns of digits and grouping separators, such as `#,##0`.

use kakera_values::digit_zero;

use super::Flaw;

#[derive(Clone, Copy)]
pub enum Sign {
    /// With the zero of its script.
    Mandatory(char),
    Optional,
    Separator(char),
}

/// It is read and written toward the point, so a fraction's is reversed.
#[derive(Clone)]
pub struct Digits {
    pub zero: char,
    pub mandatory: usize,
    /// Mandatory and optional.
    pub signs: usize,
    /// Each with the number of digits between it and the point, nearest first.
    pub separators: Vec<(usize, char)>,
    /// Whether the first separator repeats without end.
    pub is_regular: bool,
}

impl Digits {
    pub fn plain(zero: char, mandatory: usize) -> Self {
        Self { zero, mandatory, signs: mandatory, separators: Vec::new(), is_regular: false }
    }

    /// Reads a token of `fn:format-integer`, or gives `None` if it has no digit.
    pub fn parse(token: &str) -> Result<Option<Self>, Flaw> {
        let sign = |letter: char| match digit_zero(letter) {
            Some(zero) => Ok(Sign::Mandatory(zero)),
            None if letter == '#' => Ok(Sign::Optional),
            None if letter.is_alphanumeric() => Err("a letter cannot separate digits"),
            None => Ok(Sign::Separator(letter)),
        };
        if !token.chars().any(|letter| digit_zero(letter).is_some()) {
            return Ok(None);
        }
        match &token.chars().map(sign).collect::<Result<Vec<_>, _>>()?[..] {
            [Sign::Separator(_), ..] => Err("a separator must stand between digits"),
            signs => Self::new(signs, '0').map(Some),
        }
    }

    /// `zero` serves if no digit is mandatory.
    pub fn new(signs: &[Sign], zero: char) -> Result<Self, Flaw> {
        let mut digits = Self::plain(zero, 0);
        for sign in signs.iter().rev() {
            match *sign {
                Sign::Mandatory(_) if digits.signs > digits.mandatory => {
                    return Err("an optional digit is nearer the point than a mandatory one");
                }
                Sign::Mandatory(zero) if digits.mandatory > 0 && zero != digits.zero => {
                    return Err("the digits are of different scripts");
                }
                Sign::Mandatory(zero) => {
                    digits.zero = zero;
                    digits.mandatory += 1;
                    digits.signs += 1;
                }
                Sign::Optional => digits.signs += 1,
                Sign::Separator(_)
                    if digits.separators.last().map_or(0, |last| last.0) == digits.signs =>
                {
                    return Err("a separator must stand between digits");
                }
                Sign::Separator(mark) => digits.separators.push((digits.signs, mark)),
            }
        }
        digits.is_regular = digits.separators.first().is_some_and(|&(size, mark)| {
            (1..).zip(&digits.separators).all(|(group, own)| *own == (group * size, mark))
                && digits.signs <= (digits.separators.len() + 1) * size
        });
        Ok(digits)
    }

    /// Writes ASCII digits in the pattern's script, padded and grouped.
    pub fn write(&self, ascii: &str, out: &mut String) {
        let padding = std::iter::repeat_n(b'0', self.mandatory.saturating_sub(ascii.len()));
        let places = (0..self.mandatory.max(ascii.len())).rev();
        for (digit, following) in padding.chain(ascii.bytes()).zip(places) {
            out.extend(char::from_u32(u32::from(self.zero) + u32::from(digit - b'0')));
            out.extend(self.separator(following));
        }
    }

    /// Writes the digits after a point, by a pattern that was read from its end.
    pub fn write_fraction(&self, ascii: &str, out: &mut String) {
        let mut mirrored = String::new();
        self.write(&reversed(ascii), &mut mirrored);
        out.extend(mirrored.chars().rev());
    }

    fn separator(&self, following: usize) -> Option<char> {
        let &(size, mark) = self.separators.first()?;
        if self.is_regular {
            return (following > 0 && following.is_multiple_of(size)).then_some(mark);
        }
        let index = self.separators.binary_search_by_key(&following, |own| own.0).ok()?;
        Some(self.separators[index].1)
    }
}

pub fn reversed(text: &str) -> String {
    text.chars().rev().collect()
}
