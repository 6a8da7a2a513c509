//! Expressions in general: operators, paths and the focus.

use kakera_model::{Axis, ItemType, NodeKind, Occurrence, Path, Result, SequenceType};
use kakera_syntax::ast::{self, Kind, Operator};

use super::{Lowering, names::suggestion, scope::CurrentFocus};
use crate::{
    ContextInput,
    ir::{CastTarget, Expr, Focus, Op, SetOperator},
};

/// A part of the focus.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Item,
    Position,
    Size,
}

impl Lowering<'_> {
    pub(super) fn expr(&mut self, expr: &ast::Expr) -> Result<Expr> {
        let at = expr.at;
        let op = match &expr.kind {
            Kind::Literal(value) => Ok(Op::Literal(value.clone())),
            Kind::Sequence(members) => self.all(members).map(Op::Sequence),
            Kind::Variable(name) => self.variable(name),
            Kind::ContextItem => return Ok(self.focus(Part::Item, at)),
            Kind::Root => Ok(Op::Root(self.focus(Part::Item, at).into())),
            Kind::Step(axis, test, predicates) => {
                return self.lone_step(*axis, test, predicates, at);
            }
            Kind::Filter(input, predicate) => {
                self.expr(input).and_then(|it| self.filter(it, predicate))
            }
            Kind::Binary(operator, left, right) => self.binary(*operator, left, right, at),
            Kind::And(operands) => self.all(operands).map(Op::And),
            Kind::Or(operands) => self.all(operands).map(Op::Or),
            Kind::Concatenate(operands) => self.concatenation(operands, at),
            Kind::Interpolated(parts) => self.interpolation(parts, at),
            Kind::Signed { is_negative: true, operand } => self.boxed(operand).map(Op::Negate),
            Kind::Signed { operand, .. } => self.boxed(operand).map(Op::UnaryPlus),
            Kind::Extension(names, inner) => return self.extension(names, inner.as_deref(), at),

            Kind::If { condition, then, otherwise } => self.conditional(condition, then, otherwise),
            Kind::Flwor(clauses, result) => self.flwor(clauses, result),
            Kind::Quantified { is_every, bindings, test } => {
                self.quantified(*is_every, bindings, test, at)
            }
            Kind::Switch { operand, cases, default } => self.switch(operand, cases, default),
            Kind::Typeswitch { operand, cases, default } => {
                self.typeswitch(operand, cases, default)
            }
            Kind::Try(body, catches) => self.try_catch(body, catches),

            Kind::InstanceOf(operand, wanted) => self.typed(operand, wanted, Op::InstanceOf),
            Kind::Treat(operand, wanted) => self.typed(operand, wanted, |operand, wanted| {
                Op::Treat(operand, wanted, "XPDY0050".into())
            }),
            Kind::Cast(operand, target) => self.cast(operand, target, Op::Cast),
            Kind::Castable(operand, target) => self.cast(operand, target, Op::Castable),

            Kind::Call(name, arguments) => self.call(name, arguments),
            Kind::DynamicCall(function, arguments) => self.dynamic_call(function, arguments),
            Kind::Reference(name, arity) => self.reference(name, *arity as usize),
            Kind::Function(function) => self.inline_function(function, at),

            Kind::Map(entries) => self.map(entries),
            Kind::SquareArray(members) => self.all(members).map(Op::SquareArray),
            Kind::CurlyArray(members) => self.boxed(members).map(Op::CurlyArray),
            Kind::Lookup(input, key) => self.lookup(input, key.as_deref()),

            Kind::Element(element) => self.direct_element(element).map(Op::Element),
            Kind::Unnamed(kind, content) => self.unnamed_node(*kind, content),
            Kind::Named(kind, name, content) => self.named_node(*kind, name, content),

            Kind::Update(update) => self.update(update),
            Kind::Copy { copies, modify, result } => self.copy(copies, modify, result),
            Kind::TransformWith(source, modify) => self.transform_with(source, modify, at),
        };
        Ok(self.make(op?, at))
    }

    pub(super) fn boxed(&mut self, expr: &ast::Expr) -> Result<Box<Expr>> {
        self.expr(expr).map(Box::new)
    }

    pub(super) fn all(&mut self, all: &[ast::Expr]) -> Result<Vec<Expr>> {
        all.iter().map(|expr| self.expr(expr)).collect()
    }

    fn variable(&mut self, written: &ast::Name) -> Result<Op> {
        let name = self.plain_name(written)?;
        if let Some(var) = self.scope.read(&name) {
            return Ok(Op::Var(var));
        }
        let global = self.visible.globals.get(&name).copied();
        let cause = match global.or_else(|| self.undeclared_global(&name, written.at)) {
            Some(number) if self.initializing != Some(number) => return Ok(Op::Global(number)),
            Some(_) => "is used in its own declaration".to_owned(),
            None if self.program.globals.iter().any(|it| it.name == name && it.is_private) => {
                "is private to its module".to_owned()
            }
            None => {
                let names =
                    self.scope.since(0).map(|(name, _)| name).chain(self.visible.globals.keys());
                // One short name is always close to another.
                let names = names.filter(|it| it.local().len() > 2).map(|it| format!("${it}"));
                format!("is not declared{}", suggestion(&format!("${written}"), names))
            }
        };
        Err(self.error("XPST0008", format!("the variable ${written} {cause}"), written.at))
    }

    pub(super) fn focus(&mut self, part: Part, at: u32) -> Expr {
        let spare = self.scope.slot();
        let op = match (self.scope.focus(), part) {
            (CurrentFocus::Bound(focus), Part::Item) => Op::Var(focus.item),
            (CurrentFocus::Bound(focus), Part::Position) => {
                Op::Var(*focus.position.get_or_insert(spare))
            }
            (CurrentFocus::Bound(focus), Part::Size) => Op::Var(*focus.size.get_or_insert(spare)),
            (CurrentFocus::Initial, Part::Item) => Op::InitialContext,
            (CurrentFocus::Initial, _) => self.initial_position(at),
            (CurrentFocus::Absent, _) => {
                let cause = "a function's body has no context item; pass it a node, or start from collection()";
                Op::Raise("XPDY0002".into(), cause.into())
            }
        };
        self.make(op, at)
    }

    /// The position and size of the query's context are 1, but reading them fails if it is absent.
    fn initial_position(&self, at: u32) -> Op {
        let one = Op::Literal(1_i64.into());
        if self.request.inputs.context == ContextInput::Documents && self.module == 0 {
            return one;
        }
        let context = self.make(Op::InitialContext, at).into();
        let condition = self.make(Op::InstanceOf(context, SequenceType::Empty), at).into();
        let otherwise = self.make(one, at).into();
        Op::If { condition, then: self.make(Op::Literal(0_i64.into()), at).into(), otherwise }
    }

    /// Lowers something under a new focus.
    pub(super) fn focused(
        &mut self,
        lower: impl FnOnce(&mut Self) -> Result<Expr>,
    ) -> Result<(Focus, Box<Expr>)> {
        let fresh = Focus { item: self.scope.slot(), position: None, size: None };
        let outer = std::mem::replace(self.scope.focus(), CurrentFocus::Bound(fresh.clone()));
        let expr = lower(self)?.into();
        Ok(match std::mem::replace(self.scope.focus(), outer) {
            CurrentFocus::Bound(focus) => (focus, expr),
            _ => (fresh, expr),
        })
    }

    fn binary(
        &mut self,
        operator: Operator,
        left: &ast::Expr,
        right: &ast::Expr,
        at: u32,
    ) -> Result<Op> {
        let left = self.boxed(left)?;
        Ok(match operator {
            Operator::Path => self.path(left, right, at)?,
            Operator::Map => {
                let (focus, body) = self.focused(|this| this.expr(right))?;
                Op::Map { input: left, focus, body }
            }
            Operator::Range => Op::Range(left, self.boxed(right)?),
            Operator::Union => Op::Combine(SetOperator::Union, left, self.boxed(right)?),
            Operator::Intersect => Op::Combine(SetOperator::Intersect, left, self.boxed(right)?),
            Operator::Except => Op::Combine(SetOperator::Except, left, self.boxed(right)?),
            Operator::Arithmetic(how) => Op::Arithmetic(how, left, self.boxed(right)?),
            Operator::Value(how) => Op::ValueCompare(how, left, self.boxed(right)?),
            Operator::General(how) => Op::GeneralCompare(how, left, self.boxed(right)?),
            Operator::Node(how) => Op::NodeCompare(how, left, self.boxed(right)?),
        })
    }

    fn path(&mut self, left: Box<Expr>, right: &ast::Expr, at: u32) -> Result<Op> {
        let input = self.make(Op::Nodes(left), at).into();
        let (focus, body) = self.focused(|this| match &right.kind {
            Kind::Step(axis, test, predicates) => this.step(*axis, test, predicates, right.at),
            _ => this.expr(right),
        })?;
        Ok(Op::DocumentOrder(self.make(Op::Map { input, focus, body }, at).into()))
    }

    /// A step that no `/` puts in order.
    fn lone_step(
        &mut self,
        axis: Axis,
        test: &ast::NodeTest,
        predicates: &[ast::Expr],
        at: u32,
    ) -> Result<Expr> {
        // The query's context may be many documents, and a position counts within each.
        let step = if matches!(self.scope.focus(), CurrentFocus::Initial) {
            let (focus, body) = self.focused(|this| this.step(axis, test, predicates, at))?;
            self.make(Op::Map { input: self.make(Op::InitialContext, at).into(), focus, body }, at)
        } else if axis.is_reverse() {
            self.step(axis, test, predicates, at)?
        } else {
            return self.step(axis, test, predicates, at);
        };
        Ok(self.make(Op::DocumentOrder(step.into()), at))
    }

    /// The nodes of a step, in the order of its axis.
    fn step(
        &mut self,
        axis: Axis,
        test: &ast::NodeTest,
        predicates: &[ast::Expr],
        at: u32,
    ) -> Result<Expr> {
        let principal =
            if axis == Axis::Attribute { NodeKind::Attribute } else { NodeKind::Element };
        let (test, rest) = match test {
            ast::NodeTest::Name(test) => (self.name_test(test, Some(principal))?, None),
            ast::NodeTest::Kind(test) => {
                let test = self.kind_test(test)?;
                let has_more = test.type_name.is_some() || test.document_element.is_some();
                (test.test.clone(), has_more.then_some(test))
            }
        };
        let context = self.focus(Part::Item, at).into();
        let mut nodes = self.make(Op::Select(context, Path::step(axis, test)), at);
        if let Some(test) = rest {
            let wanted = SequenceType::Of(ItemType::Node(test), Occurrence::One);
            let (focus, predicate) = self.focused(|this| {
                let node = this.focus(Part::Item, at).into();
                Ok(this.make(Op::InstanceOf(node, wanted), at))
            })?;
            nodes = self.make(Op::Filter { input: nodes.into(), focus, predicate }, at);
        }
        predicates.iter().try_fold(nodes, |nodes, predicate| {
            let filter = self.filter(nodes, predicate)?;
            Ok(self.make(filter, at))
        })
    }

    fn filter(&mut self, input: Expr, predicate: &ast::Expr) -> Result<Op> {
        let (focus, predicate) = self.focused(|this| this.expr(predicate))?;
        Ok(Op::Filter { input: input.into(), focus, predicate })
    }

    fn concatenation(&mut self, operands: &[ast::Expr], at: u32) -> Result<Op> {
        let operands = self.all(operands)?;
        Ok(self.standard("fn:concat", operands, at)?.op)
    }

    fn interpolation(&mut self, parts: &[ast::Expr], at: u32) -> Result<Op> {
        let mut strings = Vec::new();
        for part in self.all(parts)? {
            let space = self.make(Op::Literal(" ".into()), at);
            strings.push(match part.op {
                Op::Literal(_) => part,
                _ => self.standard("fn:string-join", vec![part, space], at)?,
            });
        }
        let strings = self.make(Op::Sequence(strings), at);
        Ok(self.standard("fn:string-join", vec![strings], at)?.op)
    }

    /// Kakera knows no pragma, so each is passed over.
    fn extension(
        &mut self,
        names: &[ast::Name],
        inner: Option<&ast::Expr>,
        at: u32,
    ) -> Result<Expr> {
        names.iter().try_for_each(|name| self.plain_name(name).map(drop))?;
        let empty = || {
            self.error("XQST0079", "the pragma is unknown, so the braces need an expression", at)
        };
        self.expr(inner.ok_or_else(empty)?)
    }

    fn typed(
        &mut self,
        operand: &ast::Expr,
        wanted: &ast::SequenceType,
        op: fn(Box<Expr>, SequenceType) -> Op,
    ) -> Result<Op> {
        Ok(op(self.boxed(operand)?, self.sequence_type(wanted)?))
    }

    fn cast(
        &mut self,
        operand: &ast::Expr,
        target: &ast::SingleType,
        op: fn(Box<Expr>, CastTarget) -> Op,
    ) -> Result<Op> {
        Ok(op(self.boxed(operand)?, self.single_type(target)?))
    }

    fn map(&mut self, entries: &[(ast::Expr, ast::Expr)]) -> Result<Op> {
        let entries = entries.iter().map(|(key, value)| Ok((self.expr(key)?, self.expr(value)?)));
        entries.collect::<Result<_>>().map(Op::MapConstructor)
    }

    fn lookup(&mut self, input: &ast::Expr, key: Option<&ast::Expr>) -> Result<Op> {
        Ok(Op::Lookup(self.boxed(input)?, key.map(|key| self.boxed(key)).transpose()?))
    }
}
