//! Seeded generators of test data. Each streams its document, in constant memory.

mod attributes;
mod pen;
mod records;
pub mod shapes;
mod vocabulary;
mod xmark;

use std::{
    fmt,
    io::{self, Write},
};

use clap::ValueEnum;

use self::pen::Pen;

/// A kind of generated data, with its queries.
#[derive(Clone, Copy, ValueEnum)]
pub enum Set {
    /// An auction site, shaped as XMark's; about 120 MB at scale 1
    Xmark,
    /// A bibliography: many flat records; about 20 MB at scale 1
    Records,
    /// Map data: everything is in attributes; about 20 MB at scale 1
    Attributes,
}

impl Set {
    /// Writes the document, and returns its size in bytes.
    pub fn generate(self, scale: f64, seed: u64, out: impl Write) -> io::Result<u64> {
        let mut out = Counted { out, bytes: 0 };
        let mut pen = Pen::new(&mut out, seed);
        writeln!(pen.out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        match self {
            Set::Xmark => xmark::write(&mut pen, scale)?,
            Set::Records => records::write(&mut pen, scale)?,
            Set::Attributes => attributes::write(&mut pen, scale)?,
        }
        pen.out.flush()?;
        drop(pen);
        Ok(out.bytes)
    }

    pub fn queries(self) -> &'static str {
        match self {
            Set::Xmark => include_str!("../queries/xmark.tsv"),
            Set::Records => include_str!("../queries/records.tsv"),
            Set::Attributes => include_str!("../queries/attributes.tsv"),
        }
    }

    pub fn workload(self) -> Option<&'static str> {
        matches!(self, Set::Xmark).then_some(include_str!("../queries/xmark-workload.tsv"))
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

struct Counted<W> {
    out: W,
    bytes: u64,
}

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.out.write(data).inspect(|&count| self.bytes += count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// How many there are at `scale` of something that has `count` at scale 1.
fn scaled(count: u64, scale: f64) -> u64 {
    ((count as f64 * scale).round() as u64).max(1)
}
