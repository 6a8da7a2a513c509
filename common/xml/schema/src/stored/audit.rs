//! Judges stored segments.

use std::{collections::HashSet, mem, sync::Arc};

use kakera_block::{Layout, Node, RawSegment, escape, offset_of, rank_of};
use kakera_guide::{Kind, PathId, PathSet};
use kakera_xml::Name;

use super::{
    Changes,
    reader::{Event, Reader, split_tag, take_attribute},
};
use crate::{
    Schema, Validator, checker::Checker, identifiers::Identifiers, validator::is_blank,
    violation::Verdict,
};

/// Give it segments in order, and after each the next too for as long as it [`Audit::needs_more`].
/// Of an element that reaches over a segment that is left out, only what is seen is judged.
pub struct Audit {
    reader: Reader,
    judge: Judge,
}

/// What an audit of some segments leaves to be checked against the rest.
#[derive(Default)]
pub struct Findings {
    /// The IDs and references of changed elements, with the document and the index of the schema.
    pub(super) changed: Vec<(Arc<str>, usize, Identifiers<Node>)>,
    /// The values on the watched paths, with their documents.
    pub(super) values: foldhash::HashSet<(Arc<str>, PathId, Box<str>)>,
}

pub(super) enum Extent {
    /// Every document but these.
    Whole(HashSet<String>),
    Around(Arc<Changes>),
    /// The start tags on these paths.
    Tags(PathSet),
}

struct Judge {
    layout: Arc<Layout>,
    validator: Validator<Node>,
    extent: Extent,
    watched: PathSet,
    document: Arc<str>,
    is_skipped: bool,
    /// The element whose start tag is being read counts for IDs and references.
    in_counted_tag: bool,
    findings: Findings,
    buffer: Vec<u8>,
}

impl Audit {
    /// For all of a snapshot's segments. The `skipped` documents are not judged.
    pub fn whole(layout: Arc<Layout>, schemas: &[Schema], skipped: HashSet<String>) -> Self {
        Self::new(layout, schemas, Extent::Whole(skipped), PathSet::default())
    }

    pub(super) fn new(
        layout: Arc<Layout>,
        schemas: &[Schema],
        extent: Extent,
        watched: PathSet,
    ) -> Self {
        let judge = Judge {
            layout,
            validator: Validator::new(schemas),
            extent,
            watched,
            document: Arc::default(),
            is_skipped: false,
            in_counted_tag: false,
            findings: Findings::default(),
            buffer: Vec::new(),
        };
        Self { reader: Reader::default(), judge }
    }

    pub fn read(&mut self, rank: usize, segment: &RawSegment) -> Verdict<Node> {
        let layout = self.judge.layout.clone();
        self.reader.read(&layout, rank, segment, |event| self.judge.event(event, &layout))
    }

    /// Whether the last segment ended inside a value, or inside a start tag that is wanted whole.
    pub fn needs_more(&self) -> bool {
        match self.reader.carried {
            Some(node) if self.judge.layout.guide().kind(node.path) == Kind::Element => {
                self.judge.in_counted_tag || self.judge.counts(&node)
            }
            carried => carried.is_some() || self.judge.in_counted_tag,
        }
    }

    pub fn finish(mut self) -> Findings {
        self.judge.set_identifiers_aside();
        self.judge.findings
    }
}

impl Judge {
    #[inline]
    fn event(&mut self, event: Event<'_>, layout: &Layout) -> Verdict<Node> {
        let guide = layout.guide();
        let is_document = |node: &Node| guide.kind(node.path) == Kind::Document;
        let in_counted_tag = mem::take(&mut self.in_counted_tag);
        match event {
            Event::Gap => self.validator.checkers.iter_mut().for_each(Checker::leave),
            Event::Resume(node) | Event::Start(node, _) if is_document(&node) => self.enter(&node),
            _ if self.is_skipped => {}
            Event::Resume(node) => {
                let label = guide.label(node.path);
                for checker in &mut self.validator.checkers {
                    checker.resume(label.uri, label.local, node);
                }
            }
            Event::End(node) if !is_document(&node) => self.validator.each(Checker::end)?,
            Event::End(_) if matches!(self.extent, Extent::Whole(_)) => {
                self.validator.end_document()?;
            }
            Event::End(_) => {}
            Event::Start(node, bytes) => match guide.kind(node.path) {
                Kind::Element => self.element(node, bytes, layout)?,
                Kind::Attribute => {
                    self.in_counted_tag = in_counted_tag;
                    self.attribute(node, bytes)?;
                }
                Kind::Text => self.validator.each(|checker| {
                    checker.leaf("text", || {
                        is_blank(bytes) || is_blank(unescaped(bytes, &mut self.buffer))
                    })
                })?,
                Kind::Comment => self.validator.each(|each| each.leaf("a comment", || true))?,
                _ => self.validator.each(|each| each.leaf("an instruction", || true))?,
            },
        }
        Ok(())
    }

    fn counts(&self, element: &Node) -> bool {
        match &self.extent {
            Extent::Whole(_) => true,
            Extent::Around(changes) => changes.include(element),
            Extent::Tags(paths) => paths.has(element.path),
        }
    }

    fn enter(&mut self, document: &Node) {
        let records = &self.layout.segments()[rank_of(document.start)].documents;
        let index = records.partition_point(|record| record.start < offset_of(document.start));
        let name = records.get(index).map_or("", |record| &record.name);
        if *self.document != *name {
            let name = Arc::from(name);
            self.set_identifiers_aside();
            self.is_skipped =
                matches!(&self.extent, Extent::Whole(skipped) if skipped.contains::<str>(&name));
            self.document = name;
        }
    }

    fn set_identifiers_aside(&mut self) {
        for (index, checker) in self.validator.checkers.iter_mut().enumerate() {
            let found = mem::take(&mut checker.identifiers);
            if !found.declared.is_empty() || !found.unresolved.is_empty() {
                self.findings.changed.push((self.document.clone(), index, found));
            }
        }
    }

    #[inline]
    fn element(&mut self, node: Node, bytes: &[u8], layout: &Layout) -> Verdict<Node> {
        let (label, counts) = (layout.guide().label(node.path), self.counts(&node));
        self.in_counted_tag = counts;
        let (prefix, mut rest) = split_tag(as_text(bytes));
        let name = Name { prefix, local: label.local, uri: label.uri };
        self.validator.each(|checker| checker.start(name, node))?;
        while let Some((xmlns, prefix, uri)) = take_attribute(&mut rest) {
            let uri = as_text(unescaped(uri.as_bytes(), &mut self.buffer));
            self.validator.namespace(if xmlns.is_empty() { "" } else { prefix }, uri, counts)?;
        }
        Ok(())
    }

    #[inline]
    fn attribute(&mut self, node: Node, bytes: &[u8]) -> Verdict<Node> {
        let Some((prefix, local, value)) = take_attribute(&mut as_text(bytes)) else {
            return Ok(());
        };
        let value = as_text(unescaped(value.as_bytes(), &mut self.buffer));
        if self.watched.has(node.path) {
            self.findings.values.insert((self.document.clone(), node.path, value.into()));
        }
        self.validator.each(|checker| checker.attribute(prefix, local, value, self.in_counted_tag))
    }
}

fn unescaped<'a>(stored: &[u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.clear();
    escape::unescape(stored, buffer);
    buffer
}

/// A node's whole bytes are UTF-8, and their pages have passed their checksums.
fn as_text(stored: &[u8]) -> &str {
    str::from_utf8(stored).unwrap_or_default()
}
