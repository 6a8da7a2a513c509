//! Recognises compressed streams by their first bytes, and decodes them.

use std::{
    cell::Cell,
    io::{self, BufReader, Read},
    rc::Rc,
};

use crate::{
    ratio::{Budget, Counted, Metered, explained},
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
        let (decoder, name): (Box<dyn Read + 'a>, _) = match format {
            Format::Gzip => (Box::new(flate2::bufread::MultiGzDecoder::new(input)), "gzip"),
            Format::Bzip2 => (Box::new(bzip2::bufread::MultiBzDecoder::new(input)), "bzip2"),
            Format::Xz => (Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input)), "xz"),
            Format::Zstd => (Box::new(zstd::Decoder::with_buffer(input)?), "zstd"),
        };
        stream = Replay::new(Metered::new(decoder, name, taken, budget));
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
