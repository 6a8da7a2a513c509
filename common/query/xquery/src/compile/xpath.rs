//! Says an expression about one stored node in XPath 1.0, where that means the same.
//!
//! The languages differ on values that are not plain numbers, and on several nodes where one is
//! expected. So the data is asked whether it has any. If it does, the expression stays with the
//! machine, which raises XQuery's errors.

use kakera_guide::{Kind, PathSet};
use kakera_plan::Column;
use kakera_values::Pattern;
use kakera_xpath::{Arithmetic, Axis, Comparison, Expr as X, Function as F, NodeTest, Start, Step};

use super::{Compiler, is_small};
use crate::{
    Want,
    ast::{Expr, Op, SetOperator, Shape, Slot, Style},
    error::{Error, Result},
    tables::{Selection, extended},
    value::{Atomic, Item, Operator},
};

#[derive(Clone, PartialEq)]
pub(super) enum Type {
    Nodes(PathSet),
    Boolean,
    /// A boolean, or the empty sequence where XPath has false.
    Truth,
    String,
    Integer,
    /// A decimal literal.
    Decimal,
    /// A double, or the empty sequence where XPath has NaN.
    Double,
}

struct Translator<'a, 'b> {
    compiler: &'a mut Compiler<'b>,
    slot: Slot,
    context: Shape,
    /// Whether the position and size are XPath's too.
    has_position: bool,
    failure: Option<Error>,
}

impl<'b> Compiler<'b> {
    /// As a predicate, with `slot` as its focus.
    pub(super) fn as_predicate(&mut self, expr: &Expr, slot: Slot) -> Result<Option<X>> {
        self.translate(slot, true, |it| match it.any(expr)? {
            (_, Type::Double) => None,
            (predicate, _) => Some(predicate),
        })
    }

    /// As a predicate that is not positional, with the variable as its context.
    pub(super) fn as_condition(&mut self, expr: &Expr, slot: Slot) -> Result<Option<X>> {
        self.translate(slot, false, |it| it.truth(expr))
    }

    /// As a value of one of these types.
    pub(super) fn as_value(&mut self, expr: &Expr, slot: Slot, of: &Type) -> Result<Option<X>> {
        self.translate(slot, false, |it| it.any(expr).filter(|it| it.1 == *of).map(|it| it.0))
    }

    /// As a string that is "0" for the empty sequence, and otherwise "1" and the one value.
    pub(super) fn as_key(&mut self, expr: &Expr, slot: Slot) -> Result<Option<X>> {
        self.translate(slot, false, |it| {
            let (value, of) = it.atomised(expr)?;
            let count = match of {
                Type::String => X::Literal("1".into()),
                Type::Nodes(_) => {
                    it.count_is_never(&value, Comparison::Greater)?;
                    X::Call(F::Count, vec![value.clone()])
                }
                _ => return None,
            };
            Some(X::Call(F::Concat, vec![count, value]))
        })
    }

    fn translate(
        &mut self,
        slot: Slot,
        has_position: bool,
        say: impl FnOnce(&mut Translator<'_, 'b>) -> Option<X>,
    ) -> Result<Option<X>> {
        let variable = &self.variables[slot];
        let Some(context) = variable.shape.clone().filter(|_| variable.is_single) else {
            return Ok(None);
        };
        let mut translator =
            Translator { compiler: self, slot, context, has_position, failure: None };
        let said = say(&mut translator).filter(is_small);
        translator.failure.map_or(Ok(said), Err)
    }

    /// Whether no node on the paths passes the test.
    fn never(&mut self, Shape { source, paths }: &Shape, test: X) -> Result<bool> {
        const MOST_STEPS: u32 = 4096;
        let guide = self.tables.guide(*source);
        if paths.is_empty() || paths.paths().map(|path| guide.depth(path)).sum::<u32>() > MOST_STEPS
        {
            return Ok(paths.is_empty());
        }
        let nodes = X::Filter(Selection::on_paths(*source, paths, guide).nodes.into(), vec![test]);
        self.host.is_empty(Want::new((*source, None), nodes.into(), Some(Column::Size)))
    }

    /// Whether every node on the paths is untyped, and a number that both languages read alike.
    pub(super) fn holds_numbers(&mut self, shape: &Shape) -> Result<bool> {
        let guide = self.tables.guide(shape.source);
        let is_remark = |path| matches!(guide.kind(path), Kind::Comment | Kind::Instruction);
        let side = |how| compare(how, X::context(), X::Number(0.0));
        let is_number = X::Or(vec![side(Comparison::GreaterOrEqual), side(Comparison::Less)]);
        Ok(!shape.paths.paths().any(is_remark)
            && self.never(shape, X::Call(F::Not, vec![is_number]))?)
    }

    /// Whether both also add them up alike. XPath's sum of negative zeros is positive.
    pub(super) fn holds_summands(&mut self, shape: &Shape) -> Result<bool> {
        let is_zero = compare(Comparison::Equal, X::context(), X::Number(0.0));
        let has_sign = X::Call(F::Contains, vec![X::context(), X::Literal("-".into())]);
        Ok(self.holds_numbers(shape)? && self.never(shape, X::And(vec![is_zero, has_sign]))?)
    }
}

fn compare(how: Comparison, left: X, right: X) -> X {
    X::Compare(how, left.into(), right.into())
}

impl Translator<'_, '_> {
    fn known(&mut self, fact: Result<bool>) -> Option<()> {
        fact.map_err(|error| self.failure = Some(error)).ok()?.then_some(())
    }

    /// Succeeds if, for no context node, the number of nodes compares so with one.
    fn count_is_never(&mut self, nodes: &X, how: Comparison) -> Option<()> {
        let stays_single = |step: &Step| match step.axis {
            Axis::Attribute => matches!(step.test, NodeTest::Name { .. }),
            axis => matches!(axis, Axis::Itself | Axis::Parent),
        };
        let is_sure = matches!(nodes, X::Path(Start::Context, steps)
            if *nodes == X::context() || how == Comparison::Greater && steps.iter().all(stays_single));
        let test = compare(how, X::Call(F::Count, vec![nodes.clone()]), X::Number(1.0));
        let fact = match is_sure || !is_small(nodes) {
            true => Ok(is_sure),
            false => self.compiler.never(&self.context, test),
        };
        self.known(fact)
    }

    fn truth(&mut self, expr: &Expr) -> Option<X> {
        Some(match self.any(expr)? {
            (value, Type::Boolean | Type::Truth | Type::Nodes(_)) => value,
            (value, _) => X::Call(F::Boolean, vec![value]),
        })
    }

    fn nodes(&mut self, expr: &Expr) -> Option<(X, PathSet)> {
        if let (nodes, Type::Nodes(paths)) = self.any(expr)? { Some((nodes, paths)) } else { None }
    }

    /// Where an operand is atomised anyway, `data()` changes nothing.
    fn atomised(&mut self, expr: &Expr) -> Option<(X, Type)> {
        self.any(if expr.builtin() == "data" { &expr.args[0] } else { expr })
    }

    /// An argument of the type `xs:string?`.
    fn string(&mut self, expr: &Expr) -> Option<X> {
        match self.atomised(expr)? {
            (value, Type::String) => Some(value),
            (nodes, Type::Nodes(_)) => {
                self.count_is_never(&nodes, Comparison::Greater).map(|()| nodes)
            }
            _ => None,
        }
    }

    fn check_numbers(&mut self, of: &Type) -> Option<()> {
        let fact = match of {
            Type::Nodes(paths) => {
                self.compiler.holds_numbers(&Shape { paths: paths.clone(), ..self.context })
            }
            _ => Ok(matches!(of, Type::Integer | Type::Decimal | Type::Double)),
        };
        self.known(fact)
    }

    /// An operand of arithmetic.
    fn number(&mut self, expr: &Expr) -> Option<(X, Type)> {
        let (value, of) = self.atomised(expr)?;
        self.check_numbers(&of)?;
        if let Type::Nodes(_) = of {
            self.count_is_never(&value, Comparison::Greater)?;
            return Some((X::Call(F::Number, vec![value]), Type::Double));
        }
        Some((value, of))
    }

    fn any(&mut self, expr: &Expr) -> Option<(X, Type)> {
        let (args, source) = (&expr.args, self.context.source);
        Some(match &expr.op {
            Op::Variable(slot) => match slot.checked_sub(self.slot)? {
                0 => (X::context(), Type::Nodes(self.context.paths.clone())),
                1 if self.has_position => (X::Call(F::Position, Vec::new()), Type::Integer),
                2 if self.has_position => (X::Call(F::Last, Vec::new()), Type::Integer),
                _ => return None,
            },
            Op::Literal(Item::String(text) | Item::Untyped(text)) => {
                (X::Literal(text.to_string()), Type::String)
            }
            Op::Literal(Item::Boolean(truth)) => {
                (X::Call(if *truth { F::True } else { F::False }, Vec::new()), Type::Boolean)
            }
            Op::Literal(number) => {
                let value = X::Number(number.as_faithful_double().filter(|it| it.is_finite())?);
                match number {
                    Item::Integer(_) => (value, Type::Integer),
                    Item::Decimal(_) => (value, Type::Decimal),
                    _ => (value, Type::Double),
                }
            }
            Op::Select(own, _)
                if own.source == source && self.compiler.has_one_document(source) =>
            {
                (own.nodes.clone(), Type::Nodes(own.paths.clone()))
            }
            Op::Root if args[0].is_variable(self.slot) => {
                let Selection { nodes, paths, .. } = Selection::documents(source, None);
                (nodes, Type::Nodes(paths))
            }
            Op::Walk { steps, .. } => {
                let (nodes, paths) = self.nodes(&args[0])?;
                let is_context = nodes == X::context();
                let nodes = if is_context { X::Path(Start::Context, Vec::new()) } else { nodes };
                let paths = self.compiler.after(&Shape { source, paths }, steps).paths;
                (extended(nodes, steps), Type::Nodes(paths))
            }
            Op::Set(SetOperator::Union) => {
                let ((left, own), (right, other)) = (self.nodes(&args[0])?, self.nodes(&args[1])?);
                (X::Union(vec![left, right]), Type::Nodes(own.union(&other)))
            }
            Op::And | Op::Or => {
                let mut all: Vec<_> =
                    args.iter().map(|arg| self.truth(arg)).collect::<Option<_>>()?;
                let whole = match expr.op {
                    _ if all.len() == 1 => X::Call(F::Boolean, vec![all.pop()?]),
                    Op::And => X::And(all),
                    _ => X::Or(all),
                };
                (whole, Type::Boolean)
            }
            Op::Compare(Style::Node, _) => return None,
            Op::Compare(style, how) => self.comparison(*style, *how, &args[0], &args[1])?,
            Op::Arithmetic(operator) => self.arithmetic(*operator, &args[0], &args[1])?,
            Op::Cast { to: Atomic::Double, only_asks: false, optional: true, .. } => {
                (self.number(&args[0])?.0, Type::Double)
            }
            Op::Builtin(builtin) => self.call(builtin.name, args)?,
            _ => return None,
        })
    }

    fn comparison(
        &mut self,
        style: Style,
        how: Comparison,
        left: &Expr,
        right: &Expr,
    ) -> Option<(X, Type)> {
        if let (Style::General, Op::Sequence, [_, _, ..]) = (style, &right.op, &right.args[..]) {
            let each = |one| self.comparison(style, how, left, one).map(|it| it.0);
            return Some((
                X::Or(right.args.iter().map(each).collect::<Option<_>>()?),
                Type::Boolean,
            ));
        }
        let sides = [self.atomised(left)?, self.atomised(right)?];
        let is_text = |(_, of): &(X, Type)| matches!(of, Type::Nodes(_) | Type::String);
        if sides.iter().all(is_text) {
            // XPath 1.0 would order them as numbers.
            how.is_equality().then_some(())?;
        } else {
            let may_be_empty = |(_, of): &(X, Type)| *of == Type::Double;
            let is_literal = |(value, _): &&(X, Type)| matches!(value, X::Number(_));
            let differs = match style {
                Style::Value if sides.iter().any(is_text) => true,
                _ if how != Comparison::NotEqual => false,
                _ => sides.iter().filter(|side| !is_literal(side)).any(may_be_empty),
            };
            (!differs).then_some(())?;
            sides.iter().try_for_each(|(_, of)| self.check_numbers(of))?;
        }
        for (value, of) in &sides {
            if style == Style::Value && matches!(of, Type::Nodes(_)) {
                self.count_is_never(value, Comparison::Greater)?;
            }
        }
        let [(left, _), (right, _)] = sides;
        Some((
            compare(how, left, right),
            if style == Style::Value { Type::Truth } else { Type::Boolean },
        ))
    }

    fn arithmetic(&mut self, operator: Operator, left: &Expr, right: &Expr) -> Option<(X, Type)> {
        let ((left, own), (right, other)) = (self.number(left)?, self.number(right)?);
        let is_double = own == Type::Double || other == Type::Double;
        // Integers stay exact as doubles only while they are small.
        let is_small = |side: &X| !matches!(side, X::Number(value) if value.abs() > 1e9);
        let are_integers =
            own == Type::Integer && other == Type::Integer && is_small(&left) && is_small(&right);
        let is_divisor = matches!(right, X::Number(value) if value != 0.0);
        let operator = match operator {
            Operator::Add if is_double || are_integers => Arithmetic::Add,
            Operator::Subtract if is_double || are_integers => Arithmetic::Subtract,
            Operator::Modulo if is_double || are_integers && is_divisor => Arithmetic::Modulo,
            Operator::Multiply if is_double => Arithmetic::Multiply,
            Operator::Divide if is_double => Arithmetic::Divide,
            _ => return None,
        };
        let of = if is_double { Type::Double } else { Type::Integer };
        Some((X::Arithmetic(operator, left.into(), right.into()), of))
    }

    fn call(&mut self, name: &str, args: &[Expr]) -> Option<(X, Type)> {
        let mut on_strings = |function, of| {
            let args = args.iter().map(|arg| self.string(arg)).collect::<Option<_>>()?;
            Some((X::Call(function, args), of))
        };
        let literal = |index: usize| match args.get(index).map(|arg| &arg.op) {
            Some(Op::Literal(item)) => item.as_str(),
            other => other.is_none().then_some(""),
        };
        let one = |function, arg, of| Some((X::Call(function, vec![arg]), of));
        match name {
            "contains" => on_strings(F::Contains, Type::Boolean),
            "starts-with" => on_strings(F::StartsWith, Type::Boolean),
            "ends-with" => on_strings(F::EndsWith, Type::Boolean),
            "matches" if Pattern::new(literal(1)?, literal(2)?).is_ok() => {
                on_strings(F::Matches, Type::Boolean)
            }
            "string" => on_strings(F::String, Type::String),
            "concat" => on_strings(F::Concat, Type::String),
            "normalize-space" => on_strings(F::NormalizeSpace, Type::String),
            "lower-case" => on_strings(F::LowerCase, Type::String),
            "upper-case" => on_strings(F::UpperCase, Type::String),
            "substring-before" => on_strings(F::SubstringBefore, Type::String),
            "substring-after" => on_strings(F::SubstringAfter, Type::String),
            "string-length" => on_strings(F::StringLength, Type::Integer),
            "boolean" => one(F::Boolean, self.truth(&args[0])?, Type::Boolean),
            "not" => one(F::Not, self.truth(&args[0])?, Type::Boolean),
            "exists" => one(F::Boolean, self.nodes(&args[0])?.0, Type::Boolean),
            "empty" => one(F::Not, self.nodes(&args[0])?.0, Type::Boolean),
            "count" => one(F::Count, self.nodes(&args[0])?.0, Type::Integer),
            "number" => Some((self.number(&args[0])?.0, Type::Double)),
            "sum" if args.len() == 1 => {
                let (nodes, paths) = self.nodes(&args[0])?;
                let fact = self.compiler.holds_summands(&Shape { paths, ..self.context });
                self.known(fact)?;
                one(F::Sum, nodes, Type::Double)
            }
            "name" | "local-name" | "namespace-uri" | "zero-or-one" | "exactly-one" => {
                let (nodes, paths) = self.nodes(&args[0])?;
                let how =
                    if name == "exactly-one" { Comparison::NotEqual } else { Comparison::Greater };
                self.count_is_never(&nodes, how)?;
                match name {
                    "name" => one(F::Name, nodes, Type::String),
                    "local-name" => one(F::LocalName, nodes, Type::String),
                    "namespace-uri" => one(F::NamespaceUri, nodes, Type::String),
                    _ => Some((nodes, Type::Nodes(paths))),
                }
            }
            _ => None,
        }
    }
}
