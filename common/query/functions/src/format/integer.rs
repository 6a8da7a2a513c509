//! `fn:format-integer`, whose ways of numbering also serve the parts of dates.

use kakera_model::{Result, Sequence};

use super::{
    Flaw, bad_picture,
    digits::Digits,
    english::{self, Case},
};
use crate::{Arguments, Context, strings::checked};

const LATIN: &str = "abcdefghijklmnopqrstuvwxyz";
const GREEK: &str = "αβγδεζηθικλμνξοπρστυφχψω";

pub enum Numbering {
    Digits(Digits),
    /// An alphabet in lower case, and whether it is written in upper case.
    Letters(&'static str, bool),
    Roman(Case),
    Words(Case),
}

pub fn format(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(value) = args.atomic(0) else { return Ok("".into()) };
    let picture = args.str(1);
    let (numbering, is_ordinal) =
        parse(picture).map_err(|flaw| bad_picture("FODF1310", picture, flaw))?;
    let text = value.to_text();
    let (sign, digits) = text.split_at(usize::from(text.starts_with('-')));
    let mut out = sign.to_owned();
    numbering.write(digits, is_ordinal, &mut out);
    checked(out)
}

/// Also says whether an ordinal is asked for.
fn parse(picture: &str) -> std::result::Result<(Numbering, bool), Flaw> {
    let (token, modifier) = picture.rsplit_once(';').unwrap_or((picture, ""));
    let kind = modifier.strip_suffix(['a', 't']).unwrap_or(modifier);
    let is_variant = |rest: &str| rest.len() > 2 && rest.starts_with('(') && rest.ends_with(')');
    let rest = kind.strip_prefix(['c', 'o']);
    if token.is_empty() {
        return Err("it has no format token");
    } else if !kind.is_empty() && !rest.is_some_and(|rest| rest.is_empty() || is_variant(rest)) {
        return Err("what follows the `;` is no format modifier");
    }
    let numbering = Numbering::parse(token)?.unwrap_or(Numbering::Digits(Digits::plain('0', 1)));
    Ok((numbering, kind.starts_with('o')))
}

impl Numbering {
    /// `None` if the token names no numbering that is known here.
    pub fn parse(token: &str) -> std::result::Result<Option<Self>, Flaw> {
        Ok(Some(match token {
            "a" | "A" => Self::Letters(LATIN, token == "A"),
            "α" | "Α" => Self::Letters(GREEK, token == "Α"),
            "i" => Self::Roman(Case::Lower),
            "I" => Self::Roman(Case::Upper),
            "w" => Self::Words(Case::Lower),
            "W" => Self::Words(Case::Upper),
            "Ww" => Self::Words(Case::Title),
            _ => return Ok(Digits::parse(token)?.map(Self::Digits)),
        }))
    }

    /// Writes a number that is given in ASCII digits. One out of the numbering's range stays so.
    pub fn write(&self, digits: &str, is_ordinal: bool, out: &mut String) {
        match (self, digits.parse()) {
            (Self::Letters(alphabet, is_upper), Ok(number @ 1..)) => {
                let text = letters(number, alphabet);
                return out.push_str(&if *is_upper { text.to_uppercase() } else { text });
            }
            (Self::Roman(case), Ok(number @ 1..5000)) => {
                return out.push_str(&case.apply(&roman(number)));
            }
            (Self::Words(case), Ok(number)) => {
                let spell = if is_ordinal { english::ordinal } else { english::cardinal };
                return out.push_str(&case.apply(&spell(number)));
            }
            (Self::Digits(pattern), _) => pattern.write(digits, out),
            _ => out.push_str(digits),
        }
        if is_ordinal {
            out.push_str(english::ordinal_suffix(digits));
        }
    }
}

/// Counts a, b, ..., z, aa, ab.
fn letters(number: u64, alphabet: &str) -> String {
    let Some(before) = number.checked_sub(1) else { return String::new() };
    let base = alphabet.chars().count() as u64;
    let mut text = letters(before / base, alphabet);
    text.extend(alphabet.chars().nth((before % base) as usize));
    text
}

fn roman(number: u64) -> String {
    const SHAPES: [&[usize]; 10] = [
        &[],
        &[0],
        &[0, 0],
        &[0, 0, 0],
        &[0, 1],
        &[1],
        &[1, 0],
        &[1, 0, 0],
        &[1, 0, 0, 0],
        &[0, 2],
    ];
    let mut text = "m".repeat(number as usize / 1000);
    for (unit, signs) in [(100, ['c', 'd', 'm']), (10, ['x', 'l', 'c']), (1, ['i', 'v', 'x'])] {
        text.extend(SHAPES[number as usize / unit % 10].iter().map(|&sign| signs[sign]));
    }
    text
}
