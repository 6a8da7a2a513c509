//! Choosing a file's encoding, and decoding it strictly.

use encoding_rs::{DecoderResult, EUC_JP, EUC_KR, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{
    charset::{Charset, Corrections},
    error::{Fault, Quoted},
    repair::Flaw,
};

const REMEDY: &str = "--encoding overrides a wrong declaration";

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

    /// The byte-order mark, and then `<?xml`, as this file would write them.
    pub fn declaration_start(self) -> (&'static [u8], &'static [u8]) {
        match self.encoding {
            Some(encoding) if encoding == UTF_16LE => (b"\xFF\xFE", b"<\0?\0x\0m\0l\0"),
            Some(encoding) if encoding == UTF_16BE => (b"\xFE\xFF", b"\0<\0?\0x\0m\0l"),
            _ => (b"\xEF\xBB\xBF", b"<?xml"),
        }
    }

    /// Reads `head` well enough for a declaration: one character a code unit, right only for ASCII.
    pub fn characters(self, head: &[u8]) -> impl Iterator<Item = char> {
        let big_endian = self.encoding == Some(UTF_16BE);
        head.chunks_exact(self.width()).map(move |unit| match *unit {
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
    /// The last byte that `inner` took.
    previous: u8,
    /// Bytes still to come of a JIS X 0212 character in EUC-JP.
    supplementary: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new(Charset::Web(UTF_8))
    }
}

impl Decoder {
    pub fn new(charset: Charset) -> Self {
        let encoding = match charset {
            Charset::Web(encoding) | Charset::Iso(encoding) | Charset::Corrected(encoding, _) => {
                encoding
            }
            Charset::Ascii => UTF_8,
            Charset::Utf16 => UTF_16LE,
        };
        let inner = encoding.new_decoder_without_bom_handling();
        Self { charset, inner, previous: 0, supplementary: 0 }
    }

    /// Appends the characters of `bytes` to `out`. It stops after invalid bytes, and then returns
    /// how many it has read with those. No bytes mark an end, after which it starts afresh.
    pub fn decode(&mut self, bytes: &[u8], out: &mut String) -> Option<usize> {
        if bytes.is_empty() {
            let stop = self.piece(bytes, self.corrections(), out);
            if stop.is_none() {
                *self = Self::new(self.charset);
            }
            return stop;
        }
        match self.charset {
            Charset::Ascii => {
                let valid = Encoding::ascii_valid_up_to(bytes);
                out.push_str(str::from_utf8(&bytes[..valid]).unwrap_or_default());
                (valid < bytes.len()).then_some(valid + 1)
            }
            Charset::Iso(_) => self.iso(bytes, out),
            Charset::Corrected(encoding, _) if encoding == EUC_JP => self.euc_jp(bytes, out),
            _ => self.piece(bytes, self.corrections(), out),
        }
    }

    pub fn undecodable(&self) -> Fault {
        let name = self.charset.name();
        Fault::malformed(format!(
            "the bytes here are not valid {name}; --encoding overrides a wrong or missing declaration"
        ))
        .of(Flaw::InvalidBytes)
    }

    fn corrections(&self) -> Corrections {
        match self.charset {
            Charset::Corrected(_, corrections) => corrections,
            _ => &[],
        }
    }

    fn iso(&mut self, bytes: &[u8], out: &mut String) -> Option<usize> {
        let is_control = |byte: &u8| (0x80..0xA0).contains(byte);
        if !bytes.iter().fold(false, |found, byte| found | is_control(byte)) {
            return self.run(bytes, out);
        }
        let mut at = 0;
        for piece in bytes.split_inclusive(is_control) {
            let control = piece.last().copied().filter(is_control);
            let plain = &piece[..piece.len() - usize::from(control.is_some())];
            if !plain.is_empty()
                && let Some(stop) = self.run(plain, out)
            {
                return Some(at + stop);
            }
            out.extend(control.map(char::from));
            at += piece.len();
        }
        None
    }

    /// JIS X 0212 has a full-width tilde of its own, which must not become a wave dash.
    fn euc_jp(&mut self, bytes: &[u8], out: &mut String) -> Option<usize> {
        const SHIFT: u8 = 0x8F;
        let mut at = 0;
        while at < bytes.len() {
            let rest = &bytes[at..];
            if rest[0] == SHIFT {
                self.supplementary = 3;
            }
            let (length, corrections) = match self.supplementary {
                0 => (memchr::memchr(SHIFT, rest).unwrap_or(rest.len()), self.corrections()),
                _ => (1, &[][..]),
            };
            self.supplementary = self.supplementary.saturating_sub(1);
            if let Some(stop) = self.piece(&rest[..length], corrections, out) {
                self.supplementary = 0;
                return Some(at + stop);
            }
            at += length;
        }
        None
    }

    fn piece(&mut self, bytes: &[u8], corrections: Corrections, out: &mut String) -> Option<usize> {
        let start = out.len();
        let stop = self.run(bytes, out);
        if !corrections.is_empty() {
            correct(out, start, corrections);
        }
        stop
    }

    fn run(&mut self, bytes: &[u8], out: &mut String) -> Option<usize> {
        let mut at = 0;
        loop {
            let rest = &bytes[at..];
            out.reserve(rest.len() + 16);
            let (result, read) =
                self.inner.decode_to_string_without_replacement(rest, out, bytes.is_empty());
            let last_two = match rest[..read] {
                [.., first, second] => [first, second],
                [second] => [self.previous, second],
                [] => [0, self.previous],
            };
            self.previous = last_two[1];
            at += read;
            match result {
                DecoderResult::InputEmpty => return None,
                DecoderResult::OutputFull => {}
                // KS X 1001 gained the postal mark after the web's table was made.
                DecoderResult::Malformed(2, 0)
                    if last_two == [0xA2, 0xE8] && self.inner.encoding() == EUC_KR =>
                {
                    out.push('\u{327E}');
                }
                DecoderResult::Malformed(..) => return Some(at),
            }
        }
    }
}

/// Corrects the characters of `text` from `start` on.
fn correct(text: &mut String, start: usize, corrections: Corrections) {
    let mut is_first_byte = [false; 256];
    for (wrong, _) in corrections {
        is_first_byte[usize::from(wrong.encode_utf8(&mut [0; 4]).as_bytes()[0])] = true;
    }
    let first = |text: &str| {
        let bytes = text.bytes().enumerate();
        bytes.filter(|&(_, byte)| is_first_byte[usize::from(byte)]).find_map(|(index, _)| {
            let found = text[index..].chars().next()?;
            Some((index, *corrections.iter().find(|(wrong, _)| *wrong == found)?))
        })
    };
    let Some((index, _)) = first(&text[start..]) else { return };
    let tail = text.split_off(start + index);
    let mut rest = tail.as_str();
    while let Some((index, (wrong, right))) = first(rest) {
        text.push_str(&rest[..index]);
        text.push(right);
        rest = &rest[index + wrong.len_utf8()..];
    }
    text.push_str(rest);
}
