//! Serializes a whole result by one of the six methods.

use kakera_model::{
    Attribute, Content, CopyMode, Error, Flow, Item, Node, Receiver, Result, Sequence, Sink, Tag,
    TreeSink, memory::Charge,
};

use crate::{
    Method, Parameters,
    adaptive::Adaptive,
    characters::{Characters, Place},
    json::{Json, too_many},
    markup::Markup,
    output::{Out, Output},
};

/// Takes the result's items in order, whole or through `Receiver`, and then `finish`.
pub struct Serializer<'a> {
    content: Content<Writer<'a>>,
}

crate::receiver!(Serializer<'_>);

enum Writer<'a> {
    Markup(Markup<'a>),
    Values(Values<'a>),
}

/// The JSON and adaptive methods, which write one whole item at a time.
struct Values<'a> {
    parameters: Parameters,
    characters: Characters,
    output: Output<'a>,
    has_item: bool,
    /// The node that is being received.
    tree: TreeSink,
}

/// The whole result as one string, if the query has room for it.
pub fn to_string(value: &Sequence, parameters: &Parameters) -> Result<String> {
    let mut text = Vec::new();
    let mut charge = Charge::default();
    let mut out = |bytes: &[u8]| charge.grow(bytes.len()).map(|()| text.extend_from_slice(bytes));
    let mut serializer = Serializer::new(parameters, &mut out)?;
    value.iter().try_for_each(|item| serializer.item(&item))?;
    serializer.finish()?;
    String::from_utf8(text).map_err(Error::bug)
}

impl<'a> Serializer<'a> {
    /// Fails if the parameters contradict each other, or ask for what is not supported.
    pub fn new(parameters: &Parameters, out: Out<'a>) -> Result<Self> {
        let characters = Characters::new(parameters)?;
        let parameters = parameters.clone();
        let output = Output::new(out);
        let writer = match parameters.method {
            Method::Json | Method::Adaptive => {
                let tree = TreeSink::default();
                Writer::Values(Values { parameters, characters, output, has_item: false, tree })
            }
            _ => Writer::Markup(Markup::new(parameters, characters, output)?),
        };
        Ok(Self { content: Content::with_sink(writer) })
    }

    /// Writes a whole item. It must come between items.
    pub fn item(&mut self, item: &Item) -> Result<()> {
        kakera_model::memory::tick()?;
        match (&mut self.content.sink, item) {
            (Writer::Values(values), _) => values.item(item),
            (Writer::Markup(markup), Item::Atomic(value)) => markup.atomic(&value.to_text()),
            (_, Item::Node(node)) => self.content.copy(node, CopyMode::default()),
            (_, Item::Array(array)) => {
                array.flatten(&mut |item| self.item(&item).map(|()| Flow::Continue)).map(drop)
            }
            _ => Err(crate::markup::no_markup(&item.type_name())),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self.content.sink {
            Writer::Markup(markup) => markup.finish(),
            Writer::Values(mut values) => {
                if values.parameters.method == Method::Json && !values.has_item {
                    values.output.push("null");
                }
                values.output.flush()
            }
        }
    }
}

impl Values<'_> {
    fn item(&mut self, item: &Item) -> Result<()> {
        let Self { parameters, characters, output, .. } = self;
        let is_first = !std::mem::replace(&mut self.has_item, true);
        match parameters.method {
            Method::Json if is_first => Json { parameters, characters, output }.item(item, 0),
            Method::Json => Err(too_many()),
            _ => {
                let separator = parameters.item_separator.as_deref().unwrap_or("\n");
                characters.write(if is_first { "" } else { separator }, Place::Raw, output)?;
                Adaptive { parameters, characters, output }.item(item, 0)
            }
        }
    }
}

impl Writer<'_> {
    #[inline]
    fn sink(&mut self) -> &mut dyn Sink {
        match self {
            Self::Markup(markup) => markup,
            Self::Values(values) => &mut values.tree,
        }
    }
}

impl Sink for Writer<'_> {
    fn start_document(&mut self) -> Result<()> {
        self.sink().start_document()
    }

    fn end_document(&mut self) -> Result<()> {
        self.sink().end_document()
    }

    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        self.sink().start(tag)
    }

    fn end(&mut self) -> Result<()> {
        self.sink().end()
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.sink().text(text)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.sink().comment(text)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.sink().instruction(target, data)
    }

    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        self.sink().lone_attribute(attribute)
    }

    fn lone_namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        self.sink().lone_namespace(prefix, uri)
    }

    fn copy(&mut self, node: &Node) -> Result<bool> {
        self.sink().copy(node)
    }

    fn end_item(&mut self) -> Result<()> {
        match self {
            Self::Markup(markup) => markup.end_item(),
            Self::Values(values) => {
                let node = std::mem::take(&mut values.tree).finish()?;
                values.item(&node.into())
            }
        }
    }
}
