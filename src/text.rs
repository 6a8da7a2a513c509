//! Reads workloads, expressions and batches as editors save them: UTF-8 or UTF-16, with or without
//! a byte-order mark, and with any line ends.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read},
    path::Path,
};

use anyhow::{Context, Result, anyhow};

use crate::report::printable;

pub const NOT_UNICODE: &str = "the text is not UTF-8 or UTF-16; save it as UTF-8";

/// A whole file, with `\n` for its line ends. `-` is standard input.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    as_utf8(open(path)?)
        .and_then(|mut reader| reader.read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", name(path)))?;
    let text = String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.iter().filter(|&&byte| byte == b'\n').count() + 1;
        anyhow!("{}:{line}: {NOT_UNICODE}", name(path))
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if is_stdin(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", name(path)))?))
}

/// Drops a byte-order mark. UTF-8 then streams, and UTF-16 is read whole and converted.
pub fn as_utf8(source: Box<dyn Read + Send>) -> io::Result<Box<dyn BufRead>> {
    let mut reader = BufReader::new(source);
    let (unit, mark): (fn([u8; 2]) -> u16, _) = match reader.fill_buf()? {
        [0xff, 0xfe, ..] => (u16::from_le_bytes, 2),
        [0xfe, 0xff, ..] => (u16::from_be_bytes, 2),
        [1..=0x7f, 0, ..] => (u16::from_le_bytes, 0),
        [0, 1..=0x7f, ..] => (u16::from_be_bytes, 0),
        head => {
            let mark = if head.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
            reader.consume(mark);
            return Ok(Box::new(reader));
        }
    };
    reader.consume(mark);
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes)?;
    let (pairs, odd) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>() {
        Ok(text) if odd.is_empty() => Ok(Box::new(Cursor::new(text))),
        _ => Err(io::Error::new(io::ErrorKind::InvalidData, NOT_UNICODE)),
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The file's name in a message.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { printable(&path.to_string_lossy()) }
}
