//! Node constructors. A new node that only becomes part of another is never made by itself: its
//! events go straight to the parent's receiver, which may be the answer's writer.

use kakera_compile::ir::{Element, Expr, Name, Op};
use kakera_model::{
    Atomic, Binding, CopyMode, Error, Flow, Item, Location, QName, Receiver, Result, Sequence,
    Text, TreeBuilder, bound_uri, collapse_space, is_ncname, is_space, memory, quoted, split_qname,
};

use crate::{Evaluator, Frame};

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn construct(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        let mut builder = Box::new(TreeBuilder::new(self.statics(expr.at).base_uri.clone()));
        if !self.build(expr, frame, &mut *builder)? {
            return Ok(Sequence::default());
        }
        builder.finish().map(Sequence::from)
    }

    /// Gives a constructor's node to the receiver, and says whether there is one.
    fn build(&self, expr: &'a Expr, frame: &Frame, out: &mut dyn Receiver) -> Result<bool> {
        match &expr.op {
            Op::Element(element) => self.build_element(element, expr.at, frame, out)?,
            Op::Document(content) => {
                out.start_document()?;
                self.build_content(content, self.statics(expr.at).copy_mode, frame, out)?;
                out.end()?;
            }
            _ => return self.build_leaf(expr, frame, out),
        }
        Ok(true)
    }

    pub(crate) fn build_element(
        &self,
        element: &'a Element,
        at: Location,
        frame: &Frame,
        out: &mut dyn Receiver,
    ) -> Result<()> {
        let mode = self.statics(at).copy_mode;
        match &element.name {
            Name::Fixed(name) => out.start_element(name, &element.bindings),
            name => self
                .node_name(name, true, frame)
                .and_then(|name| out.start_element(&name, &element.bindings)),
        }
        .and_then(|()| {
            element.content.iter().try_for_each(|part| self.build_content(part, mode, frame, out))
        })
        .and_then(|()| out.end())
        .map_err(|error| error.at(at))
    }

    /// One enclosed expression, in which adjacent atomic values get a space between them.
    fn build_content(
        &self,
        part: &'a Expr,
        mode: CopyMode,
        frame: &Frame,
        out: &mut dyn Receiver,
    ) -> Result<()> {
        if let Op::Literal(Atomic::String(text, _)) = &part.op {
            return out.text(text);
        }
        let mut follows_value = false;
        let mut add = |source: &'a Expr, frame: &Frame| {
            // An element that is written inside its parent keeps the namespaces that it declares.
            let is_nested = matches!(&source.op, Op::Element(element) if element.is_nested);
            let mode = CopyMode { preserve: mode.preserve || is_nested, ..mode };
            let is_built_in_place = match &source.op {
                Op::Element(_) => mode == CopyMode::default(),
                Op::Attribute(..) | Op::Text(_) | Op::Comment(_) | Op::Instruction(..) => true,
                _ => false,
            };
            if is_built_in_place {
                follows_value &= !self.build(source, frame, out)?;
                return Ok(Flow::Continue);
            }
            self.each(source, frame, &mut |item| add_item(&item, mode, &mut follows_value, out))
        };
        self.each_source(part, frame, &mut add).map(drop)
    }

    #[inline(never)]
    fn build_leaf(&self, expr: &'a Expr, frame: &Frame, out: &mut dyn Receiver) -> Result<bool> {
        let text = |value| Ok::<_, Error>(self.spaced_text(value, frame)?.unwrap_or_default());
        match &expr.op {
            Op::Attribute(name, parts) => {
                let name = self.node_name(name, false, frame)?;
                let mut value = Text::new();
                parts.iter().try_for_each(|part| append(&mut value, text(part)?))?;
                out.attribute(&name, &value)?;
            }
            Op::Text(value) => match self.spaced_text(value, frame)? {
                Some(text) => out.text(&text)?,
                None => return Ok(false),
            },
            Op::Comment(value) => out.comment(&text(value)?)?,
            Op::Instruction(name, value) => {
                let target = self.plain_name(name, frame)?.ok_or_else(not_a_name)?;
                out.instruction(&target, &text(value)?)?;
            }
            Op::Namespace(name, value) => {
                let prefix = self.plain_name(name, frame)?.unwrap_or_default();
                out.namespace(&prefix, &self.namespace_uri(value, frame)?)?;
            }
            _ => return Err(Error::bug("an operator was taken for a constructor")),
        }
        Ok(true)
    }

    /// The atomised items with spaces between them, if there are any.
    pub(crate) fn spaced_text(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Text>> {
        let mut joined: Option<Text> = None;
        let _ = self.each_atomic(expr, frame, &mut |value| {
            if let Some(joined) = &mut joined {
                joined.push(' ');
            }
            append(joined.get_or_insert_default(), value.to_text()).map(|()| Flow::Continue)
        })?;
        Ok(joined)
    }

    fn namespace_uri(&self, expr: &'a Expr, frame: &Frame) -> Result<Text> {
        match self.atomic_for(expr, frame, &"a namespace constructor")? {
            Some(value) => match value.as_str() {
                Some(uri) => Ok(collapse_space(uri).as_ref().into()),
                None => Err(Error::new("XPTY0004", "a namespace's URI must be a string")),
            },
            None => Ok(Text::new()),
        }
    }

    /// The name of an element or an attribute. Only an element's takes the default namespace.
    pub(crate) fn node_name(
        &self,
        name: &'a Name,
        is_element: bool,
        frame: &Frame,
    ) -> Result<QName> {
        match name {
            Name::Fixed(name) => Ok(name.clone()),
            Name::Computed(expr, bindings) => {
                match self.atomic_for(expr, frame, &"a node's name")? {
                    Some(Atomic::QName(name)) => Ok(name),
                    Some(Atomic::String(text, _) | Atomic::Untyped(text)) => {
                        resolve_name(text.trim_matches(is_space), bindings, is_element).ok_or_else(
                            || {
                                let text = quoted(&text);
                                let cause = format_args!(
                                    "{text} is no name, or its prefix is not declared"
                                );
                                Error::new("XQDY0074", cause)
                            },
                        )
                    }
                    _ => Err(not_a_name()),
                }
            }
        }
    }

    /// An instruction's target or a namespace's prefix, which the receiver checks.
    pub(crate) fn plain_name(&self, name: &'a Name, frame: &Frame) -> Result<Option<Text>> {
        match name {
            Name::Fixed(name) => Ok(Some(name.local().into())),
            Name::Computed(expr, _) => match self.atomic_for(expr, frame, &"a node's name")? {
                Some(Atomic::String(text, _) | Atomic::Untyped(text)) => {
                    Ok(Some(text.trim_matches(is_space).into()))
                }
                Some(_) => Err(Error::new("XPTY0004", "a target or a prefix must be a string")),
                None => Ok(None),
            },
        }
    }
}

pub(crate) fn add_item(
    item: &Item,
    mode: CopyMode,
    follows_value: &mut bool,
    out: &mut dyn Receiver,
) -> Result<Flow> {
    match item {
        Item::Atomic(value) => {
            if std::mem::replace(follows_value, true) {
                out.text(" ")?;
            }
            out.text(&value.to_text())?;
        }
        Item::Node(node) => {
            *follows_value = false;
            out.copy(node, mode)?;
        }
        Item::Array(array) => {
            return array.flatten(&mut |item| add_item(&item, mode, follows_value, out));
        }
        other => {
            let cause = format_args!("{} cannot be the content of a node", other.type_name());
            return Err(Error::new("XQTY0105", cause));
        }
    }
    Ok(Flow::Continue)
}

#[inline]
fn append(text: &mut Text, more: Text) -> Result<()> {
    if text.is_empty() {
        *text = more;
    } else {
        memory::check(text.len() + more.len())?;
        text.push_str(&more);
    }
    Ok(())
}

/// Reads `local`, `prefix:local` or `Q{uri}local`.
fn resolve_name(text: &str, bindings: &[Binding], is_element: bool) -> Option<QName> {
    if let Some((uri, local)) = text.strip_prefix("Q{").and_then(|rest| rest.split_once('}')) {
        let is_valid = is_ncname(local) && !uri.contains('{');
        return is_valid.then(|| QName::new(&collapse_space(uri), "", local));
    }
    let (prefix, local) = split_qname(text)?;
    let uri = match prefix {
        "" if is_element => bound_uri(prefix, bindings).unwrap_or_default(),
        "" => "",
        _ => bound_uri(prefix, bindings)?,
    };
    Some(QName::new(uri, prefix, local))
}

fn not_a_name() -> Error {
    Error::new("XPTY0004", "a node's name must be one string or xs:QName")
}
