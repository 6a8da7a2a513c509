//! Puts a segment together again from its blocks, so that it can be changed or cut another way.

use std::sync::Arc;

use kakera_guide::Guide;

use crate::{
    BlockId, Damaged, OPEN, RawSegment, Scopes, SegmentRecord,
    page::{Columns, Content, HEAD, Head, Page, Text},
    segment::RawNode,
};

const MISFIT: &str = "a segment's blocks do not add up to it";

/// `stored` gives a page of one of the record's blocks, by the block's ID and the page's number.
pub fn join<'a>(
    record: &SegmentRecord,
    guide: &Guide,
    stored: impl Fn(BlockId, u32) -> Option<&'a [u8]>,
) -> Result<RawSegment, Damaged> {
    let mut segment = RawSegment {
        text: join_text(record, &stored)?,
        inherited: record.inherited,
        closes: record.closes.clone(),
        documents: record.documents.clone(),
        ..RawSegment::default()
    };
    for block in &record.blocks {
        let page = |number| decode(block.id, number, &stored);
        let head = Head::from_page(page(HEAD)?)?;
        if head.scopes_page != 0 {
            segment.scopes = Arc::unwrap_or_clone(Scopes::from_page(page(head.scopes_page)?)?);
        }
        let mut columns: Vec<_> = head.paths.iter().zip(&head.columns).collect();
        columns.sort_by_key(|(_, column)| column.page);
        for group in columns.chunk_by(|left, right| left.1.page == right.1.page) {
            let rows = Columns::from_page(page(group[0].1.page)?)?;
            for &(&path, column) in group {
                let spans = column.rows_in(&rows.spans, column.first)?;
                segment.nodes.extend(spans.iter().enumerate().map(|(row, span)| {
                    let tag = rows.tags.get(column.first as usize + row).copied().unwrap_or(0);
                    RawNode { path, start: span.start, end: span.end, tag }
                }));
            }
        }
    }
    // The columns are sorted runs, which the stable sort merges.
    segment.nodes.sort_by_key(|node| node.start);
    let fits = |node: &RawNode| {
        (node.path as usize) < guide.size()
            && node.start < record.length
            && (node.end <= record.length || node.end == OPEN)
    };
    if !segment.nodes.iter().all(fits) {
        return Err(MISFIT.into());
    }
    Ok(segment)
}

/// As [`join`], for the text alone.
pub fn join_text<'a>(
    record: &SegmentRecord,
    stored: impl Fn(BlockId, u32) -> Option<&'a [u8]>,
) -> Result<Vec<u8>, Damaged> {
    let (mut whole, mut filled) = (vec![0; record.length as usize], 0);
    for block in &record.blocks {
        let head = Head::from_page(decode(block.id, HEAD, &stored)?)?;
        for number in 1..=head.text_starts.len() as u32 {
            let text = Text::from_page(decode(block.id, number, &stored)?)?;
            for run in text.runs() {
                let bytes = text.bytes(run, run.start, run.end);
                let place = whole.get_mut(run.start as usize..run.end as usize);
                place.ok_or("a block's text runs past its segment")?.copy_from_slice(bytes);
                filled += bytes.len();
            }
        }
    }
    if filled == whole.len() { Ok(whole) } else { Err(MISFIT.into()) }
}

fn decode<'a>(
    block: BlockId,
    number: u32,
    stored: impl Fn(BlockId, u32) -> Option<&'a [u8]>,
) -> Result<Page, Damaged> {
    let missing = || Damaged(format!("page {number} of block {block:#x} is missing"));
    Page::decode(block, number, stored(block, number).ok_or_else(missing)?)
}
