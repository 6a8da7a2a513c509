//! Decodes pages and layouts, and uses whatever is accepted.
//!
//! The first byte, modulo 16, says what the rest is: 15 a layout, 14 a stored page without its
//! checksum, and any other number the content of a page of that kind.

#![no_main]

use std::hint::black_box;

use kakera_block::{
    Layout,
    page::{Bucket, Head, Page, Text},
    position,
};
use kakera_guide::{PathId, ROOT};
use xxhash_rust::xxh3::xxh3_64;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [selector, bytes @ ..] = input else { return };
    match selector % 16 {
        15 => Layout::decode(bytes).iter().for_each(use_layout),
        14 => {
            Page::decode(1, 1, bytes).iter().for_each(use_page);
            // Page 0 of block 0 has a checksum with no seed.
            let stored = [bytes, &xxh3_64(bytes).to_le_bytes()].concat();
            match Page::decode(0, 0, &stored) {
                Ok(page) => use_page(&page),
                Err(error) => assert!(!error.0.contains("checksum"), "{error}"),
            }
        }
        kind => Page::parse(kind, bytes.to_vec()).iter().for_each(use_page),
    }
});

fn use_page(page: &Page) {
    black_box(page.weight());
    match page {
        Page::Head(head) => use_head(head),
        Page::Text(text) => use_text(text),
        Page::Columns(columns) => {
            assert!(columns.tags.is_empty() || columns.tags.len() == columns.spans.len());
            assert!(columns.spans.iter().all(|span| span.start < span.end));
        }
        Page::Scopes(scopes) => {
            for tag in (0..32).chain([u32::MAX]) {
                let (all, inherited) = (scopes.in_scope(tag), scopes.inherited(tag));
                assert!(inherited.iter().all(|(prefix, uri)| all.get(prefix) == Some(uri)));
            }
        }
        Page::Grams(grams) => {
            for bucket in Bucket::all_in(b"any text to look for") {
                black_box(
                    [0..=0, 7..=70, u32::MAX..=u32::MAX].map(|zones| grams.any(bucket, zones)),
                );
            }
        }
        // Plain lists, in which any value is sound.
        Page::Hashes(_) | Page::Numbers(_) => {}
    }
}

fn use_head(head: &Head) {
    black_box(u32::MAX >> head.zone_bits);
    for (&path, column) in head.paths.iter().zip(&head.columns) {
        assert!(head.column(path).is_some_and(|found| std::ptr::eq(found, column)));
        for first in [column.first, column.first_hash, column.first_number] {
            if let Ok(rows) = column.rows_in(&[0_u8; 64], first) {
                assert_eq!(rows.len(), column.count as usize);
            }
        }
    }
}

fn use_text(text: &Text) {
    assert!(!text.runs().is_empty());
    assert!(text.runs().iter().flat_map(|run| [run.start, run.end]).is_sorted());
    for run in text.runs() {
        let middle = run.start.midpoint(run.end);
        let mut halves = Vec::new();
        text.append(run, run.start, middle, &mut halves);
        text.append(run, middle, run.end, &mut halves);
        assert_eq!(halves, text.bytes(run, run.start, run.end));
    }
}

fn use_layout(layout: &Layout) {
    let guide = layout.guide();
    for path in 0..guide.size() as PathId {
        assert_eq!(guide.ancestors(path).count(), guide.depth(path) as usize);
        black_box((guide.path_text(path), guide.stats(path).values.distinct()));
    }
    assert!(guide.preorder(ROOT).count() <= guide.size());
    for rank in 0..=layout.segments().len() {
        black_box((layout.block(rank, 0), layout.bytes_before(position(rank, 0))));
        for node in layout.open_at(rank).take(32) {
            assert!(guide.contains(node.path));
            assert_eq!(layout.end_of(node.start), Ok(node.end));
            assert!(layout.bytes_before(node.start) < layout.bytes_before(node.end));
        }
    }
    for (ordinal, _) in layout.documents().enumerate() {
        assert!(layout.document(ordinal).is_some_and(|node| node.start < node.end));
    }
    black_box(layout.weight());
    let encoded = layout.encode();
    assert_eq!(Layout::decode(&encoded).expect("a sound layout").encode(), encoded);
}
