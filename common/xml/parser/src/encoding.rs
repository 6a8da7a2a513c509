//! Choosing a file's encoding, and decoding it strictly.

use encoding_rs::{
    BIG5, DecoderResult, EUC_KR, Encoding, GBK, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_874,
    WINDOWS_1252, WINDOWS_1254, X_USER_DEFINED,
};

use crate::error::{Fault, Quoted};

const REMEDY: &str = "--encoding overrides a wrong declaration";

/// An encoding as XML means it. encoding_rs follows the web, which reads several ISO and ASCII
/// labels as Windows code pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Charset {
    Web(&'static Encoding),
    /// The ISO 8859 part that this code page extends: bytes 0x80 to 0x9F are control characters.
    Iso(&'static Encoding),
    Ascii,
    /// UTF-16 in whichever byte order the file shows.
    Utf16,
}

impl Charset {
    pub fn named(label: &str) -> Option<Self> {
        if label.eq_ignore_ascii_case("utf-8") {
            return Some(Self::Web(UTF_8));
        }
        let label = label.trim().to_ascii_lowercase();
        Some(match label.as_str() {
            "us-ascii" | "ascii" | "ansi_x3.4-1968" | "iso646-us" => Self::Ascii,
            "utf-16" | "utf16" | "ucs-2" | "iso-10646-ucs-2" | "unicode" | "csunicode" => {
                Self::Utf16
            }
            "latin-1" => Self::Iso(WINDOWS_1252),
            "cp874" => Self::Web(WINDOWS_874),
            "cp932" | "windows-932" => Self::Web(SHIFT_JIS),
            "cp936" | "windows-936" => Self::Web(GBK),
            "cp949" => Self::Web(EUC_KR),
            "cp950" | "windows-950" => Self::Web(BIG5),
            _ => {
                let encoding = Encoding::for_label_no_replacement(label.as_bytes())
                    .filter(|&found| found != X_USER_DEFINED)?;
                let stands_in =
                    [(WINDOWS_1252, "1252"), (WINDOWS_1254, "1254"), (WINDOWS_874, "874")]
                        .iter()
                        .any(|&(page, number)| encoding == page && !label.ends_with(number));
                if stands_in { Self::Iso(encoding) } else { Self::Web(encoding) }
            }
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Web(encoding) => encoding.name(),
            Self::Iso(page) if page == WINDOWS_1252 => "ISO-8859-1",
            Self::Iso(page) if page == WINDOWS_1254 => "ISO-8859-9",
            Self::Iso(_) => "ISO-8859-11",
            Self::Ascii => "US-ASCII",
            Self::Utf16 => "UTF-16",
        }
    }

    fn is_utf16(self) -> bool {
        [Self::Utf16, Self::Web(UTF_16LE), Self::Web(UTF_16BE)].contains(&self)
    }
}

/// What a file's first bytes show.
#[derive(Clone, Copy)]
pub(crate) struct Signature {
    /// None for any encoding in which markup is ASCII.
    encoding: Option<&'static Encoding>,
    /// The length of the byte-order mark.
    pub mark: usize,
}

impl Signature {
    pub fn of(head: &[u8]) -> Result<Self, Fault> {
        let unsupported = |name| {
            Err(Fault::malformed(format!("{name} is not supported: save the file as UTF-8")))
        };
        let (encoding, mark) = match head {
            [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [b'<', 0, 0, 0, ..]
            | [0, 0, 0, b'<', ..] => {
                return unsupported("the encoding UTF-32");
            }
            [0x4C, 0x6F, 0xA7, 0x94, ..] => return unsupported("the encoding EBCDIC"),
            [0xEF, 0xBB, 0xBF, ..] => (Some(UTF_8), 3),
            [0xFF, 0xFE, ..] => (Some(UTF_16LE), 2),
            [0xFE, 0xFF, ..] => (Some(UTF_16BE), 2),
            [b'<' | b' ' | b'\t' | b'\r' | b'\n', 0, ..] => (Some(UTF_16LE), 0),
            [0, b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => (Some(UTF_16BE), 0),
            _ => (None, 0),
        };
        Ok(Self { encoding, mark })
    }

    /// The bytes that an ASCII character takes.
    pub fn width(self) -> usize {
        if self.encoding.is_none_or(|encoding| encoding == UTF_8) { 1 } else { 2 }
    }

    /// Reads `head` well enough for a declaration: one character a code unit, right only for ASCII.
    pub fn characters(self, head: &[u8]) -> impl Iterator<Item = char> {
        let big_endian = self.encoding == Some(UTF_16BE);
        head[self.mark..].chunks_exact(self.width()).map(move |unit| match *unit {
            [low] if low.is_ascii() => char::from(low),
            [low, 0] if low.is_ascii() && !big_endian => char::from(low),
            [0, low] if low.is_ascii() && big_endian => char::from(low),
            _ => char::REPLACEMENT_CHARACTER,
        })
    }

    /// Settles the encoding. `forced` replaces the declaration, but not what the bytes prove.
    pub fn choose(self, declared: Option<&str>, forced: Option<Charset>) -> Result<Charset, Fault> {
        let shown = self.encoding.map(Charset::Web);
        if let Some(forced) = forced {
            return match shown.unwrap_or(forced) {
                Charset::Utf16 => Err(Fault::malformed(
                    "--encoding says UTF-16, but the file does not begin as UTF-16",
                )),
                charset => Ok(charset),
            };
        }
        let Some(label) = declared else { return Ok(shown.unwrap_or(Charset::Web(UTF_8))) };
        let refuse = |problem: &str| {
            Err(Fault::malformed(format!(
                "the declared encoding is {}, {problem}; {REMEDY}",
                Quoted(label)
            )))
        };
        match (Charset::named(label), shown) {
            (None, _) => refuse("which is not supported"),
            (Some(named), None) if named.is_utf16() => refuse("but the file is not in UTF-16"),
            (Some(named), None) => Ok(named),
            (Some(named), Some(shown))
                if named == shown || (named == Charset::Utf16 && shown.is_utf16()) =>
            {
                Ok(shown)
            }
            (Some(_), Some(shown)) if self.mark > 0 => {
                refuse(&format!("but the byte-order mark says {}", shown.name()))
            }
            (Some(_), Some(shown)) => refuse(&format!("but the file is in {}", shown.name())),
        }
    }
}

pub(crate) struct Decoder {
    charset: Charset,
    inner: encoding_rs::Decoder,
}

impl Decoder {
    pub fn new(charset: Charset) -> Self {
        let encoding = match charset {
            Charset::Web(encoding) | Charset::Iso(encoding) => encoding,
            Charset::Ascii => UTF_8,
            Charset::Utf16 => UTF_16LE,
        };
        Self { charset, inner: encoding.new_decoder_without_bom_handling() }
    }

    /// Appends the characters of `bytes` to `out`. On a fault, `out` ends just before the bad byte.
    pub fn decode(&mut self, mut bytes: &[u8], last: bool, out: &mut String) -> Result<(), Fault> {
        match self.charset {
            Charset::Ascii => {
                let valid = Encoding::ascii_valid_up_to(bytes);
                self.run(&bytes[..valid], last, out)?;
                if valid < bytes.len() { Err(self.undecodable()) } else { Ok(()) }
            }
            Charset::Iso(_) => {
                let is_control = |byte: &u8| (0x80..0xA0).contains(byte);
                if bytes.iter().fold(false, |found, byte| found | is_control(byte)) {
                    while let Some(index) = bytes.iter().position(is_control) {
                        self.run(&bytes[..index], false, out)?;
                        out.push(char::from(bytes[index]));
                        bytes = &bytes[index + 1..];
                    }
                }
                self.run(bytes, last, out)
            }
            Charset::Web(_) | Charset::Utf16 => self.run(bytes, last, out),
        }
    }

    fn run(&mut self, mut bytes: &[u8], last: bool, out: &mut String) -> Result<(), Fault> {
        while last || !bytes.is_empty() {
            out.reserve(bytes.len() + 16);
            let (result, read) = self.inner.decode_to_string_without_replacement(bytes, out, last);
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => bytes = &bytes[read..],
                DecoderResult::Malformed(..) => return Err(self.undecodable()),
            }
        }
        Ok(())
    }

    fn undecodable(&self) -> Fault {
        let name = self.charset.name();
        Fault::malformed(format!(
            "the bytes here are not valid {name}; --encoding overrides a wrong or missing declaration"
        ))
    }
}
