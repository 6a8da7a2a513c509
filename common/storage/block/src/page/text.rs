//! A fragment's share of a segment's text: runs of bytes, with holes where other fragments' are.

use std::ops::Range;

use crate::{Damaged, Reader, append_start, put_varint};

const PAGE_BYTES: usize = 256 << 10;

/// Stored as the bytes, then varints (the run count, the hole before each run, each run's
/// length), then the number of bytes in 4 more.
#[derive(Debug)]
pub struct Text {
    bytes: Vec<u8>,
    /// In order, and never empty.
    runs: Vec<Run>,
}

/// Bytes of the segment that the page has.
#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    pub start: u32,
    pub end: u32,
    /// In the page's bytes.
    at: u32,
}

impl Text {
    #[inline]
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// The bytes between two offsets of the segment, which one of the page's runs holds.
    #[inline]
    pub fn bytes(&self, run: &Run, from: u32, to: u32) -> &[u8] {
        &self.bytes[(from - run.start + run.at) as usize..][..(to - from) as usize]
    }

    /// Appends what `bytes` gives.
    #[inline]
    pub fn append(&self, run: &Run, from: u32, to: u32, out: &mut Vec<u8>) {
        append_start(
            &self.bytes[(from - run.start + run.at) as usize..],
            (to - from) as usize,
            out,
        );
    }

    pub(super) fn parse(mut bytes: Vec<u8>) -> Result<Self, Damaged> {
        let (body, size) = bytes.split_last_chunk().ok_or("it is too short")?;
        let size = u32::from_le_bytes(*size) as usize;
        let mut reader = Reader::new(body.get(size..).ok_or("it is too short")?);
        let mut runs = vec![Run::default(); reader.count()?];
        for run in &mut runs {
            run.start = reader.small()?;
        }
        let (mut end, mut at) = (0_u64, 0_u64);
        for run in &mut runs {
            let (start, length) = (end + u64::from(run.start), u64::from(reader.small()?));
            end = start + length;
            *run = Run { start: start as u32, end: end as u32, at: at as u32 };
            at += length;
        }
        if runs.is_empty() || at != size as u64 || end > u32::MAX.into() {
            return Err("its runs do not fit its text".into());
        }
        bytes.truncate(size);
        Ok(Self { bytes, runs })
    }

    pub(super) fn weight(&self) -> usize {
        self.bytes.capacity() + size_of_val(&*self.runs)
    }
}

/// Collects one fragment's runs, and divides them into pages.
#[derive(Default)]
pub(crate) struct TextWriter {
    runs: Vec<Range<usize>>,
}

impl TextWriter {
    #[inline]
    pub fn push(&mut self, run: Range<usize>) {
        match self.runs.last_mut() {
            Some(last) if last.end == run.start => last.end = run.end,
            _ => self.runs.push(run),
        }
    }

    /// Each page's first offset and its content.
    pub fn pages(self, text: &[u8]) -> impl Iterator<Item = (u32, Vec<u8>)> {
        let total: usize = self.runs.iter().map(Range::len).sum();
        // Equal shares, since a small last page would compress badly.
        let share = total.div_ceil(total.div_ceil(PAGE_BYTES).max(1));
        let mut pending = self.runs;
        pending.reverse();
        std::iter::from_fn(move || {
            let (mut page, mut runs) = (Vec::with_capacity(share + 1024), Vec::new());
            while page.len() < share
                && let Some(run) = pending.pop()
            {
                let stop = run.end.min(run.start + share - page.len());
                pending.extend((stop < run.end).then_some(stop..run.end));
                page.extend_from_slice(&text[run.start..stop]);
                runs.push(run.start..stop);
            }
            let (first, size) = (runs.first()?.start as u32, page.len() as u32);
            put_varint(&mut page, runs.len() as u64);
            let mut end = 0;
            for run in &runs {
                put_varint(&mut page, (run.start - end) as u64);
                end = run.end;
            }
            runs.iter().for_each(|run| put_varint(&mut page, run.len() as u64));
            page.extend(size.to_le_bytes());
            Some((first, page))
        })
    }
}
