//! Reads stored segments back as the nodes that they hold, whatever bytes they were split at.

use std::mem;

use kakera_guide::{Guide, Kind, PathId};
use kakera_xml::Declaration;

use crate::{Position, RawNode, RawSegment, position};

pub enum Event<'a> {
    Document {
        start: Position,
        name: &'a str,
    },
    Element(&'a Tag),
    /// Text, a comment or an instruction.
    Leaf {
        start: Position,
        path: PathId,
    },
    /// More of the open leaf, as stored. It may end inside a character.
    Bytes(&'a [u8]),
    /// The innermost node ends. Only an element with an end tag has a name here.
    End {
        name: &'a [u8],
    },
}

/// A whole start tag.
#[derive(Default)]
pub struct Tag {
    pub start: Position,
    pub path: PathId,
    pub declarations: Vec<Declaration>,
    /// What its ancestors declare, outermost first. Given with the first child element of each
    /// node that was open before the replay began.
    pub outer: Option<Vec<Vec<Declaration>>>,
    /// Without the closing `>` or `/>`.
    text: Vec<u8>,
    /// Each attribute, and where it begins in `text`.
    attributes: Vec<(Position, RawNode, usize)>,
}

pub struct StoredAttribute<'a> {
    pub start: Position,
    pub path: PathId,
    pub is_id: bool,
    /// ` name="value"`, with its leading space.
    pub text: &'a [u8],
}

impl Tag {
    /// With its prefix.
    pub fn name(&self) -> &[u8] {
        let name = self.text.get(1..).unwrap_or_default();
        name.split(|&byte| byte == b' ').next().unwrap_or_default()
    }

    pub fn attributes(&self) -> impl DoubleEndedIterator<Item = StoredAttribute<'_>> {
        self.attributes.iter().enumerate().map(|(index, &(start, node, at))| {
            let end = self.attributes.get(index + 1).map_or(self.text.len(), |next| next.2);
            let text = self.text.get(at..end).unwrap_or_default();
            StoredAttribute { start, path: node.path, is_id: node.tag != 0, text }
        })
    }

    /// Values have no bare quote, so a `>` after an even number of them is outside any.
    fn is_closed(&self) -> bool {
        self.text.ends_with(b">") && memchr::memchr_iter(b'"', &self.text).count().is_multiple_of(2)
    }
}

impl<'a> StoredAttribute<'a> {
    /// With its prefix.
    pub fn name(&self) -> &'a [u8] {
        let name = self.text.get(1..).unwrap_or_default();
        name.split(|&byte| byte == b'=').next().unwrap_or_default()
    }
}

/// One run of neighbouring segments, of which the first [starts between
/// tags](RawSegment::starts_between_tags).
pub struct Replay<'a> {
    guide: &'a Guide,
    tag: Tag,
    in_start_tag: bool,
    end_tag: Vec<u8>,
    /// The open elements that began in this run.
    depth: usize,
    told_outer: bool,
}

impl<'a> Replay<'a> {
    pub fn new(guide: &'a Guide) -> Self {
        let (tag, end_tag) = Default::default();
        Self { guide, tag, in_start_tag: false, end_tag, depth: 0, told_outer: false }
    }

    /// Whether every byte so far has been reported, so that the run may end here.
    pub fn is_between_tags(&self) -> bool {
        !self.in_start_tag && self.end_tag.is_empty()
    }

    pub fn feed<E>(
        &mut self,
        rank: usize,
        segment: &RawSegment,
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let open = segment.open_at_start(self.guide).into_iter();
        let mut open: Vec<_> = open.map(|(path, end)| (self.guide.kind(path), end)).collect();
        let (mut documents, mut done) = (segment.documents.iter(), 0);
        for node in segment.nodes.iter().map(Some).chain([None]) {
            let to = node.map_or(segment.len() as u32, |node| node.start);
            while let Some(&(kind, end)) = open.last() {
                let stop = end.min(to);
                if done < stop {
                    self.bytes(kind, &segment.text[done as usize..stop as usize], visit)?;
                    done = stop;
                }
                if end > to {
                    break;
                }
                open.pop();
                self.close(kind, visit)?;
            }
            let Some(node) = node else { break };
            let (kind, start) = (self.guide.kind(node.path), position(rank, node.start));
            open.push((kind, node.end));
            if kind == Kind::Attribute {
                self.tag.attributes.push((start, *node, self.tag.text.len()));
                continue;
            }
            self.report_tag(">", visit)?;
            match kind {
                Kind::Element => self.begin_tag(start, node, segment),
                Kind::Document => {
                    let name = documents.next().map_or("", |document| &document.name);
                    visit(Event::Document { start, name })?;
                }
                _ => visit(Event::Leaf { start, path: node.path })?,
            }
        }
        if self.in_start_tag && self.tag.is_closed() {
            self.report_tag(">", visit)?;
        }
        Ok(())
    }

    fn begin_tag(&mut self, start: Position, node: &RawNode, segment: &RawSegment) {
        let tag = &mut self.tag;
        (tag.start, tag.path, self.in_start_tag) = (start, node.path, true);
        tag.text.clear();
        tag.attributes.clear();
        tag.declarations = segment.scopes.own(node.tag);
        let is_first = self.depth == 0 && !mem::replace(&mut self.told_outer, true);
        tag.outer = is_first.then(|| {
            let mut chain = segment.scopes.chain(node.tag);
            chain.pop_if(|_| !tag.declarations.is_empty());
            chain
        });
        self.depth += 1;
    }

    #[inline]
    fn bytes<E>(
        &mut self,
        kind: Kind,
        bytes: &[u8],
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        match kind {
            Kind::Document => {}
            _ if self.in_start_tag => self.tag.text.extend_from_slice(bytes),
            Kind::Element => self.end_tag.extend_from_slice(bytes),
            _ => visit(Event::Bytes(bytes))?,
        }
        Ok(())
    }

    #[inline]
    fn close<E>(
        &mut self,
        kind: Kind,
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        match kind {
            Kind::Attribute => Ok(()),
            Kind::Element => {
                self.report_tag("/>", visit)?;
                self.told_outer &= self.depth > 0;
                self.depth = self.depth.saturating_sub(1);
                let name = self.end_tag.get("</".len()..self.end_tag.len().saturating_sub(1));
                visit(Event::End { name: name.unwrap_or_default() })?;
                self.end_tag.clear();
                Ok(())
            }
            _ => visit(Event::End { name: &[] }),
        }
    }

    #[inline]
    fn report_tag<E>(
        &mut self,
        ending: &str,
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if !mem::take(&mut self.in_start_tag) {
            return Ok(());
        }
        self.tag.text.truncate(self.tag.text.len().saturating_sub(ending.len()));
        visit(Event::Element(&self.tag))
    }
}
