//! `matches()` and `replace()`, as XPath and XQuery Functions and Operators 3.1 defines them, but
//! without back-references: matching takes time in proportion to the text.

use std::borrow::Cow;

use regex::bytes::{Regex, RegexBuilder};

use crate::dialect::{Flags, rewrite};

#[derive(Debug, Clone)]
pub struct Pattern {
    regex: Regex,
    flags: Flags,
    matches_empty: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PatternError {
    #[error("unknown regular expression flag {0:?}; the flags are s, m, i, x and q")]
    Flag(char),
    #[error("bad regular expression, at its character {position}: {cause}")]
    Syntax { cause: &'static str, position: usize },
    #[error(
        "the regular expression is too large: the limits are {MOST_CHARACTERS} characters, \
         {} MiB compiled, and groups about {} deep",
        MOST_COMPILED_BYTES >> 20,
        MOST_NESTING / 4
    )]
    TooLarge,
    #[error("replace() cannot use a regular expression that matches the empty string")]
    MatchesEmpty,
    #[error("replace() may add at most {} MiB to a string", MOST_GROWTH >> 20)]
    Growth,
    #[error(
        "in a replacement, `$` needs a digit after it; write `\\$` and `\\\\` for `$` and `\\`"
    )]
    Replacement,
}

/// Nested replacements multiply, so a short query could otherwise fill memory.
const MOST_GROWTH: usize = 64 << 20;

const MOST_CHARACTERS: usize = 16_384;
const MOST_COMPILED_BYTES: usize = 16 << 20;
/// The regex crate compiles by recursion. It counts up to four levels for a repeated group.
const MOST_NESTING: u32 = 128;

enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

impl Pattern {
    pub fn new(pattern: &str, flags: &str) -> Result<Self, PatternError> {
        let flags = parse_flags(flags)?;
        if crate::length(pattern) > MOST_CHARACTERS {
            return Err(PatternError::TooLarge);
        }
        // What `rewrite` gives is well-formed, so only a limit can refuse it.
        let regex = RegexBuilder::new(&rewrite(pattern, flags)?)
            .size_limit(MOST_COMPILED_BYTES)
            .nest_limit(MOST_NESTING)
            .build()
            .map_err(|_| PatternError::TooLarge)?;
        Ok(Self { matches_empty: regex.is_match(b""), regex, flags })
    }

    pub fn is_match(&self, text: &str) -> bool {
        match self.haystack(text) {
            Cow::Borrowed(bytes) => self.regex.is_match(bytes),
            Cow::Owned(bytes) => self.regex.find(&bytes).is_some_and(|m| m.start() < text.len()),
        }
    }

    /// Replaces every match. The errors do not depend on `text`, and leave `out` as it was.
    pub fn replace(
        &self,
        text: &str,
        replacement: &str,
        out: &mut String,
    ) -> Result<(), PatternError> {
        if self.matches_empty {
            return Err(PatternError::MatchesEmpty);
        }
        let plain = self.flags.literal || !replacement.contains(['$', '\\']);
        let haystack = self.haystack(text);
        let (mut copied, most) = (0, out.len() + text.len() + MOST_GROWTH);
        let check =
            |out: &String| if out.len() > most { Err(PatternError::Growth) } else { Ok(()) };
        if plain {
            for found in self.regex.find_iter(&haystack).filter(|found| !found.is_empty()) {
                out.push_str(&text[copied..found.start()]);
                out.push_str(replacement);
                check(out)?;
                copied = found.end();
            }
        } else {
            let pieces = self.pieces(replacement)?;
            for groups in self.regex.captures_iter(&haystack) {
                let Some(found) = groups.get(0).filter(|found| !found.is_empty()) else { continue };
                out.push_str(&text[copied..found.start()]);
                for piece in &pieces {
                    out.push_str(match *piece {
                        Piece::Text(piece) => piece,
                        Piece::Group(group) => groups.get(group).map_or("", |g| &text[g.range()]),
                    });
                    check(out)?;
                }
                copied = found.end();
            }
        }
        out.push_str(&text[copied..]);
        Ok(())
    }

    /// The parts between the matches.
    pub fn split<'a, E: From<PatternError>>(
        &self,
        text: &'a str,
        mut part: impl FnMut(&'a str) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.matches_empty {
            return Err(PatternError::MatchesEmpty.into());
        }
        let mut from = 0;
        for found in self.regex.find_iter(&self.haystack(text)).filter(|found| !found.is_empty()) {
            part(&text[from..found.start()])?;
            from = found.end();
        }
        if text.is_empty() { Ok(()) } else { part(&text[from..]) }
    }

    /// For XPath a final line feed starts no new line, and for the regex crate it does. A byte
    /// that is not UTF-8, which no pattern can consume, keeps `$` from matching there.
    fn haystack<'a>(&self, text: &'a str) -> Cow<'a, [u8]> {
        if self.flags.multi_line && text.ends_with('\n') {
            Cow::Owned([text.as_bytes(), &[0xFF]].concat())
        } else {
            Cow::Borrowed(text.as_bytes())
        }
    }

    fn pieces<'a>(&self, mut rest: &'a str) -> Result<Vec<Piece<'a>>, PatternError> {
        let mut pieces = Vec::new();
        while let Some(at) = rest.find(['$', '\\']) {
            pieces.push(Piece::Text(&rest[..at]));
            let (piece, used) = match &rest.as_bytes()[at..] {
                [b'\\', b'\\' | b'$', ..] => (Piece::Text(&rest[at + 1..at + 2]), 1),
                [b'$', digits @ ..] if digits.first().is_some_and(u8::is_ascii_digit) => {
                    self.group(digits)
                }
                _ => return Err(PatternError::Replacement),
            };
            pieces.push(piece);
            rest = &rest[at + 1 + used..];
        }
        pieces.push(Piece::Text(rest));
        Ok(pieces)
    }

    /// Reads as many digits as name a group, or a number below ten. Also says how many that is.
    fn group(&self, digits: &[u8]) -> (Piece<'static>, usize) {
        let highest = (self.regex.captures_len() - 1).max(9);
        let (mut group, mut used) = (0, 0);
        for digit in digits.iter().take_while(|byte| byte.is_ascii_digit()) {
            let longer = group * 10 + usize::from(digit - b'0');
            if longer > highest {
                break;
            }
            (group, used) = (longer, used + 1);
        }
        (Piece::Group(group), used)
    }
}

fn parse_flags(letters: &str) -> Result<Flags, PatternError> {
    let mut flags = Flags::default();
    for letter in letters.chars() {
        match letter {
            's' => flags.dot_matches_all = true,
            'm' => flags.multi_line = true,
            'i' => flags.ignore_case = true,
            'x' => flags.ignore_space = true,
            'q' => flags.literal = true,
            _ => return Err(PatternError::Flag(letter)),
        }
    }
    Ok(flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replace(text: &str, pattern: &str, with: &str, flags: &str) -> Result<String, PatternError> {
        let mut out = String::new();
        Pattern::new(pattern, flags)?.replace(text, with, &mut out).map(|()| out)
    }

    #[test]
    fn matches_by_xpath_rules() {
        // A pattern, its flags, a text that matches and one that does not.
        for (pattern, flags, yes, no) in [
            ("^a.c$", "", "aéc", "a\rc"),
            ("^a.c$", "s", "a\nc", "abc\n"),
            ("^b$", "m", "a\nb\nc", "a\rb"),
            ("^$", "m", "a\n\nb", "a\nb\n"),
            (r"\n^", "m", "a\né", "a\n"),
            (r"\n$", "m", "a\n\n", "a\n"),
            ("[^k]é", "i", "xÉ", "Ké"),
            (r"[\p{Lu}]", "i", "A", "a"),
            (r"a \ s b [ ] c{1, 2}", "x", "a b c", "a bc"),
            ("a.(", "qi", "A.(", "ab("),
            (r"^\i\c*$", "", "_a-1:é", "1a"),
            (r"^\w\d\s$", "", "+٣\t", "_1 "),
            (r"\s", "", " ", "\u{a0}"),
            ("^[a-z-[aeiou-[e]]]+$", "", "bed", "bad"),
            ("[^a-c-[x]]", "", "y", "xa"),
            ("^[-a&&~+-]+$", "", "-&~+", "b"),
            (r"^\p{IsHiragana}\P{IsGreek}\p{Sc}$", "", "かa$", "かα$"),
            ("^(?:ab){2,}?#$", "", "abab#", "ab#"),
        ] {
            let compiled = Pattern::new(pattern, flags).unwrap();
            assert!(compiled.is_match(yes) && !compiled.is_match(no), "{pattern}");
        }
    }

    #[test]
    fn replaces_with_groups_and_escapes() {
        for (text, pattern, with, flags, expected) in [
            ("banana", "an", "é", "", "bééa"),
            ("banana", "a.*?a", "<$0>", "", "b<ana>na"),
            ("ab", "(a)|(b)", "[$1|$2|$3]", "", "[a||][|b|]"),
            ("a", "(a)", r"$12\$\\$01", "", r"a2$\a"),
            ("a.b", ".", "$1\\", "q", "a$1\\b"),
            ("a \nb \n", r"\s+$", "", "m", "a\nb\n"),
        ] {
            assert_eq!(replace(text, pattern, with, flags).unwrap(), expected);
        }
        assert_eq!(replace("a", "b*", "", ""), Err(PatternError::MatchesEmpty));
        for bad in ["$", "$x", "\\", "\\n"] {
            assert_eq!(replace("", "a", bad, ""), Err(PatternError::Replacement));
        }
    }

    #[test]
    fn refuses_what_xpath_or_the_limits_do() {
        let bad =
            r"( ) [ ] [] [^] [b-a] [a-\d] [a-[b]c] *a a** a{2,1} a{,1} a{ (?=a) \ \b \y \p{X}";
        for pattern in bad.split(' ') {
            let error = Pattern::new(pattern, "").unwrap_err();
            assert!(matches!(error, PatternError::Syntax { .. }), "{pattern}");
        }
        assert_eq!(
            Pattern::new(r"(a)\1", "").unwrap_err().to_string(),
            "bad regular expression, at its character 5: back-references are not supported"
        );
        assert_eq!(Pattern::new("a", "g").unwrap_err(), PatternError::Flag('g'));
        let nested = |depth| "(a|b".repeat(depth) + &")*".repeat(depth);
        assert!(Pattern::new(&nested(30), "").is_ok());
        for pattern in [nested(2_000), "(a{9999}){9999}".to_owned(), "a".repeat(20_000)] {
            assert_eq!(Pattern::new(&pattern, "").unwrap_err(), PatternError::TooLarge);
        }
    }

    #[test]
    fn whatever_passes_the_grammar_compiles() {
        let pieces: Vec<_> =
            r"a é - [ [^ ] -[ ( ) | * ? {2} ^ $ . \s \- & ~ #".split(' ').collect();
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..5_000 {
            let pattern: String = (0..6).map(|_| *random.choice(&pieces).unwrap()).collect();
            let flags = random.choice(["", "m", "ix"]).unwrap();
            let outcome = replace("aé-\n&\n", &pattern, "$1", flags);
            assert_ne!(outcome, Err(PatternError::TooLarge), "{pattern}");
        }
    }
}
