//! Recognises compressed streams by their first bytes, and decodes them.

use std::{
    cell::Cell,
    io::{self, BufRead, BufReader, Read},
    rc::Rc,
};

use crate::{
    ratio::{Budget, Counted, Meter, explained},
    replay::Replay,
};

/// A stream can be made to decompress to itself.
const MOST_LAYERS: usize = 4;

#[derive(Clone, Copy)]
enum Format {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

/// Takes off every layer of compression, and says whether there was any.
pub fn decode<'a>(mut stream: Replay<'a>, budget: &Rc<Budget>) -> io::Result<(Replay<'a>, bool)> {
    for layer in 0..=MOST_LAYERS {
        let Some(format) = detect(stream.head()) else {
            return Ok((stream, layer > 0));
        };
        let taken = Rc::new(Cell::new(0));
        let counter = Rc::clone(&taken);
        let counted = Counted::new(stream, move |length| counter.set(counter.get() + length));
        let input = BufReader::with_capacity(32 << 10, counted);
        let members = Members { format, decoder: Some(Decoder::new(format, input)?) };
        stream = Replay::new(Meter::new(format.name(), taken, budget).around(members));
    }
    Err(explained(format!("it is compressed more than {MOST_LAYERS} times over")))
}

fn detect(head: &[u8]) -> Option<Format> {
    match head {
        [0x1f, 0x8b, ..] => Some(Format::Gzip),
        // The last byte starts the mark of a block, or of the end of the stream.
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Format::Bzip2),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Format::Xz),
        // A frame, or the skippable frame that parallel compressors write first.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Format::Zstd),
        _ => None,
    }
}

impl Format {
    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }
}

/// Decodes one member after another. Zeros may follow any of them, since tapes and some servers
/// pad a file to whole blocks.
struct Members<R: BufRead> {
    format: Format,
    /// Absent at the end of the input.
    decoder: Option<Decoder<R>>,
}

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let length = decoder.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            if let Some(mut input) = self.decoder.take().map(Decoder::into_input)
                && skip_zeros(&mut input)?
            {
                self.decoder = Some(Decoder::new(self.format, input)?);
            }
        }
        Ok(0)
    }
}

/// Says whether anything follows them.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}

/// Decodes one member, and reads nothing past it.
enum Decoder<R: BufRead> {
    Gzip(Box<flate2::bufread::GzDecoder<R>>),
    Bzip2(bzip2::bufread::BzDecoder<R>),
    Xz(liblzma::bufread::XzDecoder<R>),
    Zstd(zstd::Decoder<'static, R>),
}

impl<R: BufRead> Decoder<R> {
    fn new(format: Format, input: R) -> io::Result<Self> {
        Ok(match format {
            Format::Gzip => Self::Gzip(Box::new(flate2::bufread::GzDecoder::new(input))),
            Format::Bzip2 => Self::Bzip2(bzip2::bufread::BzDecoder::new(input)),
            Format::Xz => Self::Xz(liblzma::bufread::XzDecoder::new(input)),
            Format::Zstd => Self::Zstd(zstd::Decoder::with_buffer(input)?.single_frame()),
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(buffer),
            Self::Bzip2(decoder) => decoder.read(buffer),
            Self::Xz(decoder) => decoder.read(buffer),
            Self::Zstd(decoder) => decoder.read(buffer),
        }
    }

    fn into_input(self) -> R {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Bzip2(decoder) => decoder.into_inner(),
            Self::Xz(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
        }
    }
}
