//! Numbers, months and days in English.

pub const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

const UNITS: &str = "zero one two three four five six seven eight nine ten eleven twelve thirteen \
                     fourteen fifteen sixteen seventeen eighteen nineteen";
const TENS: &str = "twenty thirty forty fifty sixty seventy eighty ninety";
const THOUSANDS: &str = "thousand million billion trillion quadrillion quintillion";

#[derive(Clone, Copy)]
pub enum Case {
    Lower,
    Upper,
    Title,
}

impl Case {
    /// The words are in lower case.
    pub fn apply(self, words: &str) -> String {
        let capitalized = |word: &str| match word {
            "and " => word.to_owned(),
            _ => word[..1].to_ascii_uppercase() + &word[1..],
        };
        match self {
            Self::Lower => words.to_owned(),
            Self::Upper => words.to_ascii_uppercase(),
            Self::Title => words.split_inclusive([' ', '-']).map(capitalized).collect(),
        }
    }
}

pub fn cardinal(number: u64) -> String {
    let word =
        |list: &'static str, index: u64| list.split(' ').nth(index as usize).unwrap_or_default();
    let (unit, name) = match number {
        0..20 => return word(UNITS, number).to_owned(),
        20..100 if number.is_multiple_of(10) => return word(TENS, number / 10 - 2).to_owned(),
        20..100 => return format!("{}-{}", word(TENS, number / 10 - 2), word(UNITS, number % 10)),
        100..1000 => (100, "hundred"),
        _ => (1000_u64.pow(number.ilog(1000)), word(THOUSANDS, u64::from(number.ilog(1000)) - 1)),
    };
    let count = cardinal(number / unit);
    match number % unit {
        0 => format!("{count} {name}"),
        rest @ ..100 => format!("{count} {name} and {}", cardinal(rest)),
        rest => format!("{count} {name} {}", cardinal(rest)),
    }
}

pub fn ordinal(number: u64) -> String {
    const ENDINGS: [(&str, &str); 8] = [
        ("one", "first"),
        ("two", "second"),
        ("three", "third"),
        ("five", "fifth"),
        ("eight", "eighth"),
        ("nine", "ninth"),
        ("twelve", "twelfth"),
        ("y", "ieth"),
    ];
    let words = cardinal(number);
    let irregular = ENDINGS.iter().find_map(|(old, new)| Some((words.strip_suffix(old)?, *new)));
    let (stem, ending) = irregular.unwrap_or((&words, "th"));
    [stem, ending].concat()
}

/// What follows an ordinal's ASCII digits.
pub fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}
