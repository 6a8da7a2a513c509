//! Location paths and filter expressions.

use super::{Parser, Tree, unquoted};
use crate::{
    Axis, Error, Expr, NodeTest, Start, Step, XML_NAMESPACE, advice,
    error::shortened,
    lexer::{Kind, Token},
};

impl Parser<'_> {
    /// An operand of `|`: a path, or a primary expression with any predicates and steps.
    pub(super) fn path(&mut self) -> Result<Tree, Error> {
        let offset = self.token.offset;
        if self.at_slash() {
            return self.steps(Start::Root, 0, offset);
        }
        if self.at_step() && !self.at_call() {
            return self.steps(Start::Context, 0, offset);
        }
        let primary = self.primary()?;
        self.after_primary(primary)
    }

    fn after_primary(&mut self, mut tree: Tree) -> Result<Tree, Error> {
        if self.token.kind == Kind::OpenBracket {
            self.require_nodes(&tree, "a predicate")?;
            let predicates = self.predicates(&mut tree.depth)?;
            tree =
                self.above(tree.depth, Expr::Filter(tree.expr.into(), predicates), tree.offset)?;
        }
        if !self.at_slash() {
            return Ok(tree);
        }
        self.require_nodes(&tree, "`/`")?;
        self.steps(Start::Nodes(tree.expr.into()), tree.depth, tree.offset)
    }

    fn at_slash(&self) -> bool {
        matches!(self.token.kind, Kind::Slash | Kind::DoubleSlash)
    }

    fn at_step(&self) -> bool {
        matches!(
            self.token.kind,
            Kind::Name | Kind::PrefixedStar | Kind::Star | Kind::At | Kind::Dot | Kind::DoubleDot
        )
    }

    fn at_call(&self) -> bool {
        self.token.kind == Kind::Name
            && self.peek() == Kind::OpenParenthesis
            && kind_test(self.token.text).is_none()
    }

    fn steps(&mut self, start: Start, mut depth: usize, offset: usize) -> Result<Tree, Error> {
        // Most paths have one step, and a long query has many paths.
        let mut steps = Vec::with_capacity(1);
        if matches!(start, Start::Context) {
            self.step(&mut steps, &mut depth)?;
        }
        while self.at_slash() {
            if self.advance().kind == Kind::DoubleSlash {
                steps.push(Step::any(Axis::DescendantOrSelf));
            } else if steps.is_empty() && matches!(start, Start::Root) && !self.at_step() {
                break;
            }
            self.step(&mut steps, &mut depth)?;
        }
        self.above(depth, Expr::Path(start, steps), offset)
    }

    fn step(&mut self, steps: &mut Vec<Step>, depth: &mut usize) -> Result<(), Error> {
        let step = if self.take(Kind::Dot) {
            Step::any(Axis::Itself)
        } else if self.take(Kind::DoubleDot) {
            Step::any(Axis::Parent)
        } else {
            let axis = self.axis()?;
            Step { axis, test: self.node_test(axis)?, predicates: self.predicates(depth)? }
        };
        steps.push(step);
        Ok(())
    }

    /// Raises `depth` to that of the deepest predicate.
    fn predicates(&mut self, depth: &mut usize) -> Result<Vec<Expr>, Error> {
        let mut predicates = Vec::new();
        while self.take(Kind::OpenBracket) {
            let predicate = self.expression()?;
            self.close(Kind::CloseBracket, "an operator or `]`")?;
            *depth = predicate.depth.max(*depth);
            predicates.push(predicate.expr);
        }
        Ok(predicates)
    }

    fn axis(&mut self) -> Result<Axis, Error> {
        if self.take(Kind::At) {
            return Ok(Axis::Attribute);
        }
        if self.token.kind != Kind::Name || self.peek() != Kind::DoubleColon {
            return Ok(Axis::Child);
        }
        let name = self.advance();
        self.advance();
        let axis = Axis::ALL.into_iter().find(|axis| axis.name() == name.text);
        axis.ok_or_else(|| self.invalid(name.offset, &advice::unknown_axis(name.text)))
    }

    fn node_test(&mut self, axis: Axis) -> Result<NodeTest, Error> {
        let Token { kind, text, offset } = self.token;
        if !matches!(kind, Kind::Name | Kind::PrefixedStar | Kind::Star) {
            return Err(self.unexpected("a name, `*` or a test such as text()"));
        }
        self.advance();
        if kind == Kind::Name && self.take(Kind::OpenParenthesis) {
            let test = kind_test(text);
            let mut test = test.ok_or_else(|| self.invalid(offset, &advice::call_as_step(text)))?;
            if let (NodeTest::Instruction(target), Kind::Literal) = (&mut test, self.token.kind) {
                *target = Some(unquoted(self.advance().text));
            }
            let closed = self.take(Kind::CloseParenthesis);
            return if closed { Ok(test) } else { Err(self.unexpected("`)`")) };
        }
        let (uri, local) = match text.split_once(':') {
            Some((prefix, local)) => (self.namespace(prefix, offset)?, local),
            None if kind == Kind::Star => return Ok(NodeTest::AnyName),
            None if matches!(axis, Axis::Attribute | Axis::Namespace) => (String::new(), text),
            None => (self.substitute(&self.bindings.default_namespace, offset)?, text),
        };
        Ok(match kind {
            Kind::PrefixedStar => NodeTest::AnyInNamespace(uri),
            _ => NodeTest::Name { uri, local: local.to_owned() },
        })
    }

    fn namespace(&mut self, prefix: &str, offset: usize) -> Result<String, Error> {
        match self.bindings.namespaces.get(prefix) {
            _ if prefix == "xml" => Ok(XML_NAMESPACE.to_owned()),
            Some(uri) => self.substitute(uri, offset),
            None => {
                let prefix = shortened(prefix);
                let cause =
                    format!("the prefix `{prefix}` is not bound; bind it with --ns {prefix}=URI");
                Err(self.invalid(offset, &cause))
            }
        }
    }
}

fn kind_test(name: &str) -> Option<NodeTest> {
    match name {
        "node" => Some(NodeTest::Node),
        "text" => Some(NodeTest::Text),
        "comment" => Some(NodeTest::Comment),
        "processing-instruction" => Some(NodeTest::Instruction(None)),
        _ => None,
    }
}
