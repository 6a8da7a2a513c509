//! Rewrites an XPath regular expression in the regex crate's dialect.
//!
//! The two look alike and differ in detail: `\w`, `\s`, `.`, class subtraction, and what ignoring
//! case applies to. So the pattern is checked against XPath's grammar, and every part spelt out.

use std::ops::RangeInclusive;

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

use crate::{PatternError, is_space};

#[derive(Debug, Clone, Copy, Default)]
pub struct Flags {
    pub dot_matches_all: bool,
    pub multi_line: bool,
    pub ignore_case: bool,
    pub ignore_space: bool,
    pub literal: bool,
    /// Whether it is XQuery's pattern, which may have back-references or be too large for an
    /// automaton.
    pub is_full: bool,
}

pub struct Rewritten {
    pub text: String,
    /// What each capturing group of `text` stands for.
    pub captures: Vec<Capture>,
    /// For each of the pattern's groups, the number of the one around it, or 0.
    pub parents: Vec<usize>,
}

/// With the number of one of the pattern's groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Capture {
    Group(usize),
    /// The crate has no back-references, so a group that matches anything holds the place.
    Reference(usize),
}

const SPACE: &str = r" \t\n\r";
const NOT_WORD: &str = r"\p{P}\p{Z}\p{C}";
const NAME_START: &str = concat!(
    r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F",
    r"\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\x{10000}-\x{EFFFF}",
);
const NAME_REST: &str = r"\-.0-9\xB7\u0300-\u036F\u203F\u2040";
const CATEGORIES: &str = "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po \
                          Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";

/// No later character has a case, and folding a range visits each of its characters.
const LAST_CASED: char = '\u{1FFFF}';

pub fn rewrite(pattern: &str, flags: Flags) -> Result<Rewritten, PatternError> {
    let mut rewriter = Rewriter { rest: pattern, pattern, flags, ..Rewriter::default() };
    if flags.literal {
        pattern.chars().for_each(|character| rewriter.character(character));
    } else if let Err(cause) = rewriter.branches() {
        let position = pattern[..pattern.len() - rewriter.rest.len()].chars().count();
        return Err(PatternError::Syntax { cause, position });
    }
    Ok(Rewritten { text: rewriter.out, captures: rewriter.captures, parents: rewriter.parents })
}

#[derive(Default)]
struct Rewriter<'a> {
    pattern: &'a str,
    rest: &'a str,
    flags: Flags,
    /// How many `[` are open.
    classes: usize,
    /// For each open `(`, the innermost capturing group that it is or is in, or 0.
    open: Vec<usize>,
    captures: Vec<Capture>,
    parents: Vec<usize>,
    out: String,
}

enum Atom {
    Character(char),
    /// A class, in a form that stands alone or inside another.
    Class(String),
}

type Outcome<T = ()> = Result<T, &'static str>;

impl Rewriter<'_> {
    fn next(&mut self) -> Option<char> {
        if self.flags.ignore_space && self.classes == 0 {
            self.rest = &self.rest[self.rest.bytes().take_while(|&byte| is_space(byte)).count()..];
        }
        let mut characters = self.rest.chars();
        let next = characters.next();
        self.rest = characters.as_str();
        next
    }

    fn take(&mut self, wanted: char) -> bool {
        let before = self.rest;
        let found = self.next() == Some(wanted);
        if !found {
            self.rest = before;
        }
        found
    }

    /// Reads up to a `}`, and drops it.
    fn braced(&mut self) -> Outcome<String> {
        let mut inside = String::new();
        loop {
            match self.next().ok_or("a `{` is not closed")? {
                '}' => return Ok(inside),
                character => inside.push(character),
            }
        }
    }

    fn branches(&mut self) -> Outcome {
        let mut repeatable = false;
        while let Some(character) = self.next() {
            match character {
                '?' | '*' | '+' | '{' if !repeatable => return Err("there is nothing to repeat"),
                '?' | '*' | '+' | '{' => self.quantifier(character)?,
                '(' => self.group()?,
                ')' => {
                    self.open.pop().ok_or("this `)` closes no group")?;
                    self.out.push(')');
                }
                '|' => self.out.push('|'),
                '[' => self.class()?,
                ']' | '}' => return Err("a `]` or `}` that stands for itself needs a backslash"),
                '.' if self.flags.dot_matches_all => self.out.push_str("(?s:.)"),
                '.' => self.out.push_str(r"[^\n\r]"),
                '^' | '$' => self.anchor(character),
                '\\' if self.flags.is_full
                    && let Some(digit) = self.digit(1..=9) =>
                {
                    self.reference(digit)?;
                }
                '\\' => match self.escape()? {
                    Atom::Character(character) => self.character(character),
                    Atom::Class(class) => self.out.push_str(&class),
                },
                _ => self.character(character),
            }
            repeatable = !matches!(character, '?' | '*' | '+' | '{' | '(' | '|');
        }
        if self.open.is_empty() { Ok(()) } else { Err("a `(` is not closed") }
    }

    fn group(&mut self) -> Outcome {
        self.out.push('(');
        let parent = self.open.last().copied().unwrap_or(0);
        if self.take('?') {
            if !self.take(':') {
                return Err("XPath has `(?:`, but no look-around, named groups or inline flags");
            }
            self.out.push_str("?:");
            self.open.push(parent);
        } else {
            self.parents.push(parent);
            self.open.push(self.parents.len());
            self.captures.push(Capture::Group(self.parents.len()));
        }
        Ok(())
    }

    /// Reads a digit, if one of these comes next.
    fn digit(&mut self, allowed: RangeInclusive<usize>) -> Option<usize> {
        allowed.into_iter().find(|&digit| self.take(char::from(b'0' + digit as u8)))
    }

    /// A further digit is part of the number if so many groups have been opened.
    fn reference(&mut self, mut group: usize) -> Outcome {
        while let Some(most) = self.parents.len().checked_sub(group * 10)
            && let Some(digit) = self.digit(0..=most.min(9))
        {
            group = group * 10 + digit;
        }
        if group > self.parents.len() || self.open.contains(&group) {
            return Err("a back-reference must follow the end of its group");
        }
        self.captures.push(Capture::Reference(group));
        self.out.push_str("((?s:.*))");
        Ok(())
    }

    fn anchor(&mut self, anchor: char) {
        let leads = self.pattern.len() - self.rest.len() == 1;
        self.out.push_str(match (anchor, self.flags.multi_line) {
            ('^', false) => r"(?:\A)",
            (_, false) => r"(?:\z)",
            ('^', true) if leads => "(?m:^)",
            // One of `\b` and `\B` holds everywhere but before the byte that `Pattern` puts after
            // a final line feed.
            ('^', true) => r"(?m:^(?:\b|\B))",
            (_, true) => "(?m:$)",
        });
    }

    fn quantifier(&mut self, first: char) -> Outcome {
        self.out.push(first);
        if first == '{' {
            let bounds = self.braced()?;
            let count = |digits: &str| {
                let count = digits.parse::<u32>().ok().filter(|_| !digits.starts_with('+'));
                count.ok_or("a count is written {2}, {2,} or {2,5}")
            };
            let (least, most) = bounds.split_once(',').unwrap_or((&bounds, ""));
            let least = count(least)?;
            if !most.is_empty() && count(most)? < least {
                return Err("the count's bounds are out of order");
            }
            self.out.push_str(&bounds);
            self.out.push('}');
        }
        if self.take('?') {
            self.out.push('?');
        }
        Ok(())
    }

    /// `[a-z-[aeiou]]` becomes `[[a-z]--[[aeiou]]]`: a `^` must apply before the subtraction.
    fn class(&mut self) -> Outcome {
        loop {
            self.classes += 1;
            let opening = if self.take('^') { "[[^" } else { "[[" };
            self.out.push_str(opening);
            self.members()?;
            self.out.push(']');
            let Some(rest) = self.rest.strip_prefix("-[") else { break };
            self.rest = rest;
            self.out.push_str("--");
        }
        while self.classes > 0 {
            if !self.take(']') {
                return Err("a subtraction must end its class");
            }
            self.classes -= 1;
            self.out.push(']');
        }
        Ok(())
    }

    fn members(&mut self) -> Outcome {
        loop {
            match self.member()? {
                Atom::Class(class) => self.out.push_str(&class),
                Atom::Character(first) => {
                    let last = self.range_end()?.unwrap_or(first);
                    if last < first {
                        return Err("the range is out of order");
                    }
                    self.range(first, last);
                }
            }
            if self.rest.starts_with(']') || self.rest.starts_with("-[") {
                return Ok(());
            }
        }
    }

    fn range_end(&mut self) -> Outcome<Option<char>> {
        if ["-]", "-[", "--["].iter().any(|end| self.rest.starts_with(end)) || !self.take('-') {
            return Ok(None);
        }
        match self.member()? {
            Atom::Character(last) => Ok(Some(last)),
            Atom::Class(_) => Err("a range must end in one character"),
        }
    }

    fn member(&mut self) -> Outcome<Atom> {
        match self.next().ok_or("a `[` is not closed")? {
            '\\' => self.escape(),
            '[' => Err("a `[` inside a class needs a backslash"),
            ']' => Err("the class is empty"),
            character => Ok(Atom::Character(character)),
        }
    }

    fn escape(&mut self) -> Outcome<Atom> {
        let letter = self.next().ok_or("nothing follows the backslash")?;
        let (members, negated) = match letter {
            'n' => return Ok(Atom::Character('\n')),
            'r' => return Ok(Atom::Character('\r')),
            't' => return Ok(Atom::Character('\t')),
            _ if r"\|.?*+(){}-[]^$".contains(letter) => return Ok(Atom::Character(letter)),
            's' | 'S' => (SPACE.to_owned(), letter == 'S'),
            'd' | 'D' => (r"\p{Nd}".to_owned(), letter == 'D'),
            'w' | 'W' => (NOT_WORD.to_owned(), letter == 'w'),
            'i' | 'I' => (NAME_START.to_owned(), letter == 'I'),
            'c' | 'C' => ([NAME_START, NAME_REST].concat(), letter == 'C'),
            'p' | 'P' => (self.property()?, letter == 'P'),
            '1'..='9' if self.flags.is_full => {
                return Err("a class cannot hold a back-reference");
            }
            '1'..='9' => return Err("back-references are not supported"),
            'b' | 'B' => return Err("XPath has no word boundary; use `(^|\\W)` or `(\\W|$)`"),
            _ => return Err("XPath has no such escape"),
        };
        Ok(Atom::Class(format!("[{}{members}]", if negated { "^" } else { "" })))
    }

    fn property(&mut self) -> Outcome<String> {
        if !self.take('{') {
            return Err("a property is written `\\p{Lu}`");
        }
        let name = self.braced()?;
        if CATEGORIES.split(' ').any(|category| category == name) {
            return Ok(format!(r"\p{{gc={name}}}"));
        }
        match name.as_str() {
            // No string has a surrogate.
            "IsHighSurrogates" | "IsHighPrivateUseSurrogates" | "IsLowSurrogates" => {
                return Ok(r"\P{Any}".to_owned());
            }
            // XPath 1.0 queries have only the first of its three ranges.
            "IsPrivateUse" if self.flags.is_full => return Ok(r"\p{gc=Co}".to_owned()),
            _ => {}
        }
        let block = name.strip_prefix("Is").and_then(block);
        let (first, last) = block.ok_or("there is no such Unicode category or block")?;
        Ok(format!(r"\x{{{first:X}}}-\x{{{last:X}}}"))
    }

    fn character(&mut self, character: char) {
        self.out.push('[');
        self.range(character, character);
        self.out.push(']');
    }

    /// Case is folded here, because the crate's own flag would fold `\p{Lu}` too.
    fn range(&mut self, first: char, last: char) {
        let mut class = ClassUnicode::empty();
        if self.flags.ignore_case && first <= LAST_CASED {
            class.push(ClassUnicodeRange::new(first, last.min(LAST_CASED)));
            class.case_fold_simple();
        }
        class.push(ClassUnicodeRange::new(first, last));
        for range in class.iter() {
            let (first, last) = (u32::from(range.start()), u32::from(range.end()));
            self.out.push_str(&format!(r"\x{{{first:X}}}-\x{{{last:X}}}"));
        }
    }
}

/// The bounds of the Unicode block with this name, written without spaces.
fn block(name: &str) -> Option<(u32, u32)> {
    // XML Schema 1.0 knows these by older names.
    let name = match name {
        "Greek" => "GreekandCoptic",
        "CombiningMarksforSymbols" => "CombiningDiacriticalMarksforSymbols",
        "CyrillicSupplementary" => "CyrillicSupplement",
        "PrivateUse" => "PrivateUseArea",
        name => name,
    };
    let mut point = 0;
    while point <= u32::from(char::MAX) {
        match char::from_u32(point).and_then(unicode_blocks::find_unicode_block) {
            Some(block) if block.name().chars().filter(|&c| c != ' ').eq(name.chars()) => {
                return Some((block.start(), block.end()));
            }
            Some(block) => point = block.end() + 1,
            // Blocks start at multiples of 16.
            None => point += 16,
        }
    }
    None
}
