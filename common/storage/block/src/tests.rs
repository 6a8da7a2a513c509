//! Segments survive cutting, at every size, and damage is noticed.

use kakera_guide::{Guide, PathId, ROOT};
use kakera_xml::{Limits, Parser};

use crate::{
    page::{Numbers, Page, PageKind},
    *,
};

const FIRST: &str = "<?go now?><r xmlns=\"urn:a\" k=\"1&#10;&quot;\"><p:b xmlns:p=\"urn:p\">x&amp;é</p:b>\
                     <c/>12.5<!--note--></r>";
const SECOND: &str = "<r><c n=\"-3\">a long run of text, longer than a tiny segment</c></r>";

/// Documents that are not well-formed are abandoned.
fn build(documents: &[&str], segment_bytes: usize) -> (Guide, Vec<RawSegment>) {
    let options = BuildOptions { segment_bytes, max_paths: 100 };
    let mut builder = Builder::new(Guide::default(), options, tempfile::tempfile().unwrap());
    let mut parser = Parser::new(Limits::default(), None).unwrap();
    for document in documents {
        builder.start_document(document).unwrap();
        match parser.parse("test", document.as_bytes(), &mut builder) {
            Ok(()) => builder.end_document(),
            Err(_) => builder.abandon_document().unwrap(),
        }
    }
    let (mut guide, spool) = builder.finish().unwrap();
    (0..guide.size() as PathId).for_each(|path| guide.assign(path, path % 3));
    (guide, (0..spool.len()).map(|index| spool.read(index).unwrap()).collect())
}

fn cut_all(segments: &[RawSegment], guide: &Guide) -> Vec<Cut> {
    let mut ids = 1..;
    segments.iter().map(|each| cut(each, guide, || ids.next().unwrap()).unwrap()).collect()
}

fn text(segments: &[RawSegment]) -> String {
    String::from_utf8(segments.iter().flat_map(|segment| segment.text.clone()).collect()).unwrap()
}

fn counts(guide: &Guide) -> Vec<(String, u64, u64)> {
    let row = |path| (guide.path_text(path), guide.stats(path).count, guide.stats(path).bytes);
    guide.live().map(row).collect()
}

#[test]
fn cutting_and_joining_change_nothing() {
    let (whole, _) = build(&[FIRST, SECOND], 1 << 20);
    for segment_bytes in 4..120 {
        let (guide, segments) = build(&[FIRST, SECOND], segment_bytes);
        assert_eq!(text(&segments), format!("\n{FIRST}\n{SECOND}"));
        assert_eq!(counts(&guide), counts(&whole));
        let cuts = cut_all(&segments, &guide);
        for (segment, cut) in segments.iter().zip(&cuts) {
            let stored = |id, number: u32| {
                let block = cut.blocks.iter().find(|block| block.id == id)?;
                block.pages.get(number as usize).map(Vec::as_slice)
            };
            assert_eq!(&join(&cut.record, &guide, stored).unwrap(), segment);
        }
        let layout = Layout::new(guide, cuts.into_iter().map(|cut| cut.record).collect()).unwrap();
        let sizes = [FIRST, SECOND].map(|document| (document, document.len() as u64));
        assert_eq!(layout.documents().collect::<Vec<_>>(), sizes);
        assert_eq!(counts(Layout::decode(&layout.encode()).unwrap().guide()), counts(&whole));
    }
}

#[test]
fn an_abandoned_document_leaves_no_trace() {
    let bad = "<r><new xmlns=\"urn:n\">a text that fills some segments<deeper a=\"1\"></r>";
    for segment_bytes in 4..120 {
        let (expected, _) = build(&[FIRST, SECOND], segment_bytes);
        let (guide, segments) = build(&[bad, FIRST, bad, SECOND, bad], segment_bytes);
        assert_eq!(text(&segments), format!("\n{FIRST}\n{SECOND}"));
        assert_eq!((counts(&guide), guide.size()), (counts(&expected), expected.size()));
        assert_eq!(guide.stats(ROOT).count, 2);
    }
}

#[test]
fn any_flipped_byte_or_misplaced_page_is_noticed() {
    let (guide, segments) = build(&[FIRST, SECOND], 1 << 20);
    for block in &cut_all(&segments, &guide)[0].blocks {
        for (page, number) in block.pages.iter().zip(0..) {
            assert!(Page::decode(block.id, number, page).is_ok());
            assert!(Page::decode(block.id + 1, number, page).is_err());
            assert!(Page::decode(block.id, number + 1, page).is_err());
            for index in 0..page.len() {
                let mut flipped = page.clone();
                flipped[index] ^= 1;
                assert!(Page::decode(block.id, number, &flipped).is_err());
                assert!(Page::decode(block.id, number, &page[..index]).is_err());
            }
        }
    }
}

#[test]
fn indexed_numbers_keep_every_bit() {
    let numbers =
        [0.0, -0.0, 7.0, -12.35, 0.1 + 0.2, 51.507_350_9, 1e300, 9e15, f64::NAN, f64::INFINITY];
    let page = Page::parse(PageKind::Numbers as u8, Numbers::encode(&numbers)).unwrap();
    let Page::Numbers(read) = page else { panic!("wrong kind") };
    assert_eq!(read.0.iter().map(|n| n.to_bits()).collect::<Vec<_>>(), numbers.map(f64::to_bits));
}

#[test]
fn a_layout_with_misplaced_offsets_is_refused() {
    let layout = |starts: &[u32], open_starts: &[u32], closes: &[u32]| {
        let documents =
            starts.iter().map(|&start| DocumentRecord { start, ..DocumentRecord::default() });
        let first = SegmentRecord {
            length: 9,
            documents: documents.collect(),
            open_starts: open_starts.to_vec(),
            open_paths: vec![ROOT; 2],
            ..SegmentRecord::default()
        };
        let second = SegmentRecord {
            length: 9,
            inherited: Some(ROOT),
            closes: closes.to_vec(),
            ..SegmentRecord::default()
        };
        Layout::new(Guide::default(), vec![first, second])
    };
    assert!(layout(&[0, 4], &[4, 5], &[9, 9]).is_ok());
    for bad in [[4, 0], [4, 4], [4, 9]] {
        assert!(layout(&bad, &[4, 5], &[9, 9]).is_err());
        assert!(layout(&[0, 4], &bad, &[9, 9]).is_err());
    }
    assert!(layout(&[0, 4], &[4, 5, 6], &[9, 9]).is_err());
    assert!(layout(&[0, 4], &[4, 5], &[9, 8]).is_err());
    assert!(layout(&[0, 4], &[4, 5], &[9, 10]).is_err());
}

#[test]
fn a_run_at_the_highest_offsets_is_read() {
    let mut content = b"abcd".to_vec();
    [2, 0, u64::from(u32::MAX) - 4, 2, 2].into_iter().for_each(|n| put_varint(&mut content, n));
    content.extend(4_u32.to_le_bytes());
    let Ok(Page::Text(text)) = Page::parse(PageKind::Text as u8, content) else { panic!() };
    let (run, mut out) = (&text.runs()[1], Vec::new());
    text.append(run, u32::MAX - 1, u32::MAX, &mut out);
    assert_eq!((text.bytes(run, u32::MAX - 1, u32::MAX), &out[..]), (&b"d"[..], &b"d"[..]));
}
