//! The starts and ends of nodes, path after path.

use crate::{Damaged, OPEN, Reader, put_varint};

/// A node's bytes in its segment. `end` may be [`OPEN`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

/// Stored as varints: the row count; each start as its distance from the end before, wrapping;
/// each length, with 0 for an open node; and then the tags, if there are any.
#[derive(Debug, Default)]
pub struct Columns {
    pub spans: Vec<Span>,
    /// One a row, or none if all are 0: an element's namespace scope, or 1 for an ID attribute.
    pub tags: Vec<u32>,
}

impl Columns {
    pub(crate) fn encode(spans: &[Span], tags: &[u32]) -> Vec<u8> {
        let mut out = Vec::with_capacity(spans.len() * 4);
        put_varint(&mut out, spans.len() as u64);
        let length = |span: &Span| if span.end == OPEN { 0 } else { span.end - span.start };
        let mut before = 0;
        for span in spans {
            put_varint(&mut out, span.start.wrapping_sub(before).into());
            before = span.start + length(span);
        }
        spans.iter().for_each(|span| put_varint(&mut out, length(span).into()));
        if tags.iter().any(|&tag| tag != 0) {
            tags.iter().for_each(|&tag| put_varint(&mut out, tag.into()));
        }
        out
    }

    pub(super) fn parse(content: &[u8]) -> Result<Self, Damaged> {
        let mut reader = Reader::new(content);
        let mut spans = vec![Span::default(); reader.count()?];
        for span in &mut spans {
            span.start = reader.small()?;
        }
        let mut before = 0;
        for span in &mut spans {
            let length = reader.small()?;
            span.start = span.start.wrapping_add(before);
            before = span.start.wrapping_add(length);
            span.end = if length == 0 { OPEN } else { before };
            if span.start >= span.end {
                return Err("a node ends before it starts".into());
            }
        }
        let tagged = if reader.rest().is_empty() { 0 } else { spans.len() };
        let tags = (0..tagged).map(|_| reader.small()).collect::<Result<_, _>>()?;
        Ok(Self { spans, tags })
    }
}
