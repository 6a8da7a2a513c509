//! Numbers to and from text, as XPath 1.0 defines them.

use std::{fmt::Write, sync::LazyLock};

use regex_syntax::hir::{Class, ClassUnicode, Hir, HirKind};

use crate::is_space;

/// Every integer up to this one is a double.
const EXACT: u64 = 1 << 53;

/// The most digits that always fit a `u64`.
const DIGITS: usize = 19;

const POWERS_OF_TEN: [f64; DIGITS + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19,
];

/// `number()` of a string: the nearest double, or NaN. There is no plus sign and no exponent.
#[inline]
pub fn parse_number(text: &[u8]) -> f64 {
    match text.iter().position(|&byte| !is_space(byte)) {
        Some(start) if matches!(text[start], b'0'..=b'9' | b'.') => parse_unsigned(&text[start..]),
        Some(start) if text[start] == b'-' => -parse_unsigned(&text[start + 1..]),
        _ => f64::NAN,
    }
}

fn parse_unsigned(text: &[u8]) -> f64 {
    let mut mantissa = 0u64;
    let mut read_digits = |start: usize| {
        let mut end = start;
        while let Some(digit @ 0..=9) = text.get(end).map(|byte| byte.wrapping_sub(b'0')) {
            mantissa = mantissa.wrapping_mul(10).wrapping_add(digit.into());
            end += 1;
        }
        end - start
    };
    let whole = read_digits(0);
    let point = text.get(whole) == Some(&b'.');
    let decimals = if point { read_digits(whole + 1) } else { 0 };
    let (number, rest) = text.split_at(whole + usize::from(point) + decimals);
    if whole + decimals == 0 || !rest.iter().all(|&byte| is_space(byte)) {
        return f64::NAN;
    }
    if whole + decimals <= DIGITS && mantissa <= EXACT {
        // Both operands are exact, so the division's one rounding is the right one.
        return mantissa as f64 / POWERS_OF_TEN[decimals];
    }
    str::from_utf8(number).ok().and_then(|number| number.parse().ok()).unwrap_or(f64::NAN)
}

/// `string()` of a number: the fewest digits that read back as the same double, with no exponent.
pub fn write_number(value: f64, out: &mut String) {
    let integer = value as i64;
    // Writing to a string cannot fail.
    let _ = if integer as f64 == value && integer.unsigned_abs() <= EXACT {
        write!(out, "{integer}")
    } else if value.is_infinite() {
        out.write_str(if value > 0.0 { "Infinity" } else { "-Infinity" })
    } else {
        write!(out, "{value}")
    };
}

pub fn format_number(value: f64) -> String {
    let mut text = String::new();
    write_number(value, &mut text);
    text
}

/// The nearest integer, with halves going up. A zero keeps the sign of `value`.
#[inline]
pub fn round(value: f64) -> f64 {
    // Adding 0.5 first would itself round, wrongly, just below a half and above 2^52.
    let floor = value.floor();
    (if value - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(value)
}

/// The zero of a decimal digit's script, or `None` if it is no decimal digit.
pub fn digit_zero(letter: char) -> Option<char> {
    static ALL: LazyLock<ClassUnicode> =
        LazyLock::new(|| match regex_syntax::parse(r"\p{Nd}").map(Hir::into_kind) {
            Ok(HirKind::Class(Class::Unicode(class))) => class,
            _ => ClassUnicode::empty(),
        });
    if letter.is_ascii() {
        return letter.is_ascii_digit().then_some('0');
    }
    // Unicode keeps each script's digits together, from zero to nine.
    let range = ALL.iter().find(|range| (range.start()..=range.end()).contains(&letter))?;
    char::from_u32(u32::from(letter) - (u32::from(letter) - u32::from(range.start())) % 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_grammar_and_nothing_else() {
        let numbers =
            [("1", 1.0f64), (" \t-2.50\r\n", -2.5), (".5", 0.5), ("007.", 7.0), ("-0", -0.0)];
        for (text, value) in numbers {
            assert_eq!(parse_number(text.as_bytes()).to_bits(), value.to_bits(), "{text}");
        }
        let others = "| |.|-|-.|+1|- 1|--1|1e3|1 2|1.2.3|0x10|NaN|Infinity|\u{c}1|1\u{a0}|１";
        for text in others.split('|') {
            assert!(parse_number(text.as_bytes()).is_nan(), "{text}");
        }
    }

    #[test]
    fn rounds_decimals_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let mut text: String = (0..random.usize(1..26)).map(|_| random.digit(10)).collect();
            text.insert(random.usize(..=text.len()), '.');
            assert_eq!(parse_number(text.as_bytes()), text.parse::<f64>().unwrap(), "{text}");
        }
        assert_eq!(parse_number("9".repeat(400).as_bytes()), f64::INFINITY);
    }

    #[test]
    fn writes_without_an_exponent() {
        for (value, text) in [
            (-0.0, "0"),
            (-12.0, "-12"),
            (0.1 + 0.2, "0.30000000000000004"),
            (1e21, "1000000000000000000000"),
            (1.5e-7, "0.00000015"),
            (-f64::NAN, "NaN"),
            (f64::INFINITY, "Infinity"),
            (f64::NEG_INFINITY, "-Infinity"),
        ] {
            assert_eq!(format_number(value), text);
        }
    }

    #[test]
    fn reads_back_what_it_writes() {
        let mut random = fastrand::Rng::with_seed(2);
        for value in (0..5_000).map(|_| f64::from_bits(random.u64(..))).filter(|v| v.is_finite()) {
            assert_eq!(parse_number(format_number(value).as_bytes()), value);
        }
    }

    #[test]
    fn halves_round_up() {
        let odd = 4503599627370497.0;
        for (value, rounded) in [
            (2.5, 3.0f64),
            (-2.5, -2.0),
            (-0.5, -0.0),
            (0.49999999999999994, 0.0),
            (odd, odd),
            (f64::NEG_INFINITY, f64::NEG_INFINITY),
        ] {
            assert_eq!(round(value).to_bits(), rounded.to_bits(), "{value}");
        }
        assert!(round(f64::NAN).is_nan());
    }
}
