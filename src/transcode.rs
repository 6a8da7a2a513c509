//! A serialised result comes in UTF-8, and is printed in the encoding that the query declares.

use anyhow::{Result, anyhow};
use bytes::Bytes;
use encoding_rs::{Encoder, Encoding};

#[derive(Default)]
pub struct Transcoder {
    target: Option<Target>,
    /// The start of a character that the last piece split.
    carry: Vec<u8>,
}

enum Target {
    Utf16 {
        unit: fn(u16) -> [u8; 2],
        needs_mark: bool,
    },
    /// The first 256 code points, of which `encoding_rs` has only a variant.
    Latin1,
    Other(Box<Encoder>),
}

impl Transcoder {
    /// An empty name changes nothing.
    pub fn choose(&mut self, name: &str) -> Result<()> {
        self.target = Some(match name.to_ascii_lowercase().as_str() {
            "" | "utf-8" | "utf8" => return Ok(()),
            "utf-16" => Target::Utf16 { unit: u16::to_be_bytes, needs_mark: true },
            "utf-16be" => Target::Utf16 { unit: u16::to_be_bytes, needs_mark: false },
            "utf-16le" => Target::Utf16 { unit: u16::to_le_bytes, needs_mark: false },
            "iso-8859-1" | "latin1" => Target::Latin1,
            label => {
                let known = Encoding::for_label_no_replacement(label.as_bytes());
                let known = known.ok_or_else(|| anyhow!("cannot write the encoding {name:?}"))?;
                Target::Other(known.new_encoder().into())
            }
        });
        Ok(())
    }

    pub fn convert(&mut self, piece: Bytes) -> Bytes {
        let Some(target) = &mut self.target else { return piece };
        self.carry.extend_from_slice(&piece);
        let text = self.carry.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let data = target.encode(text);
        self.carry.drain(..text.len());
        data.into()
    }
}

impl Target {
    fn encode(&mut self, text: &str) -> Vec<u8> {
        match self {
            Self::Utf16 { unit, needs_mark } => {
                let adds_mark =
                    !text.is_empty() && std::mem::take(needs_mark) && !text.starts_with('\u{feff}');
                adds_mark
                    .then_some(0xfeff)
                    .into_iter()
                    .chain(text.encode_utf16())
                    .flat_map(*unit)
                    .collect()
            }
            Self::Latin1 => text.chars().flat_map(u8::try_from).collect(),
            Self::Other(encoder) => {
                let mut data = Vec::new();
                let mut rest = text.trim_start_matches('\u{feff}');
                while !rest.is_empty() {
                    data.reserve(rest.len() + 16);
                    rest = &rest[encoder.encode_from_utf8_to_vec(rest, &mut data, false).1..];
                }
                data
            }
        }
    }
}

#[test]
fn a_character_may_be_split_between_pieces() {
    let encodings: [(&str, &[u8]); 4] = [
        ("", "§a".as_bytes()),
        ("UTF-16", b"\xfe\xff\0\xa7\0a"),
        ("ISO-8859-1", b"\xa7a"),
        ("Shift_JIS", b"\x81\x98a"),
    ];
    for (name, expected) in encodings {
        let mut transcoder = Transcoder::default();
        transcoder.choose(name).unwrap();
        let pieces = "§a".bytes().flat_map(|byte| transcoder.convert(vec![byte].into()));
        assert_eq!(pieces.collect::<Vec<_>>(), expected, "{name}");
    }
}
