//! The items of an ordinary answer. A node is XML in the form that stored text has, an atomic
//! value is its string, and anything else is written by the adaptive method.

use kakera_model::{
    Attribute, Binding, Content, CopyMode, Item, Node, NodeKind, QName, Receiver, Result, Sink, Tag,
};

use crate::{
    Parameters,
    adaptive::Adaptive,
    characters::Characters,
    output::{Out, Output},
};

/// Writes one item after another, with nothing between them. When an item ends, all of it has
/// been handed to the output.
pub struct ItemWriter<'a> {
    content: Content<PlainXml<'a>>,
}

crate::receiver!(ItemWriter<'_>);

pub fn write_item(item: &Item, out: Out<'_>) -> Result<()> {
    ItemWriter::new(out).item(item)
}

impl<'a> ItemWriter<'a> {
    pub fn new(out: Out<'a>) -> Self {
        let sink = PlainXml { output: Output::new(out), open: Vec::new(), is_in_tag: false };
        Self { content: Content::with_sink(sink) }
    }

    /// Whether the last item has ended.
    #[inline]
    pub fn is_between_items(&self) -> bool {
        self.content.is_between_items()
    }

    /// Writes a whole item. It must come between items.
    #[inline]
    pub fn item(&mut self, item: &Item) -> Result<()> {
        let output = &mut self.content.sink.output;
        match item {
            Item::Atomic(value) => match value.as_str() {
                Some(text) => output.direct()?(text.as_bytes()),
                None => output.direct()?(value.to_text().as_bytes()),
            },
            Item::Node(node) => {
                let is_markup = matches!(node.kind(), NodeKind::Element | NodeKind::Document);
                if is_markup && node.write_xml(output.direct()?)? {
                    return Ok(());
                }
                self.content.copy(node, CopyMode::default())
            }
            _ => {
                let parameters = Parameters::default();
                let characters = &Characters::new(&parameters)?;
                Adaptive { parameters: &parameters, characters, output }.item(item, 0)?;
                output.flush()
            }
        }
    }
}

struct PlainXml<'a> {
    output: Output<'a>,
    open: Vec<QName>,
    /// The last start tag lacks its `>`.
    is_in_tag: bool,
}

#[inline]
pub fn is_special_in_text(byte: u8) -> bool {
    let is_control = (byte < b' ') & (byte != b'\n') & (byte != b'\t');
    (byte == b'&') | (byte == b'<') | (byte == b'>') | is_control
}

#[inline]
pub fn is_special_in_attribute(byte: u8) -> bool {
    (byte == b'&') | (byte == b'<') | (byte == b'"') | (byte < b' ')
}

impl PlainXml<'_> {
    #[inline]
    fn close_tag(&mut self) {
        if std::mem::take(&mut self.is_in_tag) {
            self.output.push(">");
        }
    }

    #[inline]
    fn value(&mut self, value: &str) {
        self.output.push("=\"");
        self.output.push_escaped(value, is_special_in_attribute);
        self.output.push("\"");
    }

    /// XML 1.0 cannot unbind a prefix.
    fn declare(&mut self, (prefix, uri): &Binding) {
        if prefix.is_empty() || !uri.is_empty() {
            self.output.push(" ");
            self.binding(prefix, uri);
        }
    }

    fn binding(&mut self, prefix: &str, uri: &str) {
        self.output.push_all(&["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix]);
        self.value(uri);
    }
}

impl Sink for PlainXml<'_> {
    #[inline]
    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        self.close_tag();
        self.output.push("<");
        self.output.push_name(tag.name);
        let is_beside = |attribute: &Attribute, binding: &Binding| {
            attribute.declares && binding.0 == attribute.name.prefix()
        };
        for binding in tag.declared {
            if !tag.attributes.iter().any(|attribute| is_beside(attribute, binding)) {
                self.declare(binding);
            }
        }
        for attribute in tag.attributes {
            if let Some(binding) = tag.declared.iter().find(|it| is_beside(attribute, it)) {
                self.declare(binding);
            }
            self.output.push(" ");
            self.lone_attribute(attribute)?;
        }
        self.open.push(tag.name.clone());
        self.is_in_tag = true;
        self.output.flush_if_full()
    }

    #[inline]
    fn end(&mut self) -> Result<()> {
        match self.open.pop() {
            Some(name) if !std::mem::take(&mut self.is_in_tag) => {
                self.output.push("</");
                self.output.push_name(&name);
                self.output.push(">");
            }
            _ => self.output.push("/>"),
        }
        Ok(())
    }

    #[inline]
    fn text(&mut self, text: &str) -> Result<()> {
        self.close_tag();
        self.output.push_escaped(text, is_special_in_text);
        self.output.flush_if_full()
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.close_tag();
        self.output.push_all(&["<!--", text, "-->"]);
        self.output.flush_if_full()
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.close_tag();
        self.output.push_all(&["<?", target, if data.is_empty() { "" } else { " " }, data, "?>"]);
        self.output.flush_if_full()
    }

    #[inline]
    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        self.output.push_name(&attribute.name);
        self.value(&attribute.value);
        Ok(())
    }

    fn lone_namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        self.binding(prefix, uri);
        Ok(())
    }

    fn copy(&mut self, node: &Node) -> Result<bool> {
        self.close_tag();
        node.write_xml(&mut |bytes| self.output.write(bytes))
    }

    #[inline]
    fn end_item(&mut self) -> Result<()> {
        self.output.flush()
    }
}
