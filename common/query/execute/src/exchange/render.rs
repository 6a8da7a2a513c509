//! The `Render` operator. A row that is sorted on the coordinator takes its result along in
//! finished form, so that no page has to be read again out of order.

use kakera_compile::ir::{Expr, Rendering};
use kakera_model::{
    CopyMode, Error, Flow, Item, Node, Receiver, Result, Sequence, SequenceBuilder, Text,
    TreeBuilder, memory,
};

use super::Format;
use crate::{Evaluator, Frame, Output, evaluator::collected, stored::StoredTree};

/// A larger stored node stays as it is, and streams when its turn comes.
const MOST_RENDERED_BYTES: u64 = 1 << 20;

/// Collects items as the strings that the answer would have for them.
struct Rendered {
    format: Format,
    items: SequenceBuilder,
    buffer: Vec<u8>,
}

impl<'a> Evaluator<'a> {
    pub(crate) fn render(
        &self,
        input: &'a Expr,
        how: Rendering,
        frame: &Frame,
    ) -> Result<Sequence> {
        match (how, self.environment.database.collections()) {
            (_, None) => self.value(input, frame),
            (Rendering::Copy, _) => {
                collected(|sink| self.each(input, frame, &mut |it| sink(copy(it)?)))
            }
            (Rendering::Answer, Some(collections)) => {
                let (format, buffer) = (collections.answer.format(), Vec::with_capacity(256));
                let mut rendered = Rendered { format, items: SequenceBuilder::default(), buffer };
                self.write(input, frame, &mut rendered).map(|_| rendered.items.finish())
            }
        }
    }
}

/// Whether the node is stored, and if so whether it is large.
fn is_large(node: &Node) -> Result<Option<bool>> {
    let Some(stored) = node.tree().downcast::<StoredTree>() else { return Ok(None) };
    let (layout, end) = (stored.layout(), stored.end(node.id())?);
    let size = layout.bytes_before(end) - layout.bytes_before(node.id().order);
    Ok(Some(size > MOST_RENDERED_BYTES))
}

fn copy(item: Item) -> Result<Item> {
    match &item {
        Item::Node(node) if is_large(node)? == Some(false) => {
            let mut builder = TreeBuilder::new(None);
            builder.copy(node, CopyMode::default())?;
            builder.finish().map(Item::Node)
        }
        _ => Ok(item),
    }
}

impl Rendered {
    fn add(
        &mut self,
        write: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<Flow> {
        self.buffer.clear();
        write(&mut |bytes| {
            self.buffer.extend_from_slice(bytes);
            memory::check(self.buffer.len())
        })?;
        let text = Text::from(str::from_utf8(&self.buffer).map_err(Error::damaged)?);
        self.items.push(text.into()).map(|()| Flow::Continue)
    }
}

impl Output for Rendered {
    fn item(&mut self, item: &Item) -> Result<Flow> {
        let format = self.format;
        match item {
            Item::Node(node) if is_large(node)? != Some(true) => {
                self.add(|out| format.write(item, out))
            }
            _ => self.items.push(item.clone()).map(|()| Flow::Continue),
        }
    }

    fn element(
        &mut self,
        build: &mut dyn FnMut(&mut dyn Receiver) -> Result<()>,
    ) -> Result<Option<Flow>> {
        if self.format == Format::Text {
            return Ok(None);
        }
        self.add(|out| super::answer::write_element(build, out)).map(Some)
    }
}
