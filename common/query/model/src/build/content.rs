//! The rules of constructed content, and the fix-up that declares the namespaces of its names.

use foldhash::HashSet;

use super::{
    Attribute, AttributeType, CopyMode, Receiver, Sink, Tag,
    scope::{Scope, uri_in},
};
use crate::{
    Binding, Error, Node, QName, Result, Text, collapse_space, is_ncname, is_space,
    memory::Charge,
    namespace::{XML, XMLNS},
    quoted,
};

/// A start tag with more attributes than this finds their duplicates by hashing.
const FEW: usize = 16;

/// A [`Receiver`] that feeds a [`Sink`].
pub struct Content<S> {
    pub sink: S,
    pub(super) scope: Scope,
    /// The number of open elements.
    pub(super) depth: usize,
    /// For each open document, the number of elements around it.
    documents: Vec<usize>,
    /// The element whose start tag can still take attributes and namespaces.
    pending: Option<QName>,
    /// That tag's own bindings.
    own: Vec<Binding>,
    /// How many of them are its constructor's. The others are namespace nodes.
    static_count: usize,
    /// It has none of its parent's namespaces.
    is_isolated: bool,
    attributes: Vec<Attribute>,
    many_attributes: Option<Box<(HashSet<QName>, Charge)>>,
}

impl<S: Sink> Content<S> {
    #[inline]
    pub fn with_sink(sink: S) -> Self {
        Self {
            sink,
            scope: Scope::default(),
            depth: 0,
            documents: Vec::new(),
            pending: None,
            own: Vec::new(),
            static_count: 0,
            is_isolated: false,
            attributes: Vec::new(),
            many_attributes: None,
        }
    }

    /// Whether what comes next is inside no other node.
    #[inline]
    pub fn is_between_items(&self) -> bool {
        self.depth == 0 && self.documents.is_empty()
    }

    /// Keeps the parent's namespaces from the element that was just started.
    pub fn isolate(&mut self) {
        self.is_isolated = true;
    }

    /// Adds an attribute whose type a DTD declares.
    pub fn typed_attribute(
        &mut self,
        name: &QName,
        value: Text,
        kind: AttributeType,
    ) -> Result<()> {
        let mut attribute = Attribute { name: name.clone(), value, kind, declares: false };
        if !name.uri().is_empty() || !name.prefix().is_empty() || name.local() == "xmlns" {
            check_qualified(&mut attribute)?;
        }
        if self.is_between_items() {
            if !name.uri().is_empty() && attribute.name.prefix().is_empty() {
                attribute.name = self.with_free_prefix(name);
            }
            self.sink.lone_attribute(&attribute)?;
            return self.sink.end_item();
        }
        self.check_in_tag(&|| format!("the attribute {name}"))?;
        if self.is_repeated(&attribute)? {
            return Err(Error::new("XQDY0025", format!("the element has two attributes {name}")));
        }
        self.attributes.push(attribute);
        Ok(())
    }

    fn is_repeated(&mut self, attribute: &Attribute) -> Result<bool> {
        let names = self.attributes.iter().map(|it| &it.name);
        if self.attributes.len() < FEW {
            return Ok(names.clone().any(|name| *name == attribute.name));
        }
        let all = || Box::new((names.cloned().collect(), Charge::default()));
        let (names, charge) = &mut **self.many_attributes.get_or_insert_with(all);
        charge.grow(4 * size_of::<Attribute>() + attribute.value.len())?;
        Ok(!names.insert(attribute.name.clone()))
    }

    #[inline]
    fn check_in_tag(&self, what: &dyn Fn() -> String) -> Result<()> {
        if self.documents.last() == Some(&self.depth) {
            Err(Error::new("XPTY0004", format!("a document node cannot have {}", what())))
        } else if self.pending.is_none() {
            Err(Error::new("XQTY0024", format!("{} follows content", what())))
        } else {
            Ok(())
        }
    }

    /// Hands on the start tag, if it is still open.
    #[inline]
    pub(super) fn close_tag(&mut self) -> Result<()> {
        self.pending.take().map_or(Ok(()), |name| self.send_tag(name))
    }

    fn send_tag(&mut self, mut name: QName) -> Result<()> {
        let is_plain = self.scope.is_empty()
            && self.own.is_empty()
            && name.uri().is_empty()
            && self.attributes.iter().all(|attribute| attribute.name.uri().is_empty());
        if !is_plain {
            name = self.fix_up(name);
        }
        let declared = self.scope.declared(self.depth);
        let outcome = self.sink.start(Tag { name: &name, declared, attributes: &self.attributes });
        self.attributes.clear();
        self.many_attributes = None;
        outcome
    }

    /// Declares the tag's namespaces, and gives a new prefix to each name whose own is taken.
    fn fix_up(&mut self, name: QName) -> QName {
        let inherited = if self.is_isolated { self.scope.bindings() } else { Vec::new() };
        if name.uri().is_empty() {
            self.own.retain(|(prefix, uri)| !prefix.is_empty() || uri.is_empty());
        }
        for (prefix, uri) in &self.own {
            self.scope.bind(prefix, uri, self.depth);
        }
        let is_taken = self.is_taken(&name);
        let name = if is_taken { self.with_free_prefix(&name) } else { name };
        self.declare(&name);
        let mut attributes = std::mem::take(&mut self.attributes);
        for attribute in attributes.iter_mut().filter(|it| !it.name.uri().is_empty()) {
            let name = &attribute.name;
            let inherited = if self.is_isolated { "" } else { self.scope.uri(name.prefix()) };
            let hides = !inherited.is_empty() && inherited != name.uri();
            if name.prefix().is_empty() || hides || self.is_taken(name) {
                attribute.name = self.with_free_prefix(name);
            }
            attribute.declares = self.declare(&attribute.name);
        }
        self.attributes = attributes;
        for (prefix, _) in inherited.iter().filter(|it| uri_in(&self.own, &it.0).is_none()) {
            self.scope.bind(prefix, "", self.depth);
        }
        self.own.clear();
        name
    }

    fn is_taken(&self, name: &QName) -> bool {
        uri_in(&self.own, name.prefix()).is_some_and(|uri| uri != name.uri())
    }

    /// Binds the name's prefix on this tag, and says whether that took a declaration.
    fn declare(&mut self, name: &QName) -> bool {
        if name.prefix() == "xml" || uri_in(&self.own, name.prefix()).is_some() {
            return false;
        }
        self.own.push((name.prefix().into(), name.uri().into()));
        self.scope.bind(name.prefix(), name.uri(), self.depth)
    }

    fn with_free_prefix(&self, name: &QName) -> QName {
        let is_free = |prefix: &String| {
            let inherited = self.scope.uri(prefix);
            uri_in(&self.own, prefix).unwrap_or(inherited) == name.uri()
                || inherited.is_empty() && uri_in(&self.own, prefix).is_none()
        };
        let prefix = (1..).map(|number| format!("{}_{number}", name.prefix())).find(is_free);
        QName::new(name.uri(), &prefix.unwrap_or_default(), name.local())
    }

    /// Adds a namespace node to the open tag.
    fn bind(&mut self, prefix: &str, uri: &str) -> Result<()> {
        let conflict = |cause: String| Err(Error::new("XQDY0102", cause));
        if prefix.is_empty() && self.pending.as_ref().is_some_and(|name| name.uri().is_empty()) {
            return conflict("an element in no namespace cannot have a default namespace".into());
        }
        match self.own.iter().position(|binding| binding.0 == prefix) {
            Some(at) if self.own[at].1 == uri && at >= self.static_count => return Ok(()),
            // What an enclosing constructor declared gives way.
            Some(at)
                if at < self.static_count
                    && [uri, self.scope.uri(prefix)].contains(&self.own[at].1.as_str()) =>
            {
                self.own.remove(at);
                self.static_count -= 1;
            }
            Some(_) => return conflict(format!("the prefix {prefix:?} is bound to two URIs")),
            None => {}
        }
        self.own.push((prefix.into(), uri.into()));
        Ok(())
    }

    #[inline]
    pub(super) fn end_node(&mut self) -> Result<()> {
        if self.is_between_items() { self.sink.end_item() } else { Ok(()) }
    }
}

impl<S: Sink> Receiver for Content<S> {
    fn start_document(&mut self) -> Result<()> {
        if self.is_between_items() {
            self.sink.start_document()?;
        }
        self.documents.push(self.depth);
        Ok(())
    }

    #[inline]
    fn start_element(&mut self, name: &QName, bindings: &[Binding]) -> Result<()> {
        self.close_tag()?;
        let mut name = name.clone();
        if !name.uri().is_empty() || !name.prefix().is_empty() {
            name = checked_name(name, "XQDY0096")?;
        }
        for binding in bindings.iter().filter(|binding| binding.0 != "xml") {
            self.own.retain(|earlier| earlier.0 != binding.0);
            self.own.push(binding.clone());
        }
        // An enclosing constructor's binding gives way to the one that the name needs.
        self.own.retain(|(prefix, uri)| prefix != name.prefix() || uri == name.uri());
        self.static_count = self.own.len();
        self.is_isolated = false;
        self.pending = Some(name);
        self.depth += 1;
        Ok(())
    }

    #[inline]
    fn attribute(&mut self, name: &QName, value: &str) -> Result<()> {
        self.typed_attribute(name, value.into(), AttributeType::Plain)
    }

    fn namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        if !prefix.is_empty() && !is_ncname(prefix) {
            return Err(Error::new("XQDY0074", format!("{} is no prefix", quoted(prefix))));
        }
        if is_reserved(prefix, uri) || uri.is_empty() {
            let cause = format!("{} cannot be bound to {}", quoted(prefix), quoted(uri));
            return Err(Error::new("XQDY0101", cause));
        }
        if self.is_between_items() {
            self.sink.lone_namespace(prefix, uri)?;
            return self.sink.end_item();
        }
        self.check_in_tag(&|| format!("the namespace node {prefix:?}"))?;
        if prefix == "xml" { Ok(()) } else { self.bind(prefix, uri) }
    }

    #[inline]
    fn text(&mut self, text: &str) -> Result<()> {
        if text.is_empty() && !self.is_between_items() {
            return Ok(());
        }
        self.close_tag()?;
        self.sink.text(text)?;
        self.end_node()
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        if text.contains("--") || text.ends_with('-') {
            return Err(Error::new("XQDY0072", "a comment cannot hold `--`, or end with `-`"));
        }
        self.close_tag()?;
        self.sink.comment(text)?;
        self.end_node()
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        if !is_ncname(target) {
            return Err(Error::new("XQDY0041", format!("{} cannot be a target", quoted(target))));
        } else if target.eq_ignore_ascii_case("xml") {
            return Err(Error::new("XQDY0064", "an instruction cannot be named xml"));
        } else if data.contains("?>") {
            return Err(Error::new("XQDY0026", "an instruction cannot hold `?>`"));
        }
        self.close_tag()?;
        self.sink.instruction(target, data.trim_start_matches(is_space))?;
        self.end_node()
    }

    #[inline]
    fn end(&mut self) -> Result<()> {
        if self.documents.last() == Some(&self.depth) {
            self.documents.pop();
            if self.is_between_items() {
                self.sink.end_document()?;
            }
        } else if self.depth > 0 {
            self.close_tag()?;
            self.sink.end()?;
            self.scope.leave(self.depth);
            self.depth -= 1;
        } else {
            return Err(Error::bug("a node ends that was not started"));
        }
        self.end_node()
    }

    fn copy(&mut self, node: &Node, mode: CopyMode) -> Result<()> {
        self.copy_node(node, mode)
    }
}

fn is_reserved(prefix: &str, uri: &str) -> bool {
    prefix == "xmlns" || uri == XMLNS || (prefix == "xml") != (uri == XML)
}

/// Refuses a name that misuses `xml` or `xmlns`, and drops a prefix that has no namespace.
fn checked_name(name: QName, code: &str) -> Result<QName> {
    if is_reserved(name.prefix(), name.uri()) {
        return Err(Error::new(code, format!("the name {name} is reserved")));
    }
    Ok(if name.uri().is_empty() { QName::new("", "", name.local()) } else { name })
}

fn check_qualified(attribute: &mut Attribute) -> Result<()> {
    let name = &attribute.name;
    attribute.name = match (name.uri(), name.prefix(), name.local()) {
        ("", _, "xmlns") => return Err(Error::new("XQDY0044", "the name xmlns is reserved")),
        (XML, "", local) => QName::new(XML, "xml", local),
        _ => checked_name(name.clone(), "XQDY0044")?,
    };
    if attribute.name.uri() == XML && attribute.name.local() == "id" {
        attribute.value = collapse_space(&attribute.value).as_ref().into();
        attribute.kind = AttributeType::Id;
    }
    Ok(())
}
