//! The Unicode Collation Algorithm, with the parameters that its URIs may have.

use std::{cell::RefCell, cmp::Ordering, ops::Range, sync::Arc};

use icu_collator::{
    CollatorBorrowed, CollatorPreferences,
    options::{AlternateHandling, CaseLevel, CollatorOptions, MaxVariable, Strength},
    preferences::{CollationCaseFirst, CollationNumericOrdering},
};
use icu_locale_core::Locale;

use super::Anchor;
use crate::{Error, Result, Text, memory};

const URI: &str = "http://www.w3.org/2013/collation/UCA";

/// The most characters that one character is taken to equal in a search, as `ﬃ` equals three.
const MOST_EXPANSION: usize = 4;

pub struct Uca {
    uri: Text,
    collator: CollatorBorrowed<'static>,
    /// Sees only base letters, so that a search can tell an accent from a letter.
    letters: CollatorBorrowed<'static>,
    is_numeric: bool,
}

#[derive(Default)]
struct Settings {
    preferences: CollatorPreferences,
    options: CollatorOptions,
    is_blanked: bool,
    is_strict: bool,
}

impl Uca {
    /// `None` if the URI is not one of this family.
    pub fn named(uri: &str) -> Result<Option<Arc<Self>>> {
        thread_local! {
            /// A function's collation argument is resolved at every call.
            static LAST: RefCell<Option<Arc<Uca>>> = const { RefCell::new(None) };
        }
        let (URI, parameters) = uri.split_once('?').unwrap_or((uri, "")) else { return Ok(None) };
        LAST.with_borrow_mut(|last| {
            if last.as_ref().is_none_or(|last| last.uri != uri) {
                *last = Some(Arc::new(Self::new(uri, parameters)?));
            }
            Ok(last.clone())
        })
    }

    fn new(uri: &str, parameters: &str) -> Result<Self> {
        let mut settings = Settings::default();
        let mut unknown = None;
        for parameter in parameters.split(';').filter(|parameter| !parameter.is_empty()) {
            if parameter.split_once('=').and_then(|(key, value)| settings.set(key, value)).is_none()
            {
                unknown = Some(parameter);
            }
        }
        if let Some(parameter) = unknown.filter(|_| settings.is_strict) {
            return Err(Error::new("FOCH0002", format_args!("no collation has {parameter}")));
        }
        let Settings { preferences, mut options, is_blanked, .. } = settings;
        // The fourth level is all that shifted characters have, and blanked ones lack.
        if is_blanked && options.strength == Some(Strength::Quaternary) {
            options.strength = Some(Strength::Tertiary);
        }
        let mut primary = CollatorOptions::default();
        primary.strength = Some(Strength::Primary);
        primary.alternate_handling = Some(AlternateHandling::NonIgnorable);
        let build = |options| {
            CollatorBorrowed::try_new(preferences, options)
                .map_err(|cause| Error::new("FOCH0002", cause))
        };
        let collator = build(options)?;
        let is_numeric = collator.resolved_options().numeric == CollationNumericOrdering::True;
        Ok(Self { uri: uri.into(), collator, letters: build(primary)?, is_numeric })
    }

    pub fn uri(&self) -> &str {
        &self.uri
    }

    pub fn compare(&self, left: &str, right: &str) -> Ordering {
        self.collator.compare(left, right)
    }

    pub fn key(&self, text: &str) -> Vec<u8> {
        let mut key = Vec::new();
        let Ok(()) = self.collator.write_sort_key_to(text, &mut key);
        key
    }

    pub fn find(&self, text: &str, wanted: &str, anchor: Anchor) -> Result<Option<Range<usize>>> {
        let length = self.units(wanted)?.len();
        if length == 0 {
            return Ok(Some(0..0));
        }
        let units = self.units(text)?;
        let most = length * MOST_EXPANSION;
        let firsts = match anchor {
            Anchor::Start => 0..units.len().min(1),
            Anchor::Anywhere => 0..units.len(),
            Anchor::End => units.len().saturating_sub(most)..units.len(),
        };
        for first in firsts {
            let skipped = if anchor == Anchor::End { units.len() - 1 } else { first };
            for last in units.iter().take(first + most).skip(skipped) {
                memory::tick()?;
                let found = units[first].start..last.end;
                if self.compare(&text[found.clone()], wanted).is_eq() {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// The parts that a match cannot split: a character with its accents, or a number if digits
    /// compare by value. Those that the collation ignores are left out.
    fn units(&self, text: &str) -> Result<Vec<Range<usize>>> {
        memory::check(text.len() * size_of::<Range<usize>>())?;
        let mut units: Vec<Range<usize>> = Vec::new();
        let mut follows_digit = false;
        for (start, letter) in text.char_indices() {
            memory::tick()?;
            let end = start + letter.len_utf8();
            let is_digit = self.is_numeric && letter.is_numeric();
            let is_accent =
                !letter.is_ascii() && self.letters.compare(&text[start..end], "").is_eq();
            match units.last_mut() {
                Some(last) if is_accent || is_digit && follows_digit => last.end = end,
                _ => units.push(start..end),
            }
            follows_digit = is_digit;
        }
        units.retain(|unit| self.compare(&text[unit.clone()], "").is_ne());
        Ok(units)
    }
}

impl Settings {
    /// `None` if the parameter or its value is not supported.
    fn set(&mut self, key: &str, value: &str) -> Option<()> {
        let (options, preferences) = (&mut self.options, &mut self.preferences);
        match (key, value) {
            ("fallback", "yes" | "no") => self.is_strict = value == "no",
            ("lang", _) => {
                let mut own = CollatorPreferences::from(Locale::try_from_str(value).ok()?);
                own.case_first = preferences.case_first.or(own.case_first);
                own.numeric_ordering = preferences.numeric_ordering.or(own.numeric_ordering);
                *preferences = own;
            }
            ("strength", "primary" | "1") => options.strength = Some(Strength::Primary),
            ("strength", "secondary" | "2") => options.strength = Some(Strength::Secondary),
            ("strength", "tertiary" | "3") => options.strength = Some(Strength::Tertiary),
            ("strength", "quaternary" | "4") => options.strength = Some(Strength::Quaternary),
            ("strength", "identical" | "5") => options.strength = Some(Strength::Identical),
            ("maxVariable", "space") => options.max_variable = Some(MaxVariable::Space),
            ("maxVariable", "punct") => options.max_variable = Some(MaxVariable::Punctuation),
            ("maxVariable", "symbol") => options.max_variable = Some(MaxVariable::Symbol),
            ("maxVariable", "currency") => options.max_variable = Some(MaxVariable::Currency),
            ("alternate", "non-ignorable") => {
                options.alternate_handling = Some(AlternateHandling::NonIgnorable);
            }
            ("alternate", "shifted" | "blanked") => {
                options.alternate_handling = Some(AlternateHandling::Shifted);
                self.is_blanked = value == "blanked";
            }
            ("caseLevel", "yes") => options.case_level = Some(CaseLevel::On),
            ("caseLevel", "no") => options.case_level = Some(CaseLevel::Off),
            ("caseFirst", "upper") => preferences.case_first = Some(CollationCaseFirst::Upper),
            ("caseFirst", "lower") => preferences.case_first = Some(CollationCaseFirst::Lower),
            ("numeric", "yes") => {
                preferences.numeric_ordering = Some(CollationNumericOrdering::True)
            }
            ("numeric", "no") => {
                preferences.numeric_ordering = Some(CollationNumericOrdering::False)
            }
            // The collator always normalises, and takes the direction of accents from the language.
            ("normalization", "yes" | "no") | ("backwards", "no") => {}
            _ => return None,
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use crate::{Anchor, Collation};

    fn uca(parameters: &str) -> Collation {
        Collation::resolve(&format!("{}?{parameters}", super::URI), None).unwrap()
    }

    #[test]
    fn compares_and_makes_keys_alike() {
        for (parameters, left, right, sign) in [
            ("", "a", "B", -1),
            ("strength=primary", "Straße", "STRASSE", 0),
            ("strength=secondary", "é", "E", 1),
            ("lang=sv", "ä", "z", 1),
            ("lang=de", "ä", "z", -1),
            ("numeric=yes;lang=en", "a10", "a9", 1),
            ("caseFirst=upper", "a", "A", 1),
            ("alternate=blanked;strength=4", "a-b", "ab", 0),
            ("colour=red", "e\u{301}", "é", 0),
        ] {
            let collation = uca(parameters);
            assert_eq!(collation.compare(left, right) as i8, sign, "{parameters}");
            assert_eq!(collation.key(left).cmp(&collation.key(right)) as i8, sign, "{parameters}");
        }
        let strict = format!("{}?colour=red;fallback=no", super::URI);
        assert!(Collation::resolve(&strict, None).unwrap_err().is("FOCH0002"));
    }

    #[test]
    fn finds_whole_units() {
        for (parameters, text, wanted, anchor, found) in [
            ("strength=1", "Die Straße", "SS", Anchor::Anywhere, Some("ß")),
            ("", "cafe\u{301}s", "cafe", Anchor::Start, None),
            ("strength=1", "cafe\u{301}s", "cafe", Anchor::Start, Some("cafe\u{301}")),
            ("alternate=blanked", "a-b-c--", "-bc", Anchor::End, Some("b-c")),
            ("numeric=yes", "part 100", "part 10", Anchor::Anywhere, None),
            ("", "", "a", Anchor::End, None),
        ] {
            let range = uca(parameters).find(text, wanted, anchor).unwrap();
            assert_eq!(range.map(|range| &text[range]), found, "{text}");
        }
    }
}
