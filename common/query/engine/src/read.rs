//! Reads the string values and names of nodes.

use std::ops::Range;

use kakera_block::{Node, escape, offset_of};
use kakera_guide::{Kind, stored};
use kakera_plan::{Property, Read};

use crate::{
    Result,
    context::{Context, Pace},
    extract::{Finder, Selection, Shape, Values},
    names::Namespaces,
    search::{gallop, seek},
    table::{Strings, Tables, at},
    text::{BATCH, TextReader, not_utf8},
};

pub(crate) struct NodeReader<'a> {
    nodes: &'a [Node],
    property: Property,
    texts: &'a [Node],
    next_text: usize,
    extracts: Option<Finder<Values>>,
    reader: TextReader,
    namespaces: Namespaces,
    buffer: Vec<u8>,
    /// The values of the rows last read, and the first of those rows.
    batch: Strings,
    first_row: usize,
}

/// Every row's value, with one check of the encoding for them all.
pub(crate) fn read_all(read: &Read, tables: &Tables, context: &Context) -> Result<Strings> {
    let slices = context.in_slices(tables.nodes(read.nodes)?.len(), 1 << 15, |rows, slices| {
        NodeReader::new(read, tables, context)?.read_rows(rows, slices, context)
    })?;
    Ok(Strings::concat(slices))
}

/// Makes an extract of nodes whose values are in their own bytes.
fn extract(nodes: &[Node], context: &Context) -> Result<(usize, Values)> {
    let is_element = |node: &Node| context.guide().kind(node.path) == Kind::Element;
    let whole = nodes.first().is_some_and(is_element);
    let property = if whole { Property::Content } else { Property::Value { texts: None } };
    let mut reader = NodeReader::plain(nodes, property);
    reader.buffer.reserve(context.extent_of(nodes) as usize);
    let Strings { text, ends } = reader.read_rows(0..nodes.len(), 1, context)?;
    let bounds = [0].into_iter().chain(ends.iter().map(|&end| end as u32)).collect();
    // The allocator would shrink the buffer in place, and keep all its memory.
    Ok((nodes.len(), Values { text: text.as_str().into(), bounds }))
}

impl<'a> NodeReader<'a> {
    pub fn new(read: &Read, tables: &'a Tables, context: &Context) -> Result<Self> {
        let (texts, paths) = match (&read.property, &read.stored) {
            (&Property::Value { texts }, Some((_, paths))) => (texts, Some(paths)),
            (Property::Content, _) => (None, Some(&read.paths)),
            _ => (None, None),
        };
        let (nodes, texts) = (tables.nodes(read.nodes)?, tables.optional_nodes(texts)?);
        let texts = texts.unwrap_or_default();
        let selection = paths.and_then(|paths| {
            let paths = paths.filter(|path| stored(path) == path);
            Selection::new(Shape::Values, &paths, nodes.len().max(texts.len()), context)
        });
        Ok(Self {
            texts,
            extracts: selection.map(Finder::new),
            ..Self::plain(nodes, read.property)
        })
    }

    fn plain(nodes: &'a [Node], property: Property) -> Self {
        Self {
            nodes,
            property,
            texts: &[],
            next_text: 0,
            extracts: None,
            reader: TextReader::default(),
            namespaces: Namespaces::default(),
            buffer: Vec::new(),
            batch: Strings::default(),
            first_row: 0,
        }
    }

    /// `slices` is how many readers share the memory.
    fn read_rows(
        mut self,
        rows: Range<usize>,
        slices: usize,
        context: &Context,
    ) -> Result<Strings> {
        let (mut ends, mut pace) = (Vec::with_capacity(rows.len()), Pace::default());
        while ends.len() < rows.len() {
            let (row, before) = (rows.start + ends.len(), self.buffer.len());
            let found = self.find(&self.nodes[row..rows.end], context)?;
            if let Some(values) = self.values_if(&found) {
                let bounds = &values.bounds[found.start..=found.end];
                ends.extend(bounds[1..].iter().map(|end| before + (end - bounds[0]) as usize));
                self.copy(found);
            } else {
                self.append(row, context)?;
                ends.push(self.buffer.len());
                self.append_from_page(row..rows.end, &mut ends, context);
            }
            let work = 4 * (rows.start + ends.len() - row) + (self.buffer.len() - before) / 16;
            pace.step(context, work, self.buffer.len() * slices)?;
        }
        Ok(Strings { text: String::from_utf8(self.buffer).map_err(not_utf8)?, ends })
    }

    /// The rows that an extract has for the leading nodes.
    #[inline]
    fn find(&mut self, nodes: &[Node], context: &Context) -> Result<Range<usize>> {
        self.extracts.as_mut().map_or(Ok(0..0), |each| each.leading(nodes, context, extract))
    }

    /// The extract in which `find` has just found these rows, if it found any.
    #[inline]
    fn values_if(&self, found: &Range<usize>) -> Option<&Values> {
        self.extracts.as_ref().filter(|_| !found.is_empty()).map(Finder::content)
    }

    #[inline]
    fn copy(&mut self, found: Range<usize>) {
        if let Some(extracts) = &self.extracts {
            self.buffer.extend_from_slice(extracts.content().of(found).as_bytes());
        }
    }

    /// Reads ahead if the rows are asked for in order.
    #[inline]
    pub fn read(&mut self, row: usize, context: &Context) -> Result<&str> {
        let row = if self.nodes.len() == 1 { 0 } else { row };
        let found = self.find(&self.nodes[row..=row], context)?;
        if found.is_empty() && row.wrapping_sub(self.first_row) >= self.batch.len() {
            self.read_batch(row, context)?;
        }
        Ok(match self.values_if(&found) {
            Some(values) => values.of(found),
            None => self.batch.at(row - self.first_row),
        })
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
    /// and its page.
    fn append_from_page(&mut self, rows: Range<usize>, ends: &mut Vec<usize>, context: &Context) {
        let [read, nodes @ ..] = &self.nodes[rows] else { return };
        let kind = context.guide().kind(read.path);
        if !matches!(self.property, Property::Value { .. }) || !escape::is_escaped(kind) {
            return;
        }
        let nodes =
            &nodes[..nodes.iter().take(BATCH).take_while(|node| node.path == read.path).count()];
        let (cursor, mut batch) =
            (self.reader.cursor(context.guide().fragment(read.path)), [0; BATCH]);
        let Some((page, firsts)) = cursor.locate(nodes, &mut batch) else { return };
        for (node, &first) in nodes.iter().zip(firsts) {
            let stored = page.bytes(
                &page.runs()[first as usize],
                offset_of(node.start),
                offset_of(node.end),
            );
            escape::unescape(escape::value_in(kind, stored), &mut self.buffer);
            ends.push(self.buffer.len());
        }
    }

    /// Appends the text nodes inside a container.
    fn append_texts(&mut self, node: &Node, context: &Context) -> Result<()> {
        self.next_text = seek(self.texts, self.next_text, |text| text.start < node.start);
        let end = gallop(self.texts, self.next_text, |text| text.start < node.end);
        let (mut rest, mut pace) = (&self.texts[self.next_text..end], Pace::default());
        while let Some(text) = rest.first() {
            let found = self.find(rest, context)?;
            let count = found.len().max(1);
            if found.is_empty() {
                self.reader.append_value(text, &mut self.buffer, context)?;
            } else {
                self.copy(found);
            }
            rest = &rest[count..];
            pace.step(context, 16 * count, self.buffer.len())?;
        }
        Ok(())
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
                self.append_texts(&node, context)?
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
