//! Turns XML events into segments, and grows the DataGuide.

mod origin;
mod resume;
mod sink;

use std::{hash::BuildHasher, io, mem};

use bytes::Bytes;
use foldhash::{HashMap, HashSet, fast::FixedState};
use kakera_guide::{Guide, Kind, PathId, ROOT};
use kakera_xml::{Declaration, Name, Refusal};

pub use self::origin::MOST_PROLOG_BYTES;
use crate::{
    DocumentRecord, OPEN, RawSegment, Spool, escape, position::MAX_SEGMENT_BYTES, scope::Scope,
    segment::RawNode, spool::Medium,
};

#[derive(Debug, Clone, Copy)]
pub struct BuildOptions {
    /// A segment ends at the first node that starts past this size, or inside a value at twice it.
    pub segment_bytes: usize,
    pub max_paths: usize,
}

/// For each document call `start_document`, send its events, and then call `end_document` or, if
/// it turned out bad, `abandon_document`.
pub struct Builder {
    guide: Guide,
    options: BuildOptions,
    spool: Spool,
    segment: RawSegment,
    /// The size past which a segment ends at the next node, and that size for this segment.
    room: usize,
    seal_at: usize,
    last_start: (usize, u32),
    open: Vec<Open>,
    /// The qualified names of the open elements, end to end.
    names: Vec<u8>,
    state: State,
    /// The scopes that open elements declare, and each one's number in this segment, or 0.
    scopes: Vec<(Vec<Declaration>, u32)>,
    scope_numbers: HashMap<Scope, u32>,
    /// Paths by a hash of their last step, in front of the guide's own slower look-up.
    recent: Box<[PathId; RECENT]>,
    /// The sizes of the spool and the guide when the current document began.
    checkpoint: (usize, usize),
    failure: Option<io::Error>,
    /// The current document's prolog, as far as it has come.
    prolog: String,
    /// The distinct prologs so far, and their size.
    prologs: HashSet<Bytes>,
    prolog_bytes: usize,
    lost_doctypes: u64,
}

const RECENT: usize = 1 << 13;

#[derive(Default)]
struct Open {
    path: PathId,
    /// Its index in the segment's nodes, unless it began in an earlier segment.
    node: Option<u32>,
    name_at: usize,
    declares: bool,
    text_path: Option<PathId>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    InStartTag,
    InText,
    BetweenNodes,
}

impl Builder {
    /// `guide` describes what the collection already holds. `spool` is empty.
    pub fn new(guide: Guide, options: BuildOptions, spool: impl Medium) -> Self {
        let segment_bytes = options.segment_bytes.clamp(4, MAX_SEGMENT_BYTES / 4);
        Self {
            checkpoint: (0, guide.size()),
            guide,
            options: BuildOptions { segment_bytes, ..options },
            spool: Spool::new(spool),
            segment: RawSegment::default(),
            room: segment_bytes,
            seal_at: segment_bytes,
            last_start: (0, 0),
            open: Vec::new(),
            names: Vec::new(),
            state: State::BetweenNodes,
            scopes: Vec::new(),
            scope_numbers: HashMap::default(),
            recent: Box::new([ROOT; RECENT]),
            failure: None,
            prolog: String::new(),
            prologs: HashSet::default(),
            prolog_bytes: 0,
            lost_doctypes: 0,
        }
    }

    pub fn start_document(&mut self, name: &str) -> Result<(), Refusal> {
        self.make_room()?;
        self.checkpoint = (self.spool.len(), self.guide.size());
        let start = self.segment.text.len() as u32;
        let record = DocumentRecord { name: name.to_owned(), start, ..DocumentRecord::default() };
        self.segment.documents.push(record);
        self.prolog.clear();
        self.last_start = self.offset();
        self.open_node(ROOT, 0);
        self.segment.text.push(b'\n');
        Ok(())
    }

    pub fn end_document(&mut self) {
        self.keep_prolog();
        self.close_node();
    }

    /// Undoes the current document. Fails if the spool did, which is no fault of the document.
    pub fn abandon_document(&mut self) -> io::Result<()> {
        self.check_spool()?;
        let (segments, paths) = self.checkpoint;
        while self.spool.len() > segments {
            self.segment = self.spool.pop()?;
            self.segment.subtract_from(&mut self.guide);
        }
        let last = self.segment.documents.last().map(|document| document.start);
        self.segment = self.segment.retain_documents(true, |document| Some(document.start) != last);
        self.guide.truncate(paths);
        self.recent.fill(ROOT);
        self.open.clear();
        self.names.clear();
        self.scopes.clear();
        self.scope_numbers.clear();
        self.state = State::BetweenNodes;
        Ok(())
    }

    /// After a [`Refusal`], tells a failing disk from a bad document.
    pub fn check_spool(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// The guide, with the new nodes counted and new paths unassigned, and the new segments.
    pub fn finish(mut self) -> io::Result<(Guide, Spool)> {
        self.check_spool()?;
        if !self.segment.is_empty() {
            self.segment.add_to(&mut self.guide);
            self.spool.push(&self.segment)?;
        }
        Ok((self.guide, self.spool))
    }

    /// Called before a node starts, unless it is an attribute: an update rewrites whole tags.
    #[inline]
    fn make_room(&mut self) -> Result<(), Refusal> {
        if self.segment.text.len() >= self.seal_at { self.seal() } else { Ok(()) }
    }

    /// Called after bytes are written for the innermost open node, and before it closes.
    #[inline]
    fn spill(&mut self) -> Result<(), Refusal> {
        if self.segment.text.len() > 2 * self.options.segment_bytes { self.split() } else { Ok(()) }
    }

    #[cold]
    fn split(&mut self) -> Result<(), Refusal> {
        let most = 2 * self.options.segment_bytes;
        for part in self.segment.text.split_off(most).chunks(most) {
            self.seal()?;
            self.segment.text.extend_from_slice(part);
        }
        if self.state == State::InStartTag {
            // Otherwise a row of huge tags could leave no boundary between tags.
            self.break_segment();
        }
        Ok(())
    }

    #[cold]
    fn seal(&mut self) -> Result<(), Refusal> {
        self.segment.add_to(&mut self.guide);
        if let Err(error) = self.spool.push(&self.segment) {
            let refusal = Refusal(format!("cannot write the load's temporary file: {error}"));
            self.failure = Some(error);
            return Err(refusal);
        }
        let RawSegment { mut text, mut nodes, .. } = mem::take(&mut self.segment);
        text.clear();
        nodes.clear();
        let inherited = self.open.last().map(|open| open.path);
        self.segment = RawSegment { text, nodes, inherited, ..RawSegment::default() };
        self.open.iter_mut().for_each(|open| open.node = None);
        self.scopes.iter_mut().for_each(|scope| scope.1 = 0);
        self.scope_numbers.clear();
        self.seal_at = self.room;
        Ok(())
    }

    #[inline]
    fn open_node(&mut self, path: PathId, tag: u32) {
        let (node, name_at) = (Some(self.segment.nodes.len() as u32), self.names.len());
        self.open.push(Open { path, node, name_at, declares: false, text_path: None });
        let start = self.segment.text.len() as u32;
        self.segment.nodes.push(RawNode { path, start, end: OPEN, tag });
    }

    #[inline]
    fn close_node(&mut self) {
        let end = self.segment.text.len() as u32;
        match self.open.pop().map(|open| open.node) {
            Some(Some(node)) => self.segment.nodes[node as usize].end = end,
            Some(None) => self.segment.closes.push(end),
            None => {}
        }
    }

    /// Ends the start tag or text node before a new child.
    #[inline]
    fn start_child(&mut self) -> Result<(), Refusal> {
        match mem::replace(&mut self.state, State::BetweenNodes) {
            State::InStartTag => self.segment.text.push(b'>'),
            State::InText => self.close_node(),
            State::BetweenNodes => {}
        }
        self.make_room()
    }

    /// Finds or adds a path.
    #[inline]
    pub fn path_under(
        &mut self,
        parent: PathId,
        kind: Kind,
        name: Name<'_>,
    ) -> Result<PathId, Refusal> {
        let hash = FixedState::with_seed(u64::from(parent)).hash_one(name.local);
        let slot = &mut self.recent[hash as usize % RECENT];
        let label = self.guide.label(*slot);
        let same = self.guide.parent(*slot) == Some(parent)
            && self.guide.kind(*slot) == kind
            && *label.local == *name.local
            && (label.uri.is_empty() && name.uri.is_empty() || *label.uri == *name.uri);
        if !same {
            *slot = self.guide.intern(parent, kind, name.uri, name.local, name.prefix);
            if *slot as usize >= self.options.max_paths.max(self.checkpoint.1) {
                return Err(Refusal(format!(
                    "the collection would have more than {} distinct paths (limit: --max-paths)",
                    self.options.max_paths
                )));
            }
        }
        Ok(*slot)
    }

    /// The number, in this segment, of the innermost open scope.
    fn scope_number(&mut self) -> u32 {
        let numbered = self.scopes.iter().rposition(|scope| scope.1 != 0);
        let mut parent = numbered.map_or(0, |index| self.scopes[index].1);
        for (declarations, number) in &mut self.scopes[numbered.map_or(0, |index| index + 1)..] {
            let pairs = declarations.iter().map(|each| (each.prefix.clone(), each.uri.clone()));
            let (prefixes, uris) = pairs.unzip();
            let entry = self.scope_numbers.entry(Scope { parent, prefixes, uris });
            parent = *entry.or_insert_with_key(|scope| {
                self.segment.scopes.scopes.push(scope.clone());
                self.segment.scopes.scopes.len() as u32
            });
            *number = parent;
        }
        parent
    }

    #[inline]
    fn open_element(
        &mut self,
        path: PathId,
        declarations: &[Declaration],
        write_name: impl Fn(&mut Vec<u8>),
    ) -> Result<(), Refusal> {
        let declares = !declarations.is_empty();
        if declares {
            self.scopes.push((declarations.to_vec(), 0));
        }
        let scope = if self.scopes.is_empty() { 0 } else { self.scope_number() };
        self.last_start = self.offset();
        self.open_node(path, scope << 1 | u32::from(declares));
        if let Some(open) = self.open.last_mut() {
            open.declares = declares;
        }
        write_name(&mut self.names);
        let text = &mut self.segment.text;
        text.push(b'<');
        write_name(text);
        for Declaration { prefix, uri } in declarations {
            text.push(b' ');
            escape::declaration(prefix, uri, text);
        }
        self.state = State::InStartTag;
        self.spill()
    }

    #[inline]
    fn add_attribute(
        &mut self,
        path: PathId,
        is_id: bool,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), Refusal> {
        if self.segment.text.len() >= 2 * self.options.segment_bytes {
            self.seal()?;
            self.break_segment();
        }
        self.open_node(path, u32::from(is_id));
        write(&mut self.segment.text);
        self.spill()?;
        self.close_node();
        Ok(())
    }
}
