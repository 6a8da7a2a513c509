//! Building in the middle of stored documents: picks up at one segment boundary, takes stored
//! nodes as they are beside new ones, and leaves off at another.

use kakera_guide::{Kind, PathId};
use kakera_xml::{Declaration, Refusal, Sink};

use super::{Builder, Open, State};
use crate::{RawSegment, Tag};

impl Builder {
    /// Takes a segment that is being rewritten out of the guide.
    pub fn retire(&mut self, segment: &RawSegment) {
        segment.subtract_from(&mut self.guide);
    }

    /// For a path whose nodes are all rewritten, so that its estimates can narrow.
    pub fn forget_values(&mut self, path: PathId) {
        self.guide.stats_mut(path).values = Default::default();
    }

    /// Starts a segment where `stored` starts, which is between tags.
    pub fn resume(&mut self, stored: &RawSegment) {
        let inherited = |(path, _)| Open { path, ..Open::default() };
        self.open = stored.open_at_start(&self.guide).into_iter().map(inherited).collect();
        self.segment.inherited = stored.inherited;
        let is_text = |path| self.guide.kind(path) == Kind::Text;
        let in_text = stored.inherited.is_some_and(is_text);
        self.state = if in_text { State::InText } else { State::BetweenNodes };
        self.names.clear();
        self.scopes.clear();
    }

    /// Ends the segment before a stored one that stays. `in_text` is whether that one begins
    /// inside a text node.
    pub fn suspend(&mut self, in_text: bool) -> Result<(), Refusal> {
        match self.state {
            State::InStartTag => self.segment.text.push(b'>'),
            State::InText if !in_text => self.close_node(),
            _ => {}
        }
        // Nothing is left of a run whose documents were all dropped.
        if self.segment.is_empty() { Ok(()) } else { self.seal() }
    }

    /// From now on, a segment ends at the first node that starts past this size.
    pub fn set_room(&mut self, bytes: usize) {
        self.room = bytes.clamp(1, 2 * self.options.segment_bytes);
        self.seal_at = self.room;
    }

    /// Ends the segment before the next node.
    pub fn break_segment(&mut self) {
        self.seal_at = 1;
    }

    /// Says what is declared on and above the innermost element, which was open at `resume`.
    pub fn set_scope(&mut self, chain: &[Vec<Declaration>]) {
        self.scopes = chain.iter().map(|declarations| (declarations.clone(), 0)).collect();
    }

    /// The number of the segment being built, and its size so far.
    pub fn offset(&self) -> (usize, u32) {
        (self.spool.len(), self.segment.len() as u32)
    }

    /// The number of the segment where the last element or document began, and its offset there.
    pub fn last_start(&self) -> (usize, u32) {
        self.last_start
    }

    /// Whether text that comes now joins the text before it.
    pub fn is_in_text(&self) -> bool {
        self.state == State::InText
    }

    /// Opens a stored element that keeps its path, with its attributes.
    #[inline]
    pub fn copy_tag(&mut self, tag: &Tag) -> Result<(), Refusal> {
        self.start_child()?;
        self.open_element(tag.path, &tag.declarations, |out| out.extend_from_slice(tag.name()))?;
        tag.attributes().try_for_each(|attribute| {
            let write = |out: &mut Vec<u8>| out.extend_from_slice(attribute.text);
            self.add_attribute(attribute.path, attribute.is_id, write)
        })
    }

    /// `name` is needed for an element that was open at `resume`.
    #[inline]
    pub fn close_element(&mut self, name: &[u8]) -> Result<(), Refusal> {
        if self.names.is_empty() {
            self.names.extend_from_slice(name);
        }
        self.end_element()
    }

    /// Opens a comment or an instruction, or opens or goes on with text. A byte must follow.
    #[inline]
    pub fn open_leaf(&mut self, path: PathId, is_text: bool) -> Result<(), Refusal> {
        if !(is_text && self.is_in_text()) {
            self.start_child()?;
            self.open_node(path, 0);
            self.state = if is_text { State::InText } else { State::BetweenNodes };
        }
        Ok(())
    }

    /// Adds to the open leaf, in the stored form.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        self.segment.text.extend_from_slice(bytes);
        self.spill()
    }

    /// Text stays open until something else comes, since more text would join it.
    #[inline]
    pub fn close_leaf(&mut self) {
        if !self.is_in_text() {
            self.close_node();
        }
    }
}
