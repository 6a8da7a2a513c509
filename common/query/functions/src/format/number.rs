//! `fn:format-number`.

use std::sync::LazyLock;

use kakera_model::{
    Arithmetic, Atomic, AtomicType, Decimal, Error, Result, Rounding, Sequence, calculate, quoted,
};

use super::{
    Flaw, bad_picture,
    digits::{Digits, Sign},
};
use crate::{Arguments, Context, DecimalFormat, StaticContext, qnames::expand, strings::checked};

/// The half of a picture that serves positive numbers, or the one for negative numbers.
struct Picture<'a> {
    format: &'a DecimalFormat,
    prefix: &'a str,
    suffix: &'a str,
    /// 100 for a percentage, 1000 for a per-mille, and otherwise 1.
    factor: i64,
    whole: Digits,
    fraction: Digits,
    exponent: Option<Digits>,
    /// How many digits a mantissa has before its point.
    scaling: usize,
}

pub fn format(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let format = named_format(context.statics(), args.optional_str(2))?;
    let text = args.str(1);
    let parse =
        |half| Picture::parse(half, format).map_err(|flaw| bad_picture("FODF1310", text, flaw));
    let (positive, negative) = match text.split_once(format.pattern_separator) {
        Some((positive, negative)) => (parse(positive)?, Some(parse(negative)?)),
        None => (parse(text)?, None),
    };
    let Some(value) = args.atomic(0).filter(|value| !value.is_nan()) else {
        return Ok(format.nan.as_str().into());
    };
    let is_negative = value.to_f64().is_some_and(f64::is_sign_negative);
    let mut out = String::new();
    out.extend((is_negative && negative.is_none()).then_some(format.minus_sign));
    let picture = negative.filter(|_| is_negative).unwrap_or(positive);
    let factor = if is_negative { -picture.factor } else { picture.factor };
    picture.write(&calculate(Arithmetic::Multiply, value, &factor.into())?, &mut out)?;
    checked(out)
}

fn named_format<'a>(statics: &'a StaticContext, name: Option<&str>) -> Result<&'a DecimalFormat> {
    static DEFAULT: LazyLock<DecimalFormat> = LazyLock::new(DecimalFormat::default);
    let find = |name| {
        statics.decimal_formats.iter().find(|(own, _)| *own == name).map(|(_, format)| format)
    };
    let Some(name) = name else { return Ok(find(None).unwrap_or(&DEFAULT)) };
    let found = expand(name, &statics.bindings).and_then(|name| find(Some(name)));
    found.ok_or_else(|| {
        Error::new("FODF1280", format!("there is no decimal format {}", quoted(name)))
    })
}

impl<'a> Picture<'a> {
    fn parse(text: &'a str, format: &'a DecimalFormat) -> std::result::Result<Self, Flaw> {
        let is_active =
            |letter| sign(letter, format).is_some() || letter == format.decimal_separator;
        let rest = text.trim_start_matches(|letter| !is_active(letter));
        let body = rest.trim_end_matches(|letter| !is_active(letter));
        let (mantissa, exponent) = match body.split_once(format.exponent_separator) {
            Some((mantissa, exponent)) => (mantissa, Some(digits(exponent.chars(), format)?)),
            None => (body, None),
        };
        let (whole, fraction) =
            mantissa.split_once(format.decimal_separator).unwrap_or((mantissa, ""));
        let mut marks =
            text.chars().filter(|letter| [format.percent, format.per_mille].contains(letter));
        let factor = marks.next().map_or(1, |mark| if mark == format.percent { 100 } else { 1000 });
        let whole = digits(whole.chars(), format)?;
        let fraction = Digits { is_regular: false, ..digits(fraction.chars().rev(), format)? };
        if text.contains(format.pattern_separator) {
            return Err("it has more than two parts");
        } else if whole.signs + fraction.signs == 0 {
            return Err("it has no digit");
        } else if marks.next().is_some() || factor > 1 && exponent.is_some() {
            return Err("it may have only one percent sign, per-mille sign or exponent");
        } else if exponent
            .as_ref()
            .is_some_and(|own| own.signs > own.mandatory || !own.separators.is_empty())
        {
            return Err("an exponent has only mandatory digits");
        }
        let (prefix, suffix) = (&text[..text.len() - rest.len()], &rest[body.len()..]);
        let scaling = whole.mandatory;
        Ok(Self { format, prefix, suffix, factor, whole, fraction, exponent, scaling }
            .with_a_digit())
    }

    /// Makes sure that at least one digit is written.
    fn with_a_digit(mut self) -> Self {
        if self.whole.mandatory == 0 {
            let has_exponent = self.exponent.is_some();
            if has_exponent && self.fraction.signs == 0 {
                self.fraction = Digits::plain(self.format.zero_digit, 1);
            }
            if self.fraction.signs == 0 || has_exponent && self.whole.signs > 0 {
                self.whole.mandatory = 1;
            } else {
                self.fraction.mandatory = self.fraction.mandatory.max(1);
            }
        }
        self
    }

    /// The value is not negative.
    fn write(&self, value: &Atomic, out: &mut String) -> Result<()> {
        out.push_str(self.prefix);
        // Only an infinity fails to become a decimal.
        match value.cast(AtomicType::Decimal, &[]) {
            Ok(Atomic::Decimal(value)) => self.write_finite(&value, out)?,
            _ => out.push_str(&self.format.infinity),
        }
        out.push_str(self.suffix);
        Ok(())
    }

    fn write_finite(&self, value: &Decimal, out: &mut String) -> Result<()> {
        let has_exponent = self.exponent.is_some() && !value.is_zero();
        let power = if has_exponent { magnitude(value) - self.scaling as i64 } else { 0 };
        let mantissa = value
            .shifted(-power)
            .ok_or_else(|| Error::new("FOAR0002", "the mantissa is too large"))?;
        let text = mantissa.round(self.fraction.signs as i64, Rounding::HalfEven).to_string();
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        self.whole.write(whole.trim_start_matches('0'), out);
        if !fraction.is_empty() || self.fraction.mandatory > 0 {
            out.push(self.format.decimal_separator);
            self.fraction.write_fraction(fraction, out);
        }
        if let Some(exponent) = &self.exponent {
            out.push(self.format.exponent_separator);
            out.extend((power < 0).then_some(self.format.minus_sign));
            exponent.write(&power.abs().to_string(), out);
        }
        Ok(())
    }
}

/// The least power of ten that is greater than a positive value.
fn magnitude(value: &Decimal) -> i64 {
    let significant = value.to_string().replace('.', "").trim_start_matches('0').len();
    significant as i64 - i64::from(value.places())
}

fn sign(letter: char, format: &DecimalFormat) -> Option<Sign> {
    match u32::from(letter).checked_sub(format.zero_digit.into()) {
        Some(0..10) => Some(Sign::Mandatory(format.zero_digit)),
        _ if letter == format.digit => Some(Sign::Optional),
        _ => (letter == format.grouping_separator).then_some(Sign::Separator(letter)),
    }
}

fn digits(
    letters: impl Iterator<Item = char>,
    format: &DecimalFormat,
) -> std::result::Result<Digits, Flaw> {
    let signs: Option<Vec<_>> = letters.map(|letter| sign(letter, format)).collect();
    Digits::new(&signs.ok_or("a stray character stands among the digits")?, format.zero_digit)
}
