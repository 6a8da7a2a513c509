//! Parses an answer's items back into segments.

use std::io::{self, BufReader, Cursor, Read};

use kakera_block::{BuildOptions, Builder, Spool};
use kakera_guide::{Guide, PathId, ROOT};
use kakera_xml::{Attribute, Limits, Name, Parser, Refusal, Sink, StartTag};

use crate::{Answer, Region, pattern::line};

const SEGMENT_BYTES: usize = 1 << 20;

/// Also gives the size of the outermost items.
pub(super) fn parse(
    region: &Region,
    answer: &Answer,
    guide: &Guide,
) -> Option<(Guide, Spool, u64)> {
    // One in a comment or an instruction cannot be escaped, and would come back as a line feed.
    if answer.chunks().iter().any(|chunk| chunk.data.contains(&b'\r')) {
        return None;
    }
    let options = BuildOptions { segment_bytes: SEGMENT_BYTES, max_paths: usize::MAX };
    let builder = Builder::new(Guide::default(), options, Cursor::new(Vec::new()));
    let mut sink =
        Placer { builder, region, guide, depth: 0, item: 0, placed: 0, kept: false, open: vec![] };
    sink.builder.start_document("").ok()?;
    // The items passed the collection's limits, whatever those were, when they were stored.
    let most = u32::MAX as usize;
    let limits = Limits {
        depth: most,
        name_length: most,
        attributes: most,
        markup: most,
        ..Limits::default()
    };
    let items = Joined { rest: answer.chunks().iter().map(|chunk| &chunk.data[..]), current: &[] };
    let input = BufReader::new(b"<_>".chain(items).chain(&b"</_>"[..]));
    Parser::new(limits, None).ok()?.parse("", input, &mut sink).ok()?;
    sink.close_to(0).ok()?;
    sink.builder.end_document();

    let (mut item_bytes, mut item, mut length) = (0, 0, 0);
    for chunk in answer.chunks() {
        let mut from = 0;
        for end in chunk.ends() {
            length += end - from;
            if region.tops.has(sink.path_of(item)?) {
                item_bytes += length as u64 - 1;
            }
            (item, from, length) = (item + 1, end, 0);
        }
        length += chunk.data.len() - from;
    }
    let whole = item == sink.item;
    let (own, spool) = sink.builder.finish().ok().filter(|_| whole)?;
    Some((own, spool, item_bytes))
}

struct Joined<'a, I> {
    rest: I,
    current: &'a [u8],
}

impl<'a, I: Iterator<Item = &'a [u8]>> Read for Joined<'a, I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty()
            && let Some(next) = self.rest.next()
        {
            self.current = next;
        }
        self.current.read(buffer)
    }
}

/// Takes the items out of their wrapper, and puts the outermost under their stand-in ancestors.
struct Placer<'a> {
    builder: Builder,
    region: &'a Region,
    guide: &'a Guide,
    /// The wrapper is at 1, and the items at 2.
    depth: usize,
    /// Items seen, and those of them that were outermost.
    item: usize,
    placed: usize,
    /// Whether the parser is in an outermost item.
    kept: bool,
    /// The stand-ins that are open.
    open: Vec<PathId>,
}

impl Placer<'_> {
    fn path_of(&self, item: usize) -> Option<PathId> {
        match self.region.listing.as_ref().filter(|listing| !listing.paths.is_empty()) {
            Some(listing) => listing.paths.get(item).copied(),
            None => self.region.tops.first().copied(),
        }
    }

    fn start_item(&mut self) -> Result<(), Refusal> {
        let path = self.path_of(self.item).ok_or_else(|| Refusal("an item too many".into()))?;
        (self.item, self.kept) = (self.item + 1, self.region.tops.has(path));
        if !self.kept {
            return Ok(());
        }
        let firsts = self.region.listing.as_ref().map_or(&[][..], |listing| &listing.firsts);
        if self.placed > 0 && firsts.binary_search(&self.placed).is_ok() {
            self.close_to(0)?;
            self.builder.end_document();
            self.builder.start_document("")?;
        }
        self.placed += 1;
        if self.open.last().copied().unwrap_or(ROOT) == self.guide.parent(path).unwrap_or(ROOT) {
            return Ok(());
        }
        let line = line(path, self.guide);
        let ancestors = &line[1..line.len() - 1];
        let shared = self.open.iter().zip(ancestors).take_while(|(one, two)| one == two).count();
        self.close_to(shared)?;
        for &ancestor in &ancestors[shared..] {
            let label = self.guide.label(ancestor);
            let name = Name { prefix: "", local: label.local, uri: label.uri };
            self.builder.start_element(&StartTag { name, declarations: &[] })?;
            self.open.push(ancestor);
        }
        Ok(())
    }

    fn close_to(&mut self, depth: usize) -> Result<(), Refusal> {
        self.open.drain(depth..).try_for_each(|_| self.builder.end_element())
    }

    fn pass(
        &mut self,
        event: impl FnOnce(&mut Builder) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        if self.kept { event(&mut self.builder) } else { Ok(()) }
    }
}

impl Sink for Placer<'_> {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.depth += 1;
        if self.depth == 2 {
            self.start_item()?;
        }
        self.pass(|builder| builder.start_element(tag))
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        self.pass(|builder| builder.attribute(attribute))
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.pass(Builder::end_element)?;
        self.depth -= 1;
        self.kept &= self.depth >= 2;
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        self.pass(|builder| builder.text(text))
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.pass(|builder| builder.comment(text))
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        self.pass(|builder| builder.instruction(target, data))
    }
}
