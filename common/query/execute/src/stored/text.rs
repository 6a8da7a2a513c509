//! Reads the bytes of stored nodes, which are their XML: string values, and whole copies.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    rc::Rc,
    sync::{Arc, LazyLock},
};

use kakera_block::{Position, escape, offset_of, page, position, rank_of, search::seek};
use kakera_guide::{FragmentId, Kind};
use kakera_model::{Axis, Error, Flow, NodeId, NodeKind, NodeTest, Path, Result, Text, memory};

use super::{StoredTree, axes::one_byte};

type Out<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// The most pages of one fragment that are kept at hand.
const RECENT_PAGES: usize = 4;

static TEXT_NODES: LazyLock<Path> = LazyLock::new(|| {
    Path::step(Axis::Descendant, NodeTest { kind: Some(NodeKind::Text), ..NodeTest::default() })
});

/// A page of text, which has all of its fragment's bytes in `covers`.
struct TextPage {
    covers: Range<Position>,
    page: Option<Arc<page::Text>>,
    hint: Cell<usize>,
}

#[derive(Default)]
pub(super) struct Cursors {
    /// By fragment, the latest first.
    recent: RefCell<Vec<Vec<Rc<TextPage>>>>,
    buffer: Cell<Vec<u8>>,
}

impl TextPage {
    /// The bytes from `at`, if the fragment has that one, as far as its run or `to` goes.
    #[inline]
    fn bytes(&self, at: Position, to: Position) -> Option<&[u8]> {
        let (page, offset) = (self.page.as_deref()?, offset_of(at));
        let index = seek(page.runs(), self.hint.get(), |run| run.end <= offset);
        self.hint.set(index);
        let run = page.runs().get(index).filter(|run| run.start <= offset)?;
        let end = if rank_of(to) == rank_of(at) { run.end.min(offset_of(to)) } else { run.end };
        Some(page.bytes(run, offset, end))
    }
}

#[cold]
fn missing() -> Error {
    Error::damaged("a node's text is not in its block")
}

#[inline]
pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| Error::damaged("stored text is not UTF-8"))
}

/// The text of an element that has no markup or escape inside, given all its bytes.
#[inline]
fn plain_content(element: &[u8]) -> Option<&[u8]> {
    /// A vector search costs more than it saves on fewer bytes.
    const SHORT: usize = 32;
    let start = escape::tag_length(element)?;
    let rest = &element[start..];
    let end = match rest.len() {
        0 => return Some(rest),
        1..SHORT => rest.iter().position(|&byte| byte == b'<' || byte == b'&')?,
        _ => memchr::memchr2(b'<', b'&', rest)?,
    };
    rest[end..].starts_with(b"</").then(|| &rest[..end])
}

impl StoredTree {
    #[inline]
    fn text_page(&self, fragment: FragmentId, at: Position) -> Result<Rc<TextPage>> {
        let recent = self.texts.recent.borrow();
        let mut pages = recent.get(fragment as usize).into_iter().flatten();
        if let Some(page) = pages.find(|page| page.covers.contains(&at)) {
            return Ok(page.clone());
        }
        drop(recent);
        self.load_text(fragment, at)
    }

    #[inline(never)]
    fn load_text(&self, fragment: FragmentId, at: Position) -> Result<Rc<TextPage>> {
        let rank = rank_of(at);
        let (mut covers, mut page) = (position(rank, 0)..position(rank + 1, 0), None);
        if let Some((block, head)) = self.head(rank, fragment)? {
            let starts = &head.text_starts;
            let number = starts.partition_point(|&start| start <= offset_of(at));
            covers.end = starts.get(number).map_or(covers.end, |&next| position(rank, next));
            if let Some(index) = number.checked_sub(1) {
                covers.start = position(rank, starts[index]);
                page = Some(self.page(fragment, block, number as u32)?);
            }
        }
        let page = Rc::new(TextPage { covers, page, hint: Cell::new(0) });
        let (mut recent, fragment) = (self.texts.recent.borrow_mut(), fragment as usize);
        if recent.len() <= fragment {
            recent.resize_with(fragment + 1, Vec::new);
        }
        recent[fragment].truncate(RECENT_PAGES - 1);
        recent[fragment].insert(0, page.clone());
        Ok(page)
    }

    /// Gives `out` the bytes of a stretch in order, until it says to stop. Each byte is in exactly
    /// one of the fragments.
    pub(super) fn read_bytes(
        &self,
        fragments: &[FragmentId],
        Range { start: mut at, end }: Range<Position>,
        out: &mut dyn FnMut(&[u8]) -> Result<Flow>,
    ) -> Result<()> {
        let (mut turn, mut misses) = (0, 0);
        while at < end {
            let segment = self.layout.segments().get(rank_of(at)).ok_or_else(missing)?;
            if offset_of(at) >= segment.length {
                at = position(rank_of(at) + 1, 0);
                memory::tick()?;
                continue;
            }
            let fragment = *fragments.get(turn).ok_or_else(missing)?;
            match self.text_page(fragment, at)?.bytes(at, end) {
                Some(bytes) if out(bytes)? == Flow::Stop => break,
                Some(bytes) => (at, misses) = (at + position(0, bytes.len() as u32), 0),
                None if misses == fragments.len() => return Err(missing()),
                None => (turn, misses) = ((turn + 1) % fragments.len(), misses + 1),
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn value_of(&self, node: NodeId) -> Result<Text> {
        let (kind, end) = (self.guide().kind(node.path), self.end(node)?);
        let page = self.text_page(self.guide().fragment(node.path), node.order)?;
        let bytes = page.bytes(node.order, end).ok_or_else(missing)?;
        let whole = (node.order + position(0, bytes.len() as u32) == end).then_some(bytes);
        let plain = match kind {
            Kind::Document => None,
            Kind::Element => whole.and_then(plain_content),
            _ => (whole.map(|bytes| escape::value_in(kind, bytes)))
                .filter(|value| !value.contains(&b'&')),
        };
        if let Some(value) = plain {
            return Ok(utf8(value)?.into());
        }
        let mut buffer = self.texts.buffer.take();
        buffer.clear();
        match whole {
            Some(bytes) if kind == Kind::Element => escape::strip_markup(bytes, &mut buffer),
            _ if kind.is_container() => {
                let _ = self.follow(node, &TEXT_NODES, &mut |text| {
                    self.append_value(text, &mut buffer).map(|()| Flow::Continue)
                })?;
            }
            _ => self.append_value(node, &mut buffer)?,
        }
        let value = utf8(&buffer)?.into();
        if buffer.capacity() <= 1 << 20 {
            self.texts.buffer.set(buffer);
        }
        Ok(value)
    }

    /// Appends the string value of a node that is not a container.
    pub(super) fn append_value(&self, node: NodeId, out: &mut Vec<u8>) -> Result<()> {
        let (kind, fragment) = (self.guide().kind(node.path), self.guide().fragment(node.path));
        let (end, page) = (self.end(node)?, self.text_page(fragment, node.order)?);
        let (mut bytes, mut joined) =
            (page.bytes(node.order, end).ok_or_else(missing)?, Vec::new());
        if node.order + position(0, bytes.len() as u32) != end {
            self.read_bytes(&[fragment], node.order..end, &mut |part| {
                joined.extend_from_slice(part);
                memory::check(joined.len()).map(|()| Flow::Continue)
            })?;
            bytes = &joined;
        }
        match escape::value_in(kind, bytes) {
            value if escape::is_escaped(kind) => escape::unescape(value, out),
            value => out.extend_from_slice(value),
        }
        memory::check(out.len())
    }

    /// Writes an element or a document. An element gains the declarations that it inherits.
    pub(super) fn copy_xml(&self, node: NodeId, out: Out<'_>) -> Result<()> {
        let (mut from, end) = (node.order, self.end(node)?);
        if self.guide().kind(node.path) == Kind::Document {
            // Its first byte is only a marker.
            from += one_byte();
        } else if let Some(declarations) = self.inherited_declarations(node)? {
            let name = self.written_name(node)?;
            out(b"<")?;
            out(&name)?;
            out(&declarations)?;
            from = self.advance(from, 1 + name.len());
        }
        let page = self.text_page(self.guide().fragment(node.path), from)?;
        match page.bytes(from, end) {
            Some(bytes) if from + position(0, bytes.len() as u32) == end => out(bytes),
            _ => self.read_bytes(&self.subtree(node.path).fragments, from..end, &mut |bytes| {
                out(bytes).map(|()| Flow::Continue)
            }),
        }
    }

    /// The place so many bytes after another.
    fn advance(&self, from: Position, bytes: usize) -> Position {
        let byte = self.layout.bytes_before(from) + bytes as u64;
        let rank = self.layout.rank_at(byte);
        position(rank, (byte - self.layout.bytes_before(position(rank, 0))) as u32)
    }
}
