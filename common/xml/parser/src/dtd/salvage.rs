//! Reading what can be read of a broken DTD.

use super::reader::Reader;
use crate::{
    cursor::is_space,
    error::{ErrorKind, Fault},
    prolog::DOCTYPE,
};

/// After this many broken parts, the rest of a DTD is given up. Each may cost a look at all of it.
const MOST_BROKEN_PARTS: u64 = 100;
/// A comment that is any longer is taken for one that is never closed.
const LONGEST_COMMENT: usize = 64 << 10;
/// Enough to tell what kind of markup begins, and whether it is the root element.
const LOOK_AHEAD: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Reading {
    Strict,
    /// Broken declarations are skipped and counted.
    Salvage,
}

impl Reader<'_> {
    /// Counts the fault and gives `None` in its place, if the DTD is being salvaged.
    pub fn forgive<T>(&mut self, outcome: Result<T, Fault>) -> Result<Option<T>, Fault> {
        match outcome {
            Err(fault)
                if self.reading == Reading::Salvage && fault.kind() == ErrorKind::Malformed =>
            {
                self.dtd.broken_parts += 1;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Goes on at the next markup after a fault in the declaration that began at `start`, when
    /// `level` frames were interrupted.
    pub fn skip_broken(&mut self, fault: Fault, level: usize, start: usize) -> Result<(), Fault> {
        if self.dtd.broken_parts >= MOST_BROKEN_PARTS {
            return Err(fault);
        }
        self.forgive::<()>(Err(fault))?;
        while self.outer.len() > level {
            self.leave();
        }
        let text = self.frame.text.as_bytes();
        let from =
            text.len().min(if self.outer.len() == level { start + 1 } else { self.frame.at });
        let rest = &text[from..];
        let next = memchr::memchr_iter(b'<', rest)
            .find(|&index| matches!(rest.get(index + 1), Some(b'!' | b'?')))
            .or_else(|| memchr::memrchr(b']', rest).filter(|_| !self.is_external()));
        self.frame.at = from + next.unwrap_or(rest.len());
        if next.is_none() {
            self.frame.sections = 0;
        }
        Ok(())
    }
}

/// Where the document type declaration that `text` begins with seems to end, going by neither its
/// quotes nor its nesting. None if that takes more text to tell.
pub(crate) fn broken_doctype_length(text: &str, complete: bool) -> Option<usize> {
    let bytes = text.as_bytes();
    let has = |end: usize| (complete || end <= bytes.len()).then_some(());
    let after_space =
        |from: usize| from + bytes[from..].iter().take_while(|&&b| is_space(b)).count();
    let name_start = after_space(DOCTYPE.len().min(bytes.len()));
    has(name_start + LOOK_AHEAD)?;
    let name = bytes[name_start..].iter().take(LOOK_AHEAD - 2).take_while(|&&byte| in_name(byte));
    let name = &bytes[name_start..name_start + name.count()];

    let (mut in_subset, mut skips_comments, mut at) = (false, true, name_start);
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'[' => in_subset = true,
            b'>' if !in_subset || ends_subset(&bytes[..at]) => {
                let next = after_space(at + 1);
                has(next + "<!E".len())?;
                match bytes[next..] {
                    [b'<', b'!', b'A'..=b'Z', ..] => in_subset = true,
                    [] | [b'<', ..] => return Some(at + 1),
                    _ => {}
                }
            }
            b'<' => {
                has(at + name.len().max(2) + 2)?;
                let rest = &bytes[at + 1..];
                if starts_root(rest, name) && !matches!(last_mark(&bytes[..at]), b'"' | b'\'') {
                    return Some(at);
                }
                if skips_comments && rest.starts_with(b"!--") {
                    match memchr::memmem::find(&rest[..rest.len().min(LONGEST_COMMENT)], b"-->") {
                        Some(length) => at += length + "-->".len(),
                        None => skips_comments = has(at + 1 + LONGEST_COMMENT).map(|()| false)?,
                    }
                }
            }
            _ => {}
        }
        at += 1;
    }
    complete.then_some(bytes.len())
}

fn in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b':' | 0x80..)
}

fn starts_root(tag: &[u8], name: &[u8]) -> bool {
    let after = tag.strip_prefix(name).and_then(<[u8]>::first);
    !name.is_empty() && after.is_some_and(|&byte| is_space(byte) || matches!(byte, b'>' | b'/'))
}

/// Whether a `>` after this would close the internal subset, and not a CDATA section.
fn ends_subset(before: &[u8]) -> bool {
    last_mark(before) == b']' && !before.ends_with(b"]]")
}

/// The last byte that is not white space.
fn last_mark(bytes: &[u8]) -> u8 {
    bytes.iter().copied().rfind(|&byte| !is_space(byte)).unwrap_or(b' ')
}
