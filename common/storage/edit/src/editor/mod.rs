//! Passes stored nodes on to the builder, and makes each edit as its node goes by.
//!
//! The builder joins text that comes together, and writes `<a/>` for an element that is left with
//! no children, so the result is what a load of the changed document would store.

mod bindings;
mod children;
mod marks;
mod tags;

use std::collections::VecDeque;

use kakera_block::{Builder, Event, Position, RawSegment};
use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT};
use kakera_xml::Name;

use self::bindings::Bindings;
pub(crate) use self::marks::{Mark, Marks};
use crate::{
    Place, Result,
    pending::{Edit, Edits, Pending},
    regions::Region,
    rewrite::Source,
};

pub(crate) struct Editor<'a> {
    pending: &'a Pending<'a>,
    /// Of the stored nodes.
    guide: &'a Guide,
    source: &'a mut Source<'a>,
    builder: Builder,
    /// The edits of nodes that have not started yet.
    ahead: &'a [Edit<'a>],
    /// The open stored nodes, but for those inside one that goes.
    frames: Vec<Frame<'a>>,
    /// How many of those others are open.
    dropped: usize,
    /// Bytes of the open leaf to pass over.
    skip: usize,
    bindings: Bindings,
    breaks: VecDeque<u64>,
    /// By path.
    changed: Vec<bool>,
    /// By path, the stored nodes that were replayed.
    replayed: Vec<u64>,
    marks: Option<Marks>,
}

#[derive(Clone, Copy)]
struct Frame<'a> {
    start: Position,
    kind: Kind,
    edits: Edits<'a>,
    fate: Fate,
    /// With the node's new path.
    mark: Mark,
    /// The number of bindings outside it.
    bindings: usize,
    /// Whether a stored child has started.
    has_child: bool,
    /// Whether its path is new, and whether the namespaces in its scope are.
    is_moved: bool,
    is_rescoped: bool,
    /// Whether its name, its attributes or its children changed.
    is_touched: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Stays,
    /// It stays, with a new value in place of what it held.
    Emptied,
    Goes,
}

const NO_NAME: Name<'static> = Name { prefix: "", local: "", uri: "" };

impl<'a> Editor<'a> {
    pub fn new(
        pending: &'a Pending<'a>,
        builder: Builder,
        source: &'a mut Source<'a>,
        marks: bool,
    ) -> Self {
        Self {
            pending,
            guide: pending.layout.guide(),
            source,
            builder,
            ahead: &pending.edits,
            frames: Vec::new(),
            dropped: 0,
            skip: 0,
            bindings: Bindings::default(),
            breaks: VecDeque::new(),
            changed: Vec::new(),
            replayed: vec![0; pending.layout.guide().size()],
            marks: marks.then(Marks::default),
        }
    }

    pub fn read(&mut self, rank: usize) -> Result<RawSegment> {
        (self.source)(rank)
    }

    /// Starts a run at a stored segment, and gives the number of its first new one.
    pub fn resume(&mut self, rank: usize, segment: &RawSegment) -> usize {
        self.builder.resume(segment);
        self.bindings = Bindings::default();
        let (number, pending) = (self.builder.offset().0, self.pending);
        for node in pending.layout.open_at(rank) {
            let mut frame = self.frame(node.start, node.path, pending.at(node.start));
            frame.mark.segment = number;
            self.frames.push(frame);
        }
        self.frames.reverse();
        let before = kakera_block::position(rank, 0);
        self.ahead = &self.ahead[self.ahead.partition_point(|edit| edit.node.start < before)..];
        number
    }

    pub fn aim(&mut self, region: Region) {
        self.builder.set_room(region.room);
        self.breaks = region.breaks.into();
    }

    pub fn retire(&mut self, segment: &RawSegment) {
        self.builder.retire(segment);
        for node in segment.nodes() {
            let count = &mut self.replayed[node.path as usize];
            *count += 1;
            if *count == self.guide.stats(node.path).count {
                self.builder.forget_values(node.path);
            }
        }
    }

    /// Whether the stored segments that follow are right as they are.
    pub fn is_settled(&self) -> bool {
        let is_plain = |top: &Frame| top.fate == Fate::Stays && !top.is_moved && !top.is_rescoped;
        // Text that was inserted first may have to join the stored first child.
        let awaits_child = |top: &Frame| top.mark.start.is_some() && !top.has_child;
        let inserts_first = |top: &Frame| top.edits.inserted(Place::First).next().is_some();
        // The innermost may be a leaf, which moves with its parent.
        let mut innermost = self.frames.iter().rev().take(2);
        innermost.all(|top| is_plain(top) && !(awaits_child(top) && inserts_first(top)))
    }

    /// Ends a run, and gives the number of new segments so far.
    pub fn suspend(&mut self) -> Result<usize> {
        let in_text = self.frames.last().is_some_and(|top| top.kind == Kind::Text);
        self.builder.suspend(in_text)?;
        while let Some(frame) = self.frames.pop() {
            self.note(&frame);
        }
        self.breaks.clear();
        Ok(self.builder.offset().0)
    }

    pub fn finish(self) -> (Builder, PathSet, Marks) {
        let changed = (0..).zip(self.changed).filter_map(|(path, changed)| changed.then_some(path));
        (self.builder, changed.collect(), self.marks.unwrap_or_default())
    }

    #[inline]
    pub fn accept(&mut self, event: Event<'_>) -> Result<()> {
        let fate = self.frames.last().map_or(Fate::Stays, |top| top.fate);
        match event {
            Event::Document { start, name } => self.document(start, name)?,
            Event::Element(tag) if fate == Fate::Stays => self.element(tag)?,
            Event::Leaf { start, path } if fate == Fate::Stays => self.leaf(start, path)?,
            Event::Bytes(bytes) if fate == Fate::Stays => {
                let skipped = self.skip.min(bytes.len());
                self.skip -= skipped;
                self.builder.write(&bytes[skipped..])?;
            }
            Event::End { name } if self.dropped == 0 => self.end(name)?,

            Event::Element(tag) => {
                self.dropped += 1;
                self.change(tag.path);
                tag.attributes().for_each(|attribute| self.change(attribute.path));
            }
            Event::Leaf { path, .. } => {
                self.dropped += 1;
                self.change(path);
            }
            Event::Bytes(_) => {}
            Event::End { .. } => self.dropped -= 1,
        }
        Ok(())
    }

    fn document(&mut self, start: Position, name: &str) -> Result<()> {
        let edits = self.arrive(start);
        if edits.drops_document() {
            self.change(ROOT);
            self.frames.push(Frame { fate: Fate::Goes, ..self.frame(start, ROOT, edits) });
            return Ok(());
        }
        self.builder.start_document(name)?;
        self.open(self.frame(start, ROOT, edits));
        let Some(content) = edits.replacement() else {
            return self.insert(edits.inserted(Place::First));
        };
        self.insert([content].into_iter())?;
        self.frames.last_mut().into_iter().for_each(|frame| frame.fate = Fate::Emptied);
        Ok(())
    }

    /// Called after the last stored document.
    pub fn add_documents(&mut self) -> Result<()> {
        for &(name, content) in &self.pending.added {
            self.change(ROOT);
            self.builder.start_document(name)?;
            self.open(self.frame(Position::MAX, ROOT, Edits::default()));
            self.insert([content].into_iter())?;
            self.end(&[])?;
        }
        Ok(())
    }

    #[inline]
    fn end(&mut self, name: &[u8]) -> Result<()> {
        let Some(&Frame { kind, edits, fate, .. }) = self.frames.last() else { return Ok(()) };
        if fate == Fate::Stays && !edits.0.is_empty() {
            self.insert(edits.inserted(Place::Last))?;
        }
        match kind {
            _ if fate == Fate::Goes => {}
            Kind::Document => self.builder.end_document(),
            Kind::Element => self.builder.close_element(name)?,
            _ => self.builder.close_leaf(),
        }
        if let Some(mut frame) = self.frames.pop().filter(|_| kind.is_container()) {
            frame.mark.end = self.builder.offset().1;
            self.note(&frame);
            match frame.mark.start {
                None if fate != Fate::Goes => {
                    self.bindings = Bindings::default();
                    self.builder.set_scope(&[]);
                }
                _ => self.bindings.truncate(frame.bindings),
            }
        }
        if edits.0.is_empty() { Ok(()) } else { self.insert(edits.inserted(Place::After)) }
    }

    /// Called when a stored node other than an attribute starts. Gives its edits.
    #[inline]
    fn arrive(&mut self, start: Position) -> Edits<'a> {
        let is_due = |at: &mut u64| *at <= self.pending.layout.bytes_before(start);
        if self.breaks.pop_front_if(is_due).is_some() {
            self.builder.break_segment();
        }
        if let Some(parent) = self.frames.last_mut() {
            parent.has_child = true;
        }
        self.edits_at(start)
    }

    #[inline]
    fn edits_at(&mut self, start: Position) -> Edits<'a> {
        if self.ahead.first().is_none_or(|edit| edit.node.start > start) {
            return Edits::default();
        }
        let passed = self.ahead.iter().take_while(|edit| edit.node.start < start).count();
        let rest = &self.ahead[passed..];
        let (edits, rest) =
            rest.split_at(rest.iter().take_while(|edit| edit.node.start == start).count());
        self.ahead = rest;
        Edits(edits)
    }

    #[inline]
    fn frame(&self, start: Position, path: PathId, edits: Edits<'a>) -> Frame<'a> {
        Frame {
            start,
            kind: self.guide.kind(path),
            edits,
            fate: Fate::Stays,
            mark: Mark { segment: 0, start: None, end: 0, path },
            bindings: self.bindings.len(),
            has_child: false,
            is_moved: false,
            is_rescoped: false,
            is_touched: false,
        }
    }

    /// Called when the builder has opened the frame's element or document.
    #[inline]
    fn open(&mut self, mut frame: Frame<'a>) {
        let (segment, start) = self.builder.last_start();
        (frame.mark.segment, frame.mark.start) = (segment, Some(start));
        self.frames.push(frame);
    }

    /// Called when a frame is done with.
    fn note(&mut self, frame: &Frame) {
        let is_top = frame.is_moved && !self.is_under_move();
        if let Some(marks) = &mut self.marks {
            marks.parents.extend(frame.is_touched.then_some(frame.mark));
            marks.subtrees.extend(is_top.then_some(frame.mark));
        }
    }

    fn is_under_move(&self) -> bool {
        self.frames.last().is_some_and(|parent| parent.is_moved)
    }

    fn touch_parent(&mut self) {
        if let Some(parent) = self.frames.last_mut() {
            parent.is_touched = true;
        }
    }

    fn parent_path(&self) -> PathId {
        self.frames.last().map_or(ROOT, |parent| parent.mark.path)
    }

    /// The path of a child of the innermost stored node.
    fn path(&mut self, kind: Kind, name: Name<'_>) -> Result<PathId> {
        Ok(self.builder.path_under(self.parent_path(), kind, name)?)
    }

    /// The path of a node that is new there.
    fn add_path(&mut self, parent: PathId, kind: Kind, name: Name<'_>) -> Result<PathId> {
        let path = self.builder.path_under(parent, kind, name)?;
        self.change(path);
        Ok(path)
    }

    fn change(&mut self, path: PathId) {
        if self.changed.len() <= path as usize {
            self.changed.resize(path as usize + 1, false);
        }
        self.changed[path as usize] = true;
    }
}
