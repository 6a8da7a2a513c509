//! XPath's numbers, strings and patterns. A function that takes `out` appends to it.

mod backtrack;
mod dialect;
mod number;
mod pattern;
mod string;
mod translation;

pub use number::{digit_zero, format_number, parse_number, round, write_number};
pub use pattern::{Groups, Pattern, PatternError};
pub use string::{lang_matches, length, normalize_space, substring, tokens};
pub use translation::Translation;

/// XML's four whitespace characters. Written without branches, so that loops over it vectorise.
#[inline]
fn is_space(byte: u8) -> bool {
    (byte == b' ') | (byte == b'\t') | (byte == b'\n') | (byte == b'\r')
}
