//! What `declare decimal-format` says.

use kakera_model::{Error, Result, quoted};
use kakera_values::digit_zero;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DecimalFormat {
    pub decimal_separator: char,
    pub exponent_separator: char,
    pub grouping_separator: char,
    pub minus_sign: char,
    pub percent: char,
    pub per_mille: char,
    pub zero_digit: char,
    pub digit: char,
    pub pattern_separator: char,
    pub infinity: String,
    pub nan: String,
}

impl Default for DecimalFormat {
    fn default() -> Self {
        Self {
            decimal_separator: '.',
            exponent_separator: 'e',
            grouping_separator: ',',
            minus_sign: '-',
            percent: '%',
            per_mille: '\u{2030}',
            zero_digit: '0',
            digit: '#',
            pattern_separator: ';',
            infinity: "Infinity".into(),
            nan: "NaN".into(),
        }
    }
}

impl DecimalFormat {
    /// Sets a property by the name that a prolog gives it.
    pub fn set(&mut self, property: &str, value: &str) -> Result<()> {
        let invalid = || Error::new("XQST0097", format!("{property} cannot be {}", quoted(value)));
        let character = || value.parse::<char>().map_err(|_| invalid());
        match property {
            "decimal-separator" => self.decimal_separator = character()?,
            "exponent-separator" => self.exponent_separator = character()?,
            "grouping-separator" => self.grouping_separator = character()?,
            "minus-sign" => self.minus_sign = character()?,
            "percent" => self.percent = character()?,
            "per-mille" => self.per_mille = character()?,
            "zero-digit" => {
                let zero = character()?;
                self.zero_digit =
                    digit_zero(zero).filter(|own| *own == zero).ok_or_else(invalid)?;
            }
            "digit" => self.digit = character()?,
            "pattern-separator" => self.pattern_separator = character()?,
            "infinity" => self.infinity = value.into(),
            "NaN" => self.nan = value.into(),
            _ => return Err(invalid()),
        }
        Ok(())
    }

    /// Fails if two of the characters that a picture can hold are the same.
    pub fn check(&self) -> Result<()> {
        let mut characters: Vec<_> = (self.zero_digit..).take(10).collect();
        characters.extend([self.decimal_separator, self.exponent_separator, self.digit]);
        characters.extend([self.grouping_separator, self.pattern_separator]);
        characters.extend([self.percent, self.per_mille]);
        characters.sort_unstable();
        match characters.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::new("XQST0098", format!("{:?} has two meanings", pair[0]))),
            None => Ok(()),
        }
    }
}
