//! Turns stored segments back into a stream of nodes. It may start at any segment, and skip some.

use kakera_block::{Layout, Node, OPEN, Position, RawSegment, escape, offset_of, position};
use kakera_guide::Kind;

pub(super) enum Event<'a> {
    /// What follows does not go on from what came before.
    Gap,
    /// A document or an element that began before the gap, outermost first.
    Resume(Node),
    /// A node and its bytes up to the next node. Text may come in several parts, each with whole
    /// escapes. Of other kinds, only an element's and an attribute's bytes are complete.
    Start(Node, &'a [u8]),
    /// Of a document or an element.
    End(Node),
}

#[derive(Default)]
pub(super) struct Reader {
    next_rank: Option<usize>,
    open: Vec<Node>,
    /// The node whose bytes go on in the next segment, and those not yet passed on.
    pub carried: Option<Node>,
    bytes: Vec<u8>,
}

impl Reader {
    pub fn read<E>(
        &mut self,
        layout: &Layout,
        rank: usize,
        segment: &RawSegment,
        mut visit: impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (guide, text, nodes) = (layout.guide(), segment.text(), segment.nodes());
        if self.next_rank.replace(rank + 1) != Some(rank) {
            self.carried = None;
            self.open = layout.open_at(rank).collect();
            self.open.retain(|node| guide.kind(node.path).is_container());
            self.open.reverse();
            visit(Event::Gap)?;
            self.open.iter().try_for_each(|&node| visit(Event::Resume(node)))?;
        }
        let limit = position(rank, text.len() as u32);
        // Where a node's own bytes stop, if that is in this segment.
        let stop = |node: &Node, next: usize| {
            let end = (node.end <= limit).then(|| offset_of(node.end));
            end.into_iter().chain(nodes.get(next).map(|next| next.start)).min()
        };
        let bytes = |from: u32, to: Option<u32>| {
            text.get(from as usize..to.map_or(text.len(), |to| to as usize)).unwrap_or_default()
        };
        if let Some(node) = self.carried.take() {
            let to = stop(&node, 0);
            self.bytes.extend_from_slice(bytes(0, to));
            match to {
                Some(_) => visit(Event::Start(node, &self.bytes))?,
                None => self.carry(node, guide.kind(node.path), &mut visit)?,
            }
        }
        for (index, raw) in nodes.iter().enumerate() {
            let (start, kind) = (position(rank, raw.start), guide.kind(raw.path));
            self.close(start, &mut visit)?;
            let end = match raw.end {
                OPEN => layout.end_of(start).unwrap_or(Position::MAX),
                end => position(rank, end),
            };
            let node = Node { start, end, path: raw.path, row: 0 };
            match stop(&node, index + 1) {
                None if matches!(kind, Kind::Element | Kind::Attribute | Kind::Text) => {
                    self.bytes = bytes(raw.start, None).to_vec();
                    self.carry(node, kind, &mut visit)?;
                }
                to => visit(Event::Start(node, bytes(raw.start, to)))?,
            }
            if kind.is_container() {
                self.open.push(node);
            }
        }
        self.close(limit, &mut visit)
    }

    fn carry<E>(
        &mut self,
        node: Node,
        kind: Kind,
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.carried = Some(node);
        if kind != Kind::Text {
            return Ok(());
        }
        let near = self.bytes.len().saturating_sub(escape::LONGEST);
        let escape = self.bytes[near..].iter().rposition(|&byte| byte == b'&');
        let whole = escape.map_or(self.bytes.len(), |at| near + at);
        visit(Event::Start(node, self.bytes.drain(..whole).as_slice()))
    }

    #[inline]
    fn close<E>(
        &mut self,
        reached: Position,
        visit: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        while let Some(node) = self.open.pop_if(|node| node.end <= reached) {
            visit(Event::End(node))?;
        }
        Ok(())
    }
}

/// Takes ` prefix:local="value"` off the front of stored bytes. The value is still escaped.
pub(super) fn take_attribute<'a>(bytes: &mut &'a str) -> Option<(&'a str, &'a str, &'a str)> {
    let (name, rest) = bytes.strip_prefix(' ')?.split_once('=')?;
    let (value, rest) = rest.strip_prefix('"')?.split_once('"')?;
    *bytes = rest;
    let (prefix, local) = name.split_once(':').unwrap_or(("", name));
    Some((prefix, local, value))
}

/// The prefix in a stored start tag, and what follows the name.
pub(super) fn split_tag(tag: &str) -> (&str, &str) {
    let tag = tag.strip_prefix('<').unwrap_or(tag);
    let (name, rest) = tag.split_at(tag.find([' ', '/', '>']).unwrap_or(tag.len()));
    (name.split_once(':').map_or("", |(prefix, _)| prefix), rest)
}
