//! Splits a query into tokens.
//!
//! Whether `div` or `*` is an operator depends on what comes before it, which the parser knows.
//! So here they are only a name and a star.

use crate::Comparison;

#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    /// In bytes from the start of the query.
    pub offset: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `name` or `prefix:name`.
    Name,
    /// `prefix:*`.
    PrefixedStar,
    Variable,
    Number,
    /// With its quotes.
    Literal,
    Compare(Comparison),
    Star,
    Plus,
    Minus,
    Bar,
    Slash,
    DoubleSlash,
    Dot,
    DoubleDot,
    DoubleColon,
    At,
    Comma,
    OpenParenthesis,
    CloseParenthesis,
    OpenBracket,
    CloseBracket,
    /// Text that starts no token of XPath 1.0.
    Invalid,
    End,
}

impl<'a> Token<'a> {
    /// The first token at or after `offset`.
    pub fn read(query: &'a str, offset: usize) -> Self {
        let rest = query[offset..].trim_start_matches([' ', '\t', '\n', '\r']);
        let (kind, length) = classify(rest);
        Self { kind, text: &rest[..length], offset: query.len() - rest.len() }
    }

    pub fn end(&self) -> usize {
        self.offset + self.text.len()
    }
}

fn classify(text: &str) -> (Kind, usize) {
    let Some(first) = text.chars().next() else { return (Kind::End, 0) };
    match text.as_bytes() {
        // No valid query has these pairs, and errors are clearer with them whole.
        [b'|', b'|', ..]
        | [b'&', b'&', ..]
        | [b'=', b'=' | b'>', ..]
        | [b'<', b'<' | b'>', ..]
        | [b'>', b'>', ..]
        | [b'(' | b'*', b':', ..] => (Kind::Invalid, 2),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Kind::Number, number_length(text)),
        [b'"' | b'\'', ..] => match text[1..].find(first) {
            Some(inside) => (Kind::Literal, inside + 2),
            None => (Kind::Invalid, 1),
        },
        [b'$', ..] => match qualified_name_length(&text[1..]) {
            0 => (Kind::Invalid, 1),
            name => (Kind::Variable, name + 1),
        },
        [b'/', b'/', ..] => (Kind::DoubleSlash, 2),
        [b'.', b'.', ..] => (Kind::DoubleDot, 2),
        [b':', b':', ..] => (Kind::DoubleColon, 2),
        [b'!', b'=', ..] => (Kind::Compare(Comparison::NotEqual), 2),
        [b'<', b'=', ..] => (Kind::Compare(Comparison::LessOrEqual), 2),
        [b'>', b'=', ..] => (Kind::Compare(Comparison::GreaterOrEqual), 2),
        _ if starts_name(first) => match name_length(text) {
            prefix if text[prefix..].starts_with(":*") => (Kind::PrefixedStar, prefix + 2),
            _ => (Kind::Name, qualified_name_length(text)),
        },
        _ => (punctuation(first), first.len_utf8()),
    }
}

fn punctuation(character: char) -> Kind {
    match character {
        '=' => Kind::Compare(Comparison::Equal),
        '<' => Kind::Compare(Comparison::Less),
        '>' => Kind::Compare(Comparison::Greater),
        '*' => Kind::Star,
        '+' => Kind::Plus,
        '-' => Kind::Minus,
        '|' => Kind::Bar,
        '/' => Kind::Slash,
        '.' => Kind::Dot,
        '@' => Kind::At,
        ',' => Kind::Comma,
        '(' => Kind::OpenParenthesis,
        ')' => Kind::CloseParenthesis,
        '[' => Kind::OpenBracket,
        ']' => Kind::CloseBracket,
        _ => Kind::Invalid,
    }
}

fn number_length(text: &str) -> usize {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let whole = digits(text);
    whole + text[whole..].strip_prefix('.').map_or(0, |decimals| 1 + digits(decimals))
}

fn qualified_name_length(text: &str) -> usize {
    let first = name_length(text);
    match text[first..].strip_prefix(':').map(name_length) {
        Some(second) if first > 0 && second > 0 => first + 1 + second,
        _ => first,
    }
}

fn name_length(text: &str) -> usize {
    if !text.starts_with(starts_name) {
        return 0;
    }
    text.find(|character| !continues_name(character)).unwrap_or(text.len())
}

/// Names are those of XML 1.0, fifth edition, without the colon.
fn starts_name(character: char) -> bool {
    matches!(character,
        'a'..='z' | 'A'..='Z' | '_' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}'
        | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

fn continues_name(character: char) -> bool {
    starts_name(character)
        || matches!(character,
            '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}
