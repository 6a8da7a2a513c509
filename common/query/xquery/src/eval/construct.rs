//! Constructors. Where nothing can refer to a new node, it is written straight into its parent, or
//! into the answer.

use std::sync::Arc;

use kakera_guide::{Kind, XML_NAMESPACE};
use kakera_xpath::{Axis, NodeTest};

use super::{Machine, every};
use crate::{
    ast::{Expr, Op},
    budget,
    error::{Result, error, quoted},
    name::{Name, is_plain_name, is_space},
    tree::Built,
    value::{Item, Sequence, Text},
    writer::Writer,
};

impl<'a> Machine<'a> {
    #[inline(never)]
    pub(super) fn construct(&mut self, expr: &'a Expr) -> Result<Sequence> {
        let kind = match &expr.op {
            Op::Leaf(kind, namespaces) => {
                let leaf = self.leaf(*kind, namespaces, &expr.args)?;
                return Ok(leaf
                    .map(|(name, text)| Built::new(*kind, name, text.to_string()))
                    .into());
            }
            Op::Document => Kind::Document,
            _ => Kind::Element,
        };
        let mut writer = Box::<Writer>::default();
        self.write(if kind == Kind::Document { &expr.args[0] } else { expr }, &mut writer)?;
        Ok(Sequence::one(Built::new(kind, None, writer.into_xml()?)))
    }

    /// Writes the expression's items. False once the answer has all that it wants.
    pub(super) fn write(&mut self, expr: &'a Expr, out: &mut Writer) -> Result<bool> {
        let args = &expr.args[..];
        let outcome = match (&expr.op, args) {
            (Op::Element(declarations, namespaces), _) => {
                self.element(declarations, namespaces, args, out)
            }
            (Op::Leaf(Kind::Attribute, namespaces), _) => self.attribute(namespaces, args, out),
            (Op::Sequence, _) => every(args, |part| self.write(part, out)),
            (Op::Flwor, [clauses @ .., result]) => {
                self.tuples(clauses, &mut |machine| machine.write(result, out))
            }
            (Op::If, _) => self.branch(args).and_then(|branch| self.write(branch, out)),
            (&Op::Map(slot), _) => {
                self.focused(&args[0], slot, false, |machine, _| machine.write(&args[1], out))
            }
            (&Op::Call(number), _) if self.program.module.functions[number].result.is_none() => {
                self.call(number, args, |machine, body| machine.write(body, out))
            }
            _ => self.each(expr, &mut |machine, item| machine.write_item(&item, out)),
        };
        outcome.map_err(|error| error.at(expr.at))
    }

    fn element(
        &mut self,
        declarations: &[(String, String)],
        namespaces: &[(String, String)],
        args: &'a [Expr],
        out: &mut Writer,
    ) -> Result<bool> {
        let computed;
        let name = match &args[0].op {
            Op::Literal(Item::Name(name)) if name.uri.is_empty() => name,
            _ => {
                computed = self.computed_name(Kind::Element, namespaces, &args[0])?;
                &computed
            }
        };
        out.start(name, declarations);
        for part in &args[1..] {
            out.follows_value = false;
            self.write(part, out)?;
        }
        out.end(name);
        self.wrote(out)
    }

    #[inline(never)]
    fn attribute(
        &mut self,
        namespaces: &[(String, String)],
        args: &'a [Expr],
        out: &mut Writer,
    ) -> Result<bool> {
        if let Some((Some(name), value)) = self.leaf(Kind::Attribute, namespaces, args)? {
            out.attribute(&name, &value)?;
        }
        self.wrote(out)
    }

    /// Follows each item, at any depth.
    #[inline]
    fn wrote(&mut self, out: &mut Writer) -> Result<bool> {
        if out.is_between_items() {
            out.end_item();
            self.wanted -= 1;
        }
        if out.is_full()? {
            self.host.send(out.take_chunk(false))?;
        }
        Ok(self.wanted > 0)
    }

    pub(super) fn write_item(&mut self, item: &Item, out: &mut Writer) -> Result<bool> {
        if item.is_node() {
            self.copy(item, out)?;
        } else {
            out.value(item);
        }
        self.wrote(out)
    }

    fn copy(&mut self, item: &Item, out: &mut Writer) -> Result<()> {
        match (self.kind(item)?, item) {
            (Kind::Element | Kind::Document, Item::Stored(node)) => {
                out.copy(self.xml(*node)?, &[])?
            }
            (Kind::Element, Item::Built(node)) => {
                out.copy(node.xml().as_bytes(), &node.inherited())?
            }
            (Kind::Document, Item::Built(node)) => {
                for child in node.step(Axis::Child, &NodeTest::Node) {
                    self.copy(&child.into(), out)?;
                }
                out.follows_value = false;
            }
            (Kind::Text, _) => out.text(&self.string(item.clone())?),
            (Kind::Comment, _) => out.markup(&["<!--", &self.string(item.clone())?, "-->"]),
            (kind, _) => {
                let (name, value) =
                    (self.name(item)?.unwrap_or_default(), self.string(item.clone())?);
                if kind == Kind::Attribute {
                    return out.attribute(&name, &value);
                }
                out.markup(&[
                    "<?",
                    &name.local,
                    if value.is_empty() { "" } else { " " },
                    &value,
                    "?>",
                ]);
            }
        }
        Ok(())
    }

    /// The name and value of a node that has no children, if it makes one.
    fn leaf(
        &mut self,
        kind: Kind,
        namespaces: &[(String, String)],
        args: &'a [Expr],
    ) -> Result<Option<(Option<Arc<Name>>, Text)>> {
        let is_named = matches!(kind, Kind::Attribute | Kind::Instruction);
        let name = is_named.then(|| self.computed_name(kind, namespaces, &args[0])).transpose()?;
        let (mut text, mut only) = (String::new(), None);
        for part in &args[1..] {
            let value = self.eval(part)?;
            match value.len() {
                0 if kind == Kind::Text => return Ok(None),
                1 if args.len() == 2 => only = Some(self.string(value.at(0))?),
                _ => self.join_strings(&value, " ", &mut text)?,
            }
        }
        let text = only.unwrap_or_else(|| text.into());
        match kind {
            Kind::Comment if text.contains("--") || text.ends_with('-') => {
                Err(error("XQDY0072", "a comment cannot hold `--`, or end with `-`"))
            }
            Kind::Instruction if text.contains("?>") => {
                Err(error("XQDY0026", "an instruction cannot hold `?>`"))
            }
            Kind::Instruction => Ok(Some((name, text.trim_start_matches(is_space).into()))),
            _ => Ok(Some((name, text))),
        }
    }

    pub fn join_strings(
        &mut self,
        items: &Sequence,
        separator: &str,
        out: &mut String,
    ) -> Result<()> {
        for (index, item) in items.iter().enumerate() {
            self.tick()?;
            out.push_str(if index > 0 { separator } else { "" });
            let value = self.atom(item)?;
            budget::check(out.len() + value.as_str().map_or(0, str::len))?;
            value.write(out);
        }
        Ok(())
    }

    fn computed_name(
        &mut self,
        kind: Kind,
        namespaces: &[(String, String)],
        expr: &'a Expr,
    ) -> Result<Arc<Name>> {
        let value = self.operand(expr)?;
        let text = value.as_ref().and_then(Item::as_str).map(|text| text.trim_matches(is_space));
        let name = match (kind, &value, text) {
            (Kind::Instruction, _, Some(text)) if text.eq_ignore_ascii_case("xml") => {
                return Err(error("XQDY0064", "an instruction cannot be named xml"));
            }
            (Kind::Instruction, _, Some(text)) if !is_plain_name(text) => {
                return Err(error("XQDY0041", format!("{} cannot be a target", quoted(text))));
            }
            (_, _, Some(text)) => {
                let name = Name::lexical(text)
                    .and_then(|it| it.resolved(namespaces, kind == Kind::Element));
                let cause =
                    || format!("{} is no name, or its prefix is not declared", quoted(text));
                Arc::new(name.ok_or_else(|| error("XQDY0074", cause()))?)
            }
            (Kind::Element | Kind::Attribute, Some(Item::Name(name)), _) => name.clone(),
            _ => return Err(error("XPTY0004", "a node's name must be one string or xs:QName")),
        };
        let is_reserved = name.prefix == "xmlns"
            || name.uri == "http://www.w3.org/2000/xmlns/"
            || (name.prefix == "xml") != (name.uri == XML_NAMESPACE)
            || kind == Kind::Attribute && name.uri.is_empty() && name.local == "xmlns";
        let code = if kind == Kind::Element { "XQDY0096" } else { "XQDY0044" };
        if is_reserved {
            Err(error(code, format!("the name {name} is reserved")))
        } else {
            Ok(name)
        }
    }
}
