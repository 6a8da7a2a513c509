//! Bytes to values. Bytes that no encoder wrote give an error.

use foldhash::HashMap;

use super::{KINDS, tag};
use crate::{
    Array, Atomic, AttributeType, Error, Item, Map, NodeId, NodeKind, QName, Result, Sequence,
    SequenceBuilder, Text, TreeRef,
    build::{Arena, Row},
    memory,
};

/// Reads what one [`super::Encoder`] wrote.
pub struct Decoder<'a> {
    stored: &'a dyn Fn(u64) -> Result<TreeRef>,
    /// This thread's rank for each of the sender's. `None` if this thread is the sender.
    ranks: Option<HashMap<u64, u64>>,
    /// By the sender's rank. The small trees are those of the current sequence.
    large: HashMap<u64, TreeRef>,
    small: Vec<(u64, TreeRef)>,
}

impl<'a> Decoder<'a> {
    /// For values from another thread or process. `stored` gives the stored tree of a rank.
    /// Constructed trees come after all that this thread has, in the order of their arrival, and
    /// within one sequence in the order that they had.
    pub fn new(stored: &'a dyn Fn(u64) -> Result<TreeRef>) -> Self {
        Self { ranks: Some(HashMap::default()), ..Self::local(stored) }
    }

    /// For values that this thread spilled: a constructed node is again the node that it was.
    pub fn local(stored: &'a dyn Fn(u64) -> Result<TreeRef>) -> Self {
        Self { stored, ranks: None, large: HashMap::default(), small: Vec::new() }
    }

    /// Reads one value from the start of `bytes`, and leaves the rest.
    pub fn sequence(&mut self, bytes: &mut &[u8]) -> Result<Sequence> {
        let mut input = Input(bytes);
        while let Some(&kind @ (tag::SMALL_TREE | tag::LARGE_TREE)) = input.0.first() {
            input.byte()?;
            let sent = input.number()?;
            let rank = match &mut self.ranks {
                Some(ranks) => *ranks.entry(sent).or_insert_with(TreeRef::next_rank),
                None => sent.saturating_add(TreeRef::FIRST_CONSTRUCTED),
            };
            let tree = TreeRef::with_rank(rank, input.arena()?);
            if kind == tag::SMALL_TREE {
                self.small.push((sent, tree));
            } else {
                self.large.insert(sent, tree);
            }
        }
        let value = self.value(&mut input, 0);
        self.small.clear();
        *bytes = input.0;
        value
    }

    fn value(&self, input: &mut Input<'_>, depth: usize) -> Result<Sequence> {
        memory::check_depth(depth)?;
        match input.byte()? {
            tag::RANGE => Ok(Sequence::range(input.signed()?, input.signed()?)),
            tag::LIST => {
                let mut items = SequenceBuilder::default();
                for _ in 0..input.number()? {
                    items.push(self.item(input.byte()?, input, depth)?)?;
                }
                Ok(items.finish())
            }
            kind => self.item(kind, input, depth).map(Sequence::from),
        }
    }

    fn item(&self, kind: u8, input: &mut Input<'_>, depth: usize) -> Result<Item> {
        Ok(match kind {
            tag::STORED => {
                let tree = (self.stored)(input.number()?)?;
                let id = NodeId { order: input.number()?, path: input.row()?, row: input.row()? };
                crate::Node::new(tree, id).into()
            }
            tag::CONSTRUCTED => self.constructed(input.number()?, input.row()?)?,
            tag::MAP => {
                let mut map = Map::default();
                for _ in 0..input.number()? {
                    let kind = input.byte()?;
                    map.insert(input.atomic(kind)?, self.value(input, depth + 1)?);
                }
                map.into()
            }
            tag::ARRAY => {
                let members = (0..input.number()?).map(|_| self.value(input, depth + 1));
                members.collect::<Result<Array>>()?.into()
            }
            _ => input.atomic(kind)?.into(),
        })
    }

    fn constructed(&self, sent: u64, row: u32) -> Result<Item> {
        let tree = match self.small.binary_search_by_key(&sent, |(rank, _)| *rank) {
            Ok(at) => &self.small[at].1,
            Err(_) => self.large.get(&sent).ok_or_else(malformed)?,
        };
        tree.downcast::<Arena>().and_then(|it| it.rows.get(row as usize)).ok_or_else(malformed)?;
        Ok(tree.node(NodeId { order: row.into(), path: 0, row }).into())
    }
}

#[cold]
fn malformed() -> Error {
    Error::damaged("an encoded value is malformed")
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    #[inline]
    fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(malformed)
    }

    #[inline]
    fn number(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(malformed())
    }

    fn row(&mut self) -> Result<u32> {
        self.number()?.try_into().map_err(|_| malformed())
    }

    fn signed(&mut self) -> Result<i64> {
        self.number().map(|value| (value >> 1) as i64 ^ -((value & 1) as i64))
    }

    fn text(&mut self) -> Result<&'a str> {
        let length = usize::try_from(self.number()?).map_err(|_| malformed())?;
        let bytes = self.0.split_off(..length).ok_or_else(malformed)?;
        str::from_utf8(bytes).map_err(|_| malformed())
    }

    fn optional_text(&mut self) -> Result<Option<Text>> {
        Ok(if self.byte()? == 0 { None } else { Some(self.text()?.into()) })
    }

    fn atomic(&mut self, kind: u8) -> Result<Atomic> {
        let value;
        match kind {
            tag::UNTYPED => value = Atomic::Untyped(self.text()?.into()),
            tag::STRING => value = self.text()?.into(),
            tag::INTEGER => value = self.signed()?.into(),
            tag::DOUBLE => {
                let (bytes, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
                (value, self.0) = (f64::from_le_bytes(*bytes).into(), rest);
            }
            tag::OTHER_ATOMIC => {
                (value, self.0) = postcard::take_from_bytes(self.0).map_err(|_| malformed())?;
            }
            _ => return Err(malformed()),
        }
        Ok(value)
    }

    fn arena(&mut self) -> Result<Arena> {
        let base_uri = self.optional_text()?;
        let document_uri = self.optional_text()?;
        let doctype = self.optional_text()?;
        let mut arena = Arena { base_uri, document_uri, doctype, ..Arena::default() };
        let mut names = Vec::new();
        let count = self.row()?;
        let mut parent = 0;
        for at in 0..count {
            while parent > 0 && arena.row(parent).end <= at {
                parent = arena.row(parent).parent;
            }
            let row = self.node(at, parent, &mut names)?;
            if if at == 0 { row.end != count } else { row.end > arena.row(parent).end } {
                return Err(malformed());
            }
            arena.charge.grow(row.weight())?;
            arena.rows.push(row);
            parent = at;
        }
        for _ in 0..self.number()? {
            arena.declarers.push(self.row()?);
            arena.bindings.push((self.text()?.into(), self.text()?.into()));
        }
        arena.charge.grow(2 * size_of::<Arena>())?;
        if arena.declarers.is_sorted() { Ok(arena) } else { Err(malformed()) }
    }

    fn node(&mut self, at: u32, parent: u32, names: &mut Vec<QName>) -> Result<Row> {
        const TYPES: [AttributeType; 2] = [AttributeType::Plain, AttributeType::Id];
        let flags = usize::from(self.byte()?);
        let kind = *KINDS.get(flags & 7).ok_or_else(malformed)?;
        let attribute_type = *TYPES.get(flags >> 3 & 3).ok_or_else(malformed)?;
        let known = (self.row()? as usize).checked_sub(1);
        if known == Some(names.len()) {
            names.push(QName::new(self.text()?, self.text()?, self.text()?));
        }
        let name = known.map(|at| names.get(at).cloned().ok_or_else(malformed)).transpose()?;
        let (size, value) = match kind {
            NodeKind::Document | NodeKind::Element => (self.row()?.max(1), Text::new()),
            _ => (1, self.text()?.into()),
        };
        let end = at.checked_add(size).ok_or_else(malformed)?;
        Ok(Row { name, value, parent, end, kind, attribute_type, declares: flags >> 5 != 0 })
    }
}
