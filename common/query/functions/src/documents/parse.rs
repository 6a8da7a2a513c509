//! XML text to a tree in memory. External entities come only from the query's resources.

use foldhash::HashMap;
use kakera_model::{
    AttributeType, Binding, Content, Error, Node, QName, Receiver, Result, Sequence, Text,
    TreeBuilder, TreeSink, is_space, memory,
};
use kakera_xml::{Attribute, ErrorKind, Limits, Name, Parser, Refusal, Scanner, Sink, StartTag};

use crate::{Arguments, Builtin, Context, Effects::MakesNodes, Resource};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:parse-xml", "(xs:string?) as document-node(element())?", parse_xml)
        .effects(MakesNodes),
    Builtin::new("fn:parse-xml-fragment", "(xs:string?) as document-node()?", parse_fragment)
        .effects(MakesNodes),
];

/// The document that a resource holds, with the resource's URI. Raises FODC0002.
pub fn parse_resource<'a>(
    resource: &Resource,
    uri: &str,
    resources: &dyn Fn(&str) -> Option<&'a Resource>,
) -> Result<Node> {
    let sink = TreeSink::new(Some(uri.into()), Some(uri.into()));
    let source = Source { bytes: &resource.bytes, location: uri, code: "FODC0002" };
    source.parse(resource.encoding.as_deref(), Builder::new(sink)?, resources)
}

fn parse_xml(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    parse_text(context, text, 0)
}

/// The text is parsed inside an element, which is then left out.
fn parse_fragment(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let declared = text.strip_prefix("<?xml").filter(|rest| rest.starts_with(is_space));
    let (declaration, content) = match declared.and_then(|rest| rest.split_once("?>")) {
        Some((fields, _)) if !fields.contains("encoding") || fields.contains("standalone") => {
            let cause = "a fragment's declaration must have an encoding, and no standalone";
            return Err(Error::new("FODC0006", cause));
        }
        Some((fields, content)) if fields.contains("version") => {
            (format!("<?xml{fields}?>"), content)
        }
        Some((fields, content)) => (format!("<?xml version='1.0'{fields}?>"), content),
        None => (String::new(), text),
    };
    memory::check(text.len())?;
    parse_text(context, &format!("{declaration}<fragment>{content}</fragment>"), 1)
}

fn parse_text(context: &dyn Context, text: &str, wrappers: usize) -> Result<Sequence> {
    let base = context.statics().base_uri.clone();
    let location = base.as_deref().unwrap_or("XML");
    let source = Source { bytes: text.as_bytes(), location, code: "FODC0006" };
    let builder = Builder { wrappers, ..Builder::new(TreeSink::new(base.clone(), None))? };
    Ok(source.parse(Some("utf-8"), builder, &|uri| context.resource(uri))?.into())
}

struct Source<'a> {
    bytes: &'a [u8],
    location: &'a str,
    /// What is raised if it is not well-formed.
    code: &'static str,
}

impl Source<'_> {
    fn parse<'a>(
        &self,
        encoding: Option<&str>,
        mut builder: Builder,
        resources: &dyn Fn(&str) -> Option<&'a Resource>,
    ) -> Result<Node> {
        let failure = |error: kakera_xml::Error| match error.kind() {
            ErrorKind::Limit => Error::limit(error),
            _ => Error::new(self.code, error),
        };
        let mut parser = Parser::new(Limits::default(), encoding).map_err(failure)?;
        Scanner::new(encoding).scan(self.location, self.bytes, &mut |location| {
            let bytes = &resources(location)?.bytes;
            parser.add_resource(location, bytes.clone());
            Some(bytes.clone())
        });
        if let Err(error) = parser.parse(self.location, self.bytes, &mut builder) {
            return Err(builder.error.unwrap_or_else(|| failure(error)));
        }
        builder.tree.end()?;
        builder.tree.finish()
    }
}

struct Builder {
    tree: TreeBuilder,
    /// By prefix, local name and URI, so that the nodes of one name share it.
    names: HashMap<Vec<u8>, QName>,
    key: Vec<u8>,
    depth: usize,
    /// How many of the outermost elements are left out.
    wrappers: usize,
    /// Why the parse was stopped.
    error: Option<Error>,
}

impl Builder {
    fn new(sink: TreeSink) -> Result<Self> {
        let mut tree = Content::with_sink(sink);
        tree.start_document()?;
        let names = HashMap::default();
        Ok(Self { tree, names, key: Vec::new(), depth: 0, wrappers: 0, error: None })
    }

    fn name(&mut self, name: Name<'_>) -> QName {
        self.key.clear();
        for part in [name.prefix, ":", name.local, " ", name.uri] {
            self.key.extend_from_slice(part.as_bytes());
        }
        if let Some(known) = self.names.get(&self.key) {
            return known.clone();
        }
        let new = QName::new(name.uri, name.prefix, name.local);
        self.names.insert(self.key.clone(), new.clone());
        new
    }

    fn build(&mut self, add: impl FnOnce(&mut TreeBuilder) -> Result<()>) -> Outcome {
        memory::tick()
            .and_then(|()| add(&mut self.tree))
            .map_err(|error| Refusal(self.error.insert(error).to_string()))
    }
}

type Outcome = std::result::Result<(), Refusal>;

impl Sink for Builder {
    fn doctype(&mut self, text: &str) -> Outcome {
        self.build(|tree| tree.sink.set_doctype(text))
    }

    fn start_element(&mut self, tag: &StartTag<'_>) -> Outcome {
        self.depth += 1;
        if self.depth <= self.wrappers {
            return Ok(());
        }
        let name = self.name(tag.name);
        let bindings =
            tag.declarations.iter().map(|it| (Text::from(&it.prefix), Text::from(&it.uri)));
        let bindings: Vec<Binding> = bindings.collect();
        self.build(|tree| tree.start_element(&name, &bindings))
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Outcome {
        let name = self.name(attribute.name);
        let kind = if attribute.is_id { AttributeType::Id } else { AttributeType::Plain };
        self.build(|tree| tree.typed_attribute(&name, attribute.value.into(), kind))
    }

    fn end_element(&mut self) -> Outcome {
        self.depth -= 1;
        if self.depth < self.wrappers { Ok(()) } else { self.build(Receiver::end) }
    }

    fn text(&mut self, text: &str) -> Outcome {
        self.build(|tree| tree.text(text))
    }

    fn comment(&mut self, text: &str) -> Outcome {
        self.build(|tree| tree.comment(text))
    }

    fn instruction(&mut self, target: &str, data: &str) -> Outcome {
        self.build(|tree| tree.instruction(target, data))
    }
}
