//! Reads the string values and names of nodes.

use std::ops::Range;

use kakera_block::{Node, escape, offset_of};
use kakera_guide::Kind;
use kakera_plan::{Property, Read};

use crate::{
    Result,
    context::{Context, Pace},
    names::Namespaces,
    search::seek,
    table::{Strings, Tables, at},
    text::{BATCH, TextReader, not_utf8},
};

pub(crate) struct NodeReader<'a> {
    nodes: &'a [Node],
    property: Property,
    texts: &'a [Node],
    next_text: usize,
    reader: TextReader,
    namespaces: Namespaces,
    buffer: Vec<u8>,
    /// The values of the rows last read, and the first of those rows.
    batch: Strings,
    first_row: usize,
}

/// Every row's value, with one check of the encoding for them all.
pub(crate) fn read_all(read: &Read, tables: &Tables, context: &Context) -> Result<Strings> {
    let slices = context.in_slices(tables.nodes(read.nodes)?.len(), 1 << 13, |rows, slices| {
        let (mut reader, mut pace) = (NodeReader::new(read, tables)?, Pace::default());
        let mut ends = Vec::with_capacity(rows.len());
        let mut row = rows.start;
        while row < rows.end {
            let before = reader.buffer.len();
            reader.append(row, context)?;
            ends.push(reader.buffer.len());
            let more = reader.append_from_page(row..rows.end, &mut ends, context);
            row += 1 + more;
            pace.step(
                context,
                4 * (1 + more) + (reader.buffer.len() - before) / 16,
                reader.buffer.len() * slices,
            )?;
        }
        Ok(Strings { text: String::from_utf8(reader.buffer).map_err(not_utf8)?, ends })
    })?;
    Ok(Strings::concat(slices))
}

impl<'a> NodeReader<'a> {
    pub fn new(read: &Read, tables: &'a Tables) -> Result<Self> {
        let texts = if let Property::Value { texts } = read.property { texts } else { None };
        Ok(Self {
            nodes: tables.nodes(read.nodes)?,
            property: read.property,
            texts: tables.optional_nodes(texts)?.unwrap_or_default(),
            next_text: 0,
            reader: TextReader::default(),
            namespaces: Namespaces::default(),
            buffer: Vec::new(),
            batch: Strings::default(),
            first_row: 0,
        })
    }

    /// Reads ahead if the rows are asked for in order.
    #[inline]
    pub fn read(&mut self, row: usize, context: &Context) -> Result<&str> {
        let row = if self.nodes.len() == 1 { 0 } else { row };
        if row.wrapping_sub(self.first_row) >= self.batch.len() {
            self.read_batch(row, context)?;
        }
        Ok(self.batch.at(row - self.first_row))
    }

    fn read_batch(&mut self, row: usize, context: &Context) -> Result<()> {
        const NEAR: usize = 4;
        let is_next = row.wrapping_sub(self.first_row + self.batch.len()) < NEAR;
        let Strings { text, mut ends } = std::mem::take(&mut self.batch);
        self.buffer = text.into_bytes();
        self.buffer.clear();
        self.append(row, context)?;
        ends.clear();
        ends.push(self.buffer.len());
        if is_next {
            self.append_from_page(row..self.nodes.len(), &mut ends, context);
        }
        let text = String::from_utf8(std::mem::take(&mut self.buffer)).map_err(not_utf8)?;
        (self.batch, self.first_row) = (Strings { text, ends }, row);
        Ok(())
    }

    /// After the first of the rows is read: appends the values of those that follow on its path
    /// and its page, and says how many.
    fn append_from_page(
        &mut self,
        rows: Range<usize>,
        ends: &mut Vec<usize>,
        context: &Context,
    ) -> usize {
        let [read, nodes @ ..] = &self.nodes[rows] else { return 0 };
        let kind = context.guide().kind(read.path);
        if !matches!(self.property, Property::Value { .. }) || !escape::is_escaped(kind) {
            return 0;
        }
        let nodes =
            &nodes[..nodes.iter().take(BATCH).take_while(|node| node.path == read.path).count()];
        let (cursor, mut batch) =
            (self.reader.cursor(context.guide().fragment(read.path)), [0; BATCH]);
        let Some((page, firsts)) = cursor.locate(nodes, &mut batch) else { return 0 };
        for (node, &first) in nodes.iter().zip(firsts) {
            let stored = page.bytes(
                &page.runs()[first as usize],
                offset_of(node.start),
                offset_of(node.end),
            );
            escape::unescape(escape::value_in(kind, stored), &mut self.buffer);
            ends.push(self.buffer.len());
        }
        firsts.len()
    }

    #[inline]
    fn append(&mut self, row: usize, context: &Context) -> Result<()> {
        let (node, guide, out) = (at(self.nodes, row), context.guide(), &mut self.buffer);
        let label = || guide.label(node.path);
        match (self.property, guide.kind(node.path)) {
            (Property::Content, _) => {
                escape::strip_markup(self.reader.stored(&node, context)?, out)
            }
            (Property::NamespaceUri, Kind::Namespace) => {}
            (property, Kind::Namespace) => {
                let (prefix, uri) = self.namespaces.binding(&node, context)?;
                out.extend_from_slice(
                    if let Property::Value { .. } = property { uri } else { prefix }.as_bytes(),
                );
            }
            (Property::Value { .. }, Kind::Document | Kind::Element) => {
                self.next_text = seek(self.texts, self.next_text, |text| text.start < node.start);
                let mut pace = Pace::default();
                for text in
                    self.texts[self.next_text..].iter().take_while(|text| text.start < node.end)
                {
                    self.reader.append_value(text, out, context)?;
                    pace.step(context, 16, out.len())?;
                }
            }
            (Property::Value { .. }, _) => self.reader.append_value(&node, out, context)?,
            (Property::NamespaceUri, _) => out.extend_from_slice(label().uri.as_bytes()),
            (Property::Name, _) if !label().uri.is_empty() => {
                out.extend_from_slice(&self.reader.through_name(&node, context)?.0[1..]);
            }
            (Property::Name | Property::LocalName, _) => {
                out.extend_from_slice(label().local.as_bytes())
            }
        }
        Ok(())
    }
}
