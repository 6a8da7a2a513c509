//! Cuts a segment into one block for each fragment that has bytes in it.

use std::{collections::BTreeMap, io, ops::Range};

use kakera_guide::{FragmentId, Guide, Kind, PathId, ValueStats};
use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    BlockId, BlockRecord, OPEN, RawSegment, SegmentRecord, escape,
    page::{self, Column, Columns, GramWriter, Hashes, Head, Numbers, PageKind, Span, TextWriter},
};

pub struct Cut {
    pub record: SegmentRecord,
    pub blocks: Vec<Block>,
    /// To be merged into the guide's statistics.
    pub values: Vec<(PathId, ValueStats)>,
}

pub struct Block {
    pub id: BlockId,
    pub fragment: FragmentId,
    /// By page number, ready to store.
    pub pages: Vec<Vec<u8>>,
}

/// Columns share a page up to this many rows, so a query decodes little that it does not read.
const PAGE_ROWS: usize = 8 << 10;

/// Every path in the segment must have a fragment in `guide`. `next_id` names each new block.
pub fn cut(
    segment: &RawSegment,
    guide: &Guide,
    mut next_id: impl FnMut() -> BlockId,
) -> io::Result<Cut> {
    let mut texts = BTreeMap::<FragmentId, TextWriter>::new();
    let mut current: Option<(FragmentId, Range<usize>)> = None;
    segment.for_each_run(segment.open_at_start(guide), |path, run| match &mut current {
        Some((fragment, so_far)) if *fragment == guide.fragment(path) => so_far.end = run.end,
        _ => {
            if let Some((fragment, run)) = current.replace((guide.fragment(path), run)) {
                texts.entry(fragment).or_default().push(run);
            }
        }
    });
    if let Some((fragment, run)) = current {
        texts.entry(fragment).or_default().push(run);
    }

    let rows = Rows::by_path(segment, guide);
    let (mut blocks, mut values) = (Vec::new(), Vec::new());
    for (fragment, text) in texts {
        let block = Block { id: next_id(), fragment, pages: vec![Vec::new()] };
        let writer = BlockWriter { block, segment, guide, rows: &rows, values: &mut values };
        blocks.push(writer.write(text)?);
    }

    let describe = |block: &Block| BlockRecord {
        fragment: block.fragment,
        id: block.id,
        pages: block.pages.len() as u32,
    };
    let still_open = segment.nodes.iter().filter(|node| node.end == OPEN);
    let (open_starts, open_paths) = still_open.map(|node| (node.start, node.path)).unzip();
    let record = SegmentRecord {
        length: segment.text.len() as u32,
        closes: segment.closes.clone(),
        inherited: segment.inherited,
        open_starts,
        open_paths,
        blocks: blocks.iter().map(describe).collect(),
        documents: segment.documents.clone(),
    };
    Ok(Cut { record, blocks, values })
}

/// A segment's nodes, sorted by path and then by start.
struct Rows {
    spans: Vec<Span>,
    tags: Vec<u32>,
    paths: Vec<(PathId, Range<usize>)>,
}

impl Rows {
    fn by_path(segment: &RawSegment, guide: &Guide) -> Self {
        let mut next = vec![0_u32; guide.size()];
        let mut seen = Vec::new();
        for node in &segment.nodes {
            if next[node.path as usize] == 0 {
                seen.push(node.path);
            }
            next[node.path as usize] += 1;
        }
        seen.sort_unstable();
        let mut total = 0;
        let place = |path: PathId| {
            let first = total;
            total += std::mem::replace(&mut next[path as usize], first as u32) as usize;
            (path, first..total)
        };
        let paths = seen.into_iter().map(place).collect();
        let (mut spans, mut tags) = (vec![Span::default(); total], vec![0; total]);
        for node in &segment.nodes {
            let row = &mut next[node.path as usize];
            spans[*row as usize] = Span { start: node.start, end: node.end };
            tags[*row as usize] = node.tag;
            *row += 1;
        }
        Self { spans, tags, paths }
    }
}

struct BlockWriter<'a> {
    block: Block,
    segment: &'a RawSegment,
    guide: &'a Guide,
    rows: &'a Rows,
    values: &'a mut Vec<(PathId, ValueStats)>,
}

/// Which columns share pages. Most queries read elements, few read the text between them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Container,
    /// Attributes, and the text of elements that have no child elements. These are indexed.
    Value,
    Other,
}

struct Pending {
    path: PathId,
    class: Class,
    rows: Range<usize>,
    column: Column,
}

impl BlockWriter<'_> {
    fn write(mut self, text: TextWriter) -> io::Result<Block> {
        let mut head = Head::default();
        for (start, content) in text.pages(&self.segment.text) {
            head.text_starts.push(start);
            self.add(PageKind::Text, &content)?;
        }

        let mine = self
            .rows
            .paths
            .iter()
            .filter(|(path, _)| self.guide.fragment(*path) == self.block.fragment);
        let mut columns: Vec<_> =
            mine.map(|(path, rows)| self.pending(*path, rows.clone())).collect();
        columns.sort_by_key(|pending| pending.class);
        let mut rest = &mut columns[..];
        while let Some(first) = rest.first() {
            let (class, mut rows) = (first.class, 0);
            let fits = |pending: &&Pending| {
                let first = rows == 0;
                rows += pending.rows.len();
                pending.class == class && (first || rows <= PAGE_ROWS)
            };
            let (group, after) = rest.split_at_mut(rest.iter().take_while(fits).count());
            self.add_columns(group)?;
            if class == Class::Value {
                self.add_indexes(group)?;
            }
            rest = after;
        }

        let scoped = |pending: &Pending| {
            pending.class == Class::Container
                && self.rows.tags[pending.rows.clone()].iter().any(|&tag| tag != 0)
        };
        if columns.iter().any(scoped) {
            head.scopes_page = self.add(PageKind::Scopes, &self.segment.scopes.encode_to_vec())?;
        }
        if self.guide.has_text_index {
            (head.grams_page, head.zone_bits) = self.add_text_index()?;
        }
        columns.sort_unstable_by_key(|pending| pending.path);
        (head.paths, head.columns) = columns.iter().map(|each| (each.path, each.column)).unzip();
        self.block.pages[0] =
            page::seal(self.block.id, page::HEAD, PageKind::Head, &head.encode())?;
        Ok(self.block)
    }

    fn pending(&self, path: PathId, rows: Range<usize>) -> Pending {
        let guide = self.guide;
        let is_leaf =
            |parent| guide.children(parent).all(|child| guide.kind(child) != Kind::Element);
        let class = match guide.kind(path) {
            Kind::Document | Kind::Element => Class::Container,
            Kind::Attribute => Class::Value,
            Kind::Text if guide.parent(path).is_some_and(is_leaf) => Class::Value,
            _ => Class::Other,
        };
        let open = self.rows.spans[rows.end - 1].end == OPEN;
        let column = Column { count: rows.len() as u32, open, ..Column::default() };
        Pending { path, class, rows, column }
    }

    fn add(&mut self, kind: PageKind, content: &[u8]) -> io::Result<u32> {
        let number = self.block.pages.len() as u32;
        self.block.pages.push(page::seal(self.block.id, number, kind, content)?);
        Ok(number)
    }

    fn add_columns(&mut self, group: &mut [Pending]) -> io::Result<()> {
        let (mut spans, mut tags) = (Vec::new(), Vec::new());
        for Pending { rows, column, .. } in group.iter_mut() {
            column.first = spans.len() as u32;
            spans.extend_from_slice(&self.rows.spans[rows.clone()]);
            tags.extend_from_slice(&self.rows.tags[rows.clone()]);
        }
        let page = self.add(PageKind::Columns, &Columns::encode(&spans, &tags))?;
        group.iter_mut().for_each(|pending| pending.column.page = page);
        Ok(())
    }

    /// Gives its first page, and the size of its zones.
    fn add_text_index(&mut self) -> io::Result<(u32, u32)> {
        let (segment, guide) = (self.segment, self.guide);
        let (mut writer, mut text_gram) = (GramWriter::new(segment.len()), 0);
        // A node that began in an earlier segment is a candidate anyway, as is all around it.
        for node in
            segment.nodes.iter().filter(|node| guide.fragment(node.path) == self.block.fragment)
        {
            let start = node.start as usize;
            let bytes = &segment.text[start..segment.len().min(node.end as usize)];
            match guide.kind(node.path) {
                Kind::Text => writer.add(start, bytes, &mut text_gram),
                Kind::Attribute => writer.add(start, bytes, &mut 0),
                _ => {}
            }
        }
        let first = self.block.pages.len() as u32;
        for content in writer.pages() {
            self.add(PageKind::Grams, &content)?;
        }
        Ok((first, writer.zone_bits))
    }

    fn add_indexes(&mut self, group: &mut [Pending]) -> io::Result<()> {
        let (mut hashes, mut numbers) = (Vec::new(), Vec::new());
        let hashes_page = self.block.pages.len() as u32;
        for Pending { path, rows, column, .. } in group {
            let (kind, mut stats) = (self.guide.kind(*path), ValueStats::default());
            let (first_hash, first_number) = (hashes.len(), numbers.len());
            for span in &self.rows.spans[rows.clone()] {
                let bytes = self.segment.text.get(span.start as usize..span.end as usize);
                let value = escape::value_in(kind, bytes.unwrap_or_default());
                let (hash, number) = (xxh3_64(value), escape::number(value));
                stats.add_hash(hash);
                if !number.is_nan() {
                    stats.add_number(number);
                }
                hashes.push(page::short_hash(hash));
                numbers.push(number);
            }
            (column.hashes_page, column.first_hash) = (hashes_page, first_hash as u32);
            if let Some(range) = stats.range() {
                (column.numbers_page, column.first_number) = (hashes_page + 1, first_number as u32);
                (column.low, column.high) = range;
            } else {
                numbers.truncate(first_number);
            }
            self.values.push((*path, stats));
        }
        self.add(PageKind::Hashes, &Hashes::encode(&hashes))?;
        if !numbers.is_empty() {
            self.add(PageKind::Numbers, &Numbers::encode(&numbers))?;
        }
        Ok(())
    }
}
