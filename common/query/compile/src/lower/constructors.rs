//! Constructors of nodes.

use foldhash::HashSet;
use kakera_model::{NodeKind, Result, namespace};
use kakera_syntax::ast::{self, Content};

use super::Lowering;
use crate::ir::{Element, Expr, Name, Op};

impl Lowering<'_> {
    pub(super) fn direct_element(&mut self, element: &ast::Element) -> Result<Box<Element>> {
        let outer = self.settings.constructed.len();
        self.declare_namespaces(&element.namespaces)?;
        let name = Name::Fixed(self.element_name(&element.name)?);
        let bindings = self.constructed_bindings()?;
        let mut content = self.attributes(&element.attributes)?;
        for part in &element.content {
            content.extend(self.content(part, element.name.at)?);
        }
        self.settings.constructed.truncate(outer);
        Ok(Box::new(Element { name, bindings, content, is_nested: false }))
    }

    fn declare_namespaces(&mut self, all: &[ast::Namespace]) -> Result<()> {
        let mut prefixes = HashSet::default();
        for ast::Namespace { prefix, uri, at } in all {
            let written = || format!("xmlns{}{prefix}", if prefix.is_empty() { "" } else { ":" });
            if !prefixes.insert(prefix) {
                return Err(self.error("XQST0071", format!("{} is given twice", written()), *at));
            } else if prefix == "xml" && uri == namespace::XML {
                continue;
            }
            self.check_binding(prefix, uri, *at)?;
            if uri.is_empty() && !prefix.is_empty() {
                return Err(self.error("XQST0085", format!("{} is empty", written()), *at));
            }
            self.settings.constructed.push((prefix.clone(), uri.clone()));
        }
        Ok(())
    }

    fn attributes(&mut self, all: &[(ast::Name, Vec<ast::Expr>)]) -> Result<Vec<Expr>> {
        let mut names = HashSet::default();
        let lower = |(written, parts): &(ast::Name, Vec<ast::Expr>)| {
            let name = self.plain_name(written)?;
            if !names.insert(name.clone()) {
                return Err(self.error("XQST0040", format!("{name} is given twice"), written.at));
            }
            let attribute = Op::Attribute(Name::Fixed(name), self.all(parts)?);
            Ok(self.make(attribute, written.at))
        };
        all.iter().map(lower).collect()
    }

    fn content(&mut self, part: &Content, at: u32) -> Result<Option<Expr>> {
        Ok(Some(match part {
            Content::Boundary(_) if !self.settings.keeps_boundary_space => return Ok(None),
            Content::Boundary(text) | Content::Text(text) => {
                self.make(Op::Literal(text.clone().into()), at)
            }
            Content::Enclosed(expr) => self.expr(expr)?,
            Content::Direct(expr) => {
                let mut expr = self.expr(expr)?;
                if let Op::Element(element) = &mut expr.op {
                    element.is_nested = true;
                }
                expr
            }
        }))
    }

    pub(super) fn unnamed_node(&mut self, kind: NodeKind, content: &ast::Expr) -> Result<Op> {
        let content = self.boxed(content)?;
        Ok(match kind {
            NodeKind::Document => Op::Document(content),
            NodeKind::Comment => Op::Comment(content),
            _ => Op::Text(content),
        })
    }

    pub(super) fn named_node(
        &mut self,
        kind: NodeKind,
        name: &ast::NodeName,
        content: &ast::Expr,
    ) -> Result<Op> {
        let name = match (name, kind) {
            (ast::NodeName::Written(name), NodeKind::Element) => {
                Name::Fixed(self.element_name(name)?)
            }
            (ast::NodeName::Written(name), _) => Name::Fixed(self.plain_name(name)?),
            (ast::NodeName::Computed(name), NodeKind::Element | NodeKind::Attribute) => {
                self.computed_name(name)?
            }
            (ast::NodeName::Computed(name), _) => Name::Computed(self.boxed(name)?, Vec::new()),
        };
        let content = self.expr(content)?;
        Ok(match kind {
            NodeKind::Attribute => Op::Attribute(name, vec![content]),
            NodeKind::Instruction => Op::Instruction(name, content.into()),
            NodeKind::Namespace => Op::Namespace(name, content.into()),
            _ => {
                let bindings = self.constructed_bindings()?;
                Op::Element(Box::new(Element {
                    name,
                    bindings,
                    content: vec![content],
                    is_nested: false,
                }))
            }
        })
    }

    pub(super) fn computed_name(&mut self, name: &ast::Expr) -> Result<Name> {
        Ok(Name::Computed(self.boxed(name)?, self.in_scope()?))
    }
}
