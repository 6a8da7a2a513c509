//! Parsers for the values of options.

use std::{fmt, str::FromStr, time::Duration};

const UNITS: [&str; 5] = ["", "KiB", "MiB", "GiB", "TiB"];

/// Bytes, written as `4096`, `512MiB`, `512M` or `1.5GB`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size(pub u64);

impl Size {
    pub fn in_memory(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write a size such as 4096, 64KiB or 512MiB";
        let (amount, unit) = quantity(text).ok_or(FORM)?;
        let power = unit.chars().next().and_then(|letter| "kmgt".find(letter));
        let factor = match (power, unit.get(1..)) {
            (None, _) if matches!(unit.as_str(), "" | "b") => 1.0,
            (Some(power), Some("" | "i" | "ib")) => 1024_f64.powi(power as i32 + 1),
            (Some(power), Some("b")) => 1000_f64.powi(power as i32 + 1),
            _ => return Err(FORM),
        };
        Ok(Self((amount * factor) as u64))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = if self.0 == 0 { 0 } else { (self.0.trailing_zeros() as usize / 10).min(4) };
        write!(formatter, "{}{}", self.0 >> (10 * power), UNITS[power])
    }
}

/// `500ms`, `2s`, `5m` or `1h`. A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    const FORM: &str = "write a time such as 500ms, 30s or 5m";
    const YEAR: f64 = 365.0 * 86_400.0;
    let (amount, unit) = quantity(text).ok_or(FORM)?;
    let seconds = amount
        * match unit.as_str() {
            "ms" => 0.001,
            "" | "s" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            _ => return Err(FORM),
        };
    if seconds <= 0.0 || seconds > YEAR {
        return Err("the time must be above zero, and at most a year");
    }
    Ok(Duration::from_secs_f64(seconds))
}

/// A number with no sign, and the unit after it in lower case.
fn quantity(text: &str) -> Option<(f64, String)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    Some((text[..text.len() - unit.len()].parse().ok()?, unit.trim().to_ascii_lowercase()))
}

pub fn positive<T: FromStr + Default + PartialOrd>(text: &str) -> Result<T, &'static str> {
    let number = text.trim().parse().ok().filter(|number| *number > T::default());
    number.ok_or("write a whole number of 1 or more")
}

pub fn pair(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, value)) if !name.is_empty() => Ok((name.into(), value.into())),
        _ => Err("write a name, `=` and a value"),
    }
}

/// `HOST:PORT`. With no host, it is loopback.
pub fn address(text: &str) -> Result<String, &'static str> {
    let text = text.strip_prefix("http://").unwrap_or(text);
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let port: u16 = port.parse().map_err(|_| "write HOST:PORT, with a port up to 65535")?;
    Ok(format!("{}:{port}", if host.is_empty() { "127.0.0.1" } else { host }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in
            [("0", 0), ("100B", 100), ("64k", 65_536), ("2 MiB", 2 << 20), ("1.5GB", 1_500_000_000)]
        {
            assert_eq!(text.parse(), Ok(Size(bytes)));
            assert_eq!(Size(bytes).to_string().parse(), Ok(Size(bytes)));
        }
        for text in ["", "MiB", "-1", "1,5M", "1x", "1Mbit", "1é", "1.2.3"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn durations() {
        for (text, millis) in [("250ms", 250), ("1.5", 1500), ("2s", 2000), ("1m", 60_000)] {
            assert_eq!(duration(text), Ok(Duration::from_millis(millis)));
        }
        for text in ["0", "-1s", "1d", "s", "99999999999999999999h"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn addresses() {
        for (text, whole) in [("7", "127.0.0.1:7"), (":7", "127.0.0.1:7"), ("[::1]:7", "[::1]:7")] {
            assert_eq!(address(text).unwrap(), whole);
        }
        assert!(address("localhost").is_err());
    }
}
