//! Writes items from the pages, as XML or as their string values.

use kakera_block::{Node, Position, escape, offset_of, position, rank_of};
use kakera_guide::{FragmentId, Kind};
use kakera_plan::{Emit, Form, Scan};

use crate::{
    Error, Result,
    context::Context,
    extract::Excerpt,
    names::Namespaces,
    output::Output,
    scan::{Scanner, Scratch},
    search::seek,
    table::Tables,
    text::{BATCH, Cursor, TextReader},
};

pub(super) struct Writer {
    verbatim: bool,
    keyed: bool,
    pub fragments: Vec<FragmentId>,
    cursors: Vec<Cursor>,
    texts: Option<Texts>,
    reader: TextReader,
    namespaces: Namespaces,
    pub out: Output,
}

/// The text nodes of one segment at a time, for string values.
struct Texts {
    scanner: Scanner,
    scratch: Scratch,
    visit: usize,
    nodes: Vec<Node>,
    next: usize,
    /// A text node that is partly written.
    unfinished: Option<Node>,
    /// The start of an escape that a page or segment boundary has split.
    carry: Vec<u8>,
}

impl Writer {
    pub fn new(emit: &Emit, context: &Context) -> Result<Self> {
        let texts = match &emit.form {
            Form::Xml | Form::Verbatim => None,
            Form::Text(paths) => {
                let scan = Scan::everywhere(paths.clone());
                let (scanner, scratch) =
                    (Scanner::new(&scan, &Tables::default(), context)?, Scratch::default());
                let (nodes, carry) = (Vec::new(), Vec::new());
                Some(Texts {
                    scanner,
                    scratch,
                    visit: usize::MAX,
                    nodes,
                    next: 0,
                    unfinished: None,
                    carry,
                })
            }
        };
        Ok(Self {
            verbatim: emit.form == Form::Verbatim,
            keyed: emit.keyed,
            fragments: emit.fragments.clone(),
            cursors: emit.fragments.iter().copied().map(Cursor::new).collect(),
            texts,
            reader: TextReader::default(),
            namespaces: Namespaces::default(),
            out: Output::new(emit.keyed),
        })
    }

    pub fn excerpt(&mut self, nodes: &[Node], context: &Context) -> Result<(usize, Excerpt)> {
        Excerpt::make(nodes, self.keyed, context, |node, out| {
            std::mem::swap(&mut self.out, out);
            let outcome = self.write(node, None, context);
            std::mem::swap(&mut self.out, out);
            outcome.map(drop)
        })
    }

    /// Copies leading items that lie wholly in the page in hand, and says how many.
    #[inline(never)]
    pub fn copy_from_page(&mut self, items: &[Node]) -> usize {
        let (true, [cursor]) = (self.verbatim, &self.cursors[..]) else { return 0 };
        let (out, mut copied, mut batch) = (&mut self.out, 0, [0; BATCH]);
        while let Some((page, firsts @ [_, ..])) = cursor.locate(&items[copied..], &mut batch) {
            for (item, &first) in items[copied..].iter().zip(firsts) {
                if out.is_full() {
                    return copied;
                }
                let (rank, start, end) =
                    (rank_of(item.start), offset_of(item.start), offset_of(item.end));
                for run in page.runs()[first as usize..].iter().take_while(|run| run.start < end) {
                    let (from, to) = (run.start.max(start), run.end.min(end));
                    page.append(
                        run,
                        from,
                        to,
                        out.piece(item, position(rank, from), position(rank, to)),
                    );
                    if to == end {
                        break;
                    }
                }
                out.end_item();
                copied += 1;
            }
        }
        copied
    }

    /// Writes the item, from its start or from `resume`. If the chunk fills, says where to resume.
    #[inline]
    pub fn write(
        &mut self,
        item: &Node,
        resume: Option<Position>,
        context: &Context,
    ) -> Result<Option<Position>> {
        let from = match resume {
            Some(from) => from,
            None if self.verbatim => item.start,
            None => self.begin(item, context)?,
        };
        if self.texts.is_some() {
            self.copy_text(item, from, context)
        } else {
            self.copy_xml(item, from, context)
        }
    }

    /// Writes what an item has in place of its first stored bytes, and says where those end.
    #[inline]
    fn begin(&mut self, item: &Node, context: &Context) -> Result<Position> {
        let guide = context.guide();
        let kind = guide.kind(item.path);
        if !self.fragments.contains(&guide.fragment(item.path)) {
            return Ok(if kind.is_container() { item.start } else { item.end });
        }
        // An item with no bytes at all still needs a piece.
        let out = self.out.piece(item, item.start, item.start);
        let reached = match (kind, self.texts.is_some()) {
            (Kind::Namespace, as_text) => {
                let (prefix, uri) = self.namespaces.binding(item, context)?;
                if as_text {
                    out.extend_from_slice(uri.as_bytes())
                } else {
                    escape::declaration(prefix, uri, out)
                }
                item.end
            }
            (Kind::Attribute | Kind::Comment | Kind::Instruction, true) => {
                self.reader.append_value(item, out, context)?;
                item.end
            }
            // A document's marker byte, or the space before an attribute.
            (Kind::Document | Kind::Attribute, false) => item.start + position(0, 1),
            (Kind::Element, false) => match self.namespaces.inherited(item, context)? {
                [] => item.start,
                declarations => {
                    let (name, end) = self.reader.through_name(item, context)?;
                    out.extend_from_slice(name);
                    out.extend_from_slice(declarations);
                    end
                }
            },
            _ => item.start,
        };
        self.out.reached = reached;
        Ok(reached)
    }

    #[inline]
    fn copy_xml(
        &mut self,
        item: &Node,
        mut from: Position,
        context: &Context,
    ) -> Result<Option<Position>> {
        while from < item.end {
            if self.out.is_full() {
                return Ok(Some(from));
            }
            let mut nearest: Option<(Position, &Cursor)> = None;
            for cursor in &mut self.cursors {
                let before = nearest.map_or(item.end, |(at, _)| at);
                if let Some(at) = cursor.seek(from, before, context)? {
                    nearest = Some((at, cursor));
                }
            }
            let Some((at, cursor)) = nearest else { break };
            let (bytes, end) = cursor.bytes(at, item.end);
            self.out.piece(item, at, end).extend_from_slice(bytes);
            from = end;
        }
        Ok(None)
    }

    fn copy_text(
        &mut self,
        item: &Node,
        mut from: Position,
        context: &Context,
    ) -> Result<Option<Position>> {
        let Some(texts) = &mut self.texts else { return Ok(None) };
        while from < item.end {
            if self.out.is_full() {
                return Ok(Some(from));
            }
            let text = match texts.unfinished.take() {
                Some(text) => text,
                None if context.guide().kind(item.path) == Kind::Text => *item,
                None => match texts.first_in(from, item.end, context)? {
                    Some(text) => text,
                    None => break,
                },
            };
            let cursor = self.reader.cursor(context.guide().fragment(text.path));
            let at = cursor.seek(from.max(text.start), text.end, context)?;
            let at = at.ok_or_else(|| Error::Damaged("a text node is not in its block".into()))?;
            let (bytes, end) = cursor.bytes(at, text.end);
            texts.unfinished = (end < text.end).then_some(text);
            texts.unescape(bytes, self.out.piece(item, at, end));
            from = end;
        }
        Ok(None)
    }
}

impl Texts {
    fn first_in(
        &mut self,
        from: Position,
        to: Position,
        context: &Context,
    ) -> Result<Option<Node>> {
        for visit in
            self.scanner.visit_from(rank_of(from))..self.scanner.visit_from(rank_of(to) + 1)
        {
            if visit != self.visit {
                self.nodes.clear();
                self.scanner.visit(visit, &mut self.scratch, &mut self.nodes, context)?;
                (self.visit, self.next) = (visit, 0);
            }
            self.next = seek(&self.nodes, self.next, |text| text.start < from);
            if let Some(text) = self.nodes.get(self.next) {
                return Ok(Some(*text).filter(|text| text.start < to));
            }
        }
        Ok(None)
    }

    fn unescape(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        if self.carry.is_empty() && self.unfinished.is_none() {
            return escape::unescape(bytes, out);
        }
        self.carry.extend_from_slice(bytes);
        let tail = self.carry.len().saturating_sub(escape::LONGEST);
        let last_mark =
            self.carry[tail..].iter().rposition(|byte| b"&;".contains(byte)).map(|at| tail + at);
        let whole = last_mark.filter(|&at| self.carry[at] == b'&').unwrap_or(self.carry.len());
        escape::unescape(&self.carry[..whole], out);
        self.carry.drain(..whole);
    }
}
