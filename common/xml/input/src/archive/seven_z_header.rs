//! Finds how large a 7z archive's list of files is, before it is decompressed. The list is held
//! in memory, so it can be a bomb too, and the 7z reader has no limit for it alone.

use std::io::{self, Read, Seek, SeekFrom};

/// The marks of the header's parts.
const END: u8 = 0x00;
const PACK_INFO: u8 = 0x06;
const UNPACK_INFO: u8 = 0x07;
const SIZES: u8 = 0x09;
const CHECKSUMS: u8 = 0x0a;
const BLOCKS: u8 = 0x0b;
const UNPACK_SIZES: u8 = 0x0c;
const ENCODED_HEADER: u8 = 0x17;

/// The signature, the version and a checksum come before the header's place.
const PLACE_AT: u64 = 12;
const START_BYTES: u64 = 32;

pub fn size(mut file: impl Read + Seek) -> io::Result<u64> {
    file.seek(SeekFrom::Start(PLACE_AT))?;
    let offset = u64::from_le_bytes(array(&mut file)?);
    let size = u64::from_le_bytes(array(&mut file)?);
    let (start, length) = (offset.saturating_add(START_BYTES), file.seek(SeekFrom::End(0))?);
    // The place is written last, so an archive that was never finished has none.
    if size == 0 || start.saturating_add(size) > length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    file.seek(SeekFrom::Start(start))?;
    let mut header = Header(file.take(size));
    if header.byte()? != ENCODED_HEADER {
        return Ok(size);
    }
    header.skip_pack_info()?;
    header.largest_output()
}

/// Describes the one block that the real header is compressed in.
struct Header<R>(R);

impl<R: Read> Header<R> {
    fn skip_pack_info(&mut self) -> io::Result<()> {
        self.expect(PACK_INFO)?;
        self.number()?;
        self.expect(1)?;
        self.expect(SIZES)?;
        self.number()?;
        match self.byte()? {
            END => Ok(()),
            CHECKSUMS => {
                let is_given = self.byte()? != 0 || self.byte()? != 0;
                self.skip(if is_given { 4 } else { 0 })?;
                self.expect(END)
            }
            _ => Err(malformed()),
        }
    }

    /// The block is a chain of decoders, each with one input and one output.
    fn largest_output(&mut self) -> io::Result<u64> {
        const ID_LENGTH: u8 = 0x0f;
        const HAS_STREAM_COUNTS: u8 = 0x10;
        const HAS_PROPERTIES: u8 = 0x20;
        [UNPACK_INFO, BLOCKS, 1, 0].into_iter().try_for_each(|byte| self.expect(byte))?;
        let decoders = self.number()?;
        for _ in 0..decoders {
            let flags = self.byte()?;
            self.skip(u64::from(flags & ID_LENGTH))?;
            if flags & HAS_STREAM_COUNTS != 0 {
                self.expect(1)?;
                self.expect(1)?;
            }
            if flags & HAS_PROPERTIES != 0 {
                let length = self.number()?;
                self.skip(length)?;
            }
        }
        // Each link of the chain is a pair of numbers.
        for _ in 1..decoders {
            self.number()?;
            self.number()?;
        }
        self.expect(UNPACK_SIZES)?;
        (0..decoders).try_fold(0, |largest, _| Ok(self.number()?.max(largest)))
    }

    /// The first byte's leading ones count the bytes that follow, and its other bits are the highest.
    fn number(&mut self) -> io::Result<u64> {
        let first = self.byte()?;
        let (more, mut bytes) = (first.leading_ones() as usize, [0; 8]);
        self.0.read_exact(&mut bytes[..more])?;
        if let Some(highest) = bytes.get_mut(more) {
            *highest = first & (0x7f >> more);
        }
        Ok(u64::from_le_bytes(bytes))
    }

    fn byte(&mut self) -> io::Result<u8> {
        array(&mut self.0).map(|[byte]| byte)
    }

    fn expect(&mut self, byte: u8) -> io::Result<()> {
        if self.byte()? == byte { Ok(()) } else { Err(malformed()) }
    }

    fn skip(&mut self, length: u64) -> io::Result<()> {
        io::copy(&mut self.0.by_ref().take(length), &mut io::sink()).map(drop)
    }
}

fn array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn malformed() -> io::Error {
    io::Error::other("its header is malformed")
}
