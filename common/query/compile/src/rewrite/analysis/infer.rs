//! The properties of an expression's value.

use kakera_functions::BuiltinId;
use kakera_model::{Arithmetic, ItemType, SequenceType};

use super::{Analysis, Kind, Properties, reach};
use crate::ir::{Clause, Expr, Op, SetOperator, Var};

impl Analysis<'_> {
    pub fn of(&self, expr: &Expr) -> Properties {
        match &expr.op {
            Op::Literal(value) => Properties::of_literal(value),
            Op::Sequence(members) => self.of_sequence(members),
            Op::Range(..) => Properties::many(Kind::Integer),
            Op::Var(var) => self.of_var(*var),
            Op::Global(number) => self.facts.globals[*number as usize],
            // It is one item, or the collection's documents.
            Op::InitialContext => Properties::side_by_side(Kind::Item),
            Op::Root(input) if matches!(input.op, Op::InitialContext) => {
                Properties::side_by_side(Kind::Document)
            }
            Op::Root(input) => self.of(input).each_giving(Properties::one(Kind::Document), None),
            Op::Select(input, path) => self.of(input).selecting(path),
            Op::Nodes(input) => self.of(input).as_nodes(),
            Op::DocumentOrder(input) | Op::MergeOrder(input) => {
                Properties { is_ordered: true, is_distinct: true, ..self.of(input) }
            }
            Op::Map { input, focus, body } => self.of_loop(self.of(input), focus.item, body),
            Op::Filter { input, focus, predicate } => match predicate.op {
                Op::Var(var) if focus.size == Some(var) => {
                    Properties::optional(self.of(input).kind)
                }
                _ => self.of(input).subset(),
            },
            Op::Slice { input, take: 0 | 1, .. } => Properties::optional(self.of(input).kind),
            Op::Pick(input, selector) if self.of(selector).kind == Kind::Integer => {
                Properties::optional(self.of(input).kind)
            }
            Op::Slice { input, .. } | Op::Pick(input, _) => self.of(input).subset(),
            Op::Join(join) => self.of(&join.input).subset(),
            Op::Memo(input) => self.of(input),
            Op::Combine(operator, left, _) => {
                let is_flat = *operator != SetOperator::Union && self.of(left).is_flat;
                Properties { is_flat, ..Properties::side_by_side(Kind::Node) }
            }
            Op::And(_)
            | Op::Or(_)
            | Op::GeneralCompare(..)
            | Op::InstanceOf(..)
            | Op::Castable(..) => Properties::one(Kind::Boolean),
            Op::ValueCompare(..) | Op::NodeCompare(..) => Properties::optional(Kind::Boolean),
            Op::Arithmetic(operator, left, right) => self.of_arithmetic(*operator, left, right),
            Op::Negate(_) | Op::UnaryPlus(_) => Properties::optional(Kind::Atomic),
            Op::If { then, otherwise, .. } => self.of(then).or(self.of(otherwise)),
            Op::Switch { cases, default, .. } => {
                self.of_branches(default, cases.iter().map(|it| &it.1))
            }
            Op::Typeswitch { cases, default, .. } => {
                self.of_branches(default, cases.iter().map(|it| &it.1))
            }
            Op::Try(body, catches) => self.of_branches(body, catches.iter().map(|it| &it.body)),
            Op::Flwor(clauses, result) => self.of_tuples(clauses, result),
            Op::Treat(input, wanted, _) => self.of(input).and(Properties::of_type(wanted)),
            Op::Convert(
                input,
                wanted @ SequenceType::Of(ItemType::Node(_) | ItemType::Item, _),
                _,
            ) => self.of(input).and(Properties::of_type(wanted)),
            Op::Convert(_, wanted, _) => Properties::of_type(wanted),
            Op::Cast(_, target) if target.is_list => Properties::many(Kind::Text),
            Op::Cast(_, target) => Properties::optional(Kind::of_atomic(target.to)),
            Op::Builtin(id, arguments) => self.of_builtin(*id, arguments),
            Op::Call(number, _) => self.facts.functions[*number as usize].1,
            Op::Closure(..)
            | Op::BuiltinReference { .. }
            | Op::MapConstructor(_)
            | Op::SquareArray(_)
            | Op::CurlyArray(_) => Properties::one(Kind::Item),
            Op::Document(_) => Properties::one(Kind::Document),
            Op::Element(_)
            | Op::Attribute(..)
            | Op::Comment(_)
            | Op::Instruction(..)
            | Op::Namespace(..) => Properties::one(Kind::Node),
            Op::Text(_) => Properties::optional(Kind::Node),
            _ => Properties::UNKNOWN,
        }
    }

    fn of_sequence(&self, members: &[Expr]) -> Properties {
        members
            .iter()
            .map(|member| self.of(member))
            .reduce(|left, right| Properties {
                may_be_empty: left.may_be_empty && right.may_be_empty,
                ..Properties::many(left.kind.or(right.kind))
            })
            .unwrap_or(Properties::EMPTY)
    }

    fn of_branches<'e>(&self, one: &Expr, others: impl Iterator<Item = &'e Expr>) -> Properties {
        others.fold(self.of(one), |all, branch| all.or(self.of(branch)))
    }

    fn of_arithmetic(&self, operator: Arithmetic, left: &Expr, right: &Expr) -> Properties {
        let operands = self.of(left).or(self.of(right));
        if operands.kind == Kind::Integer && operator != Arithmetic::Divide {
            return Properties {
                may_be_empty: operands.may_be_empty,
                ..Properties::one(Kind::Integer)
            };
        }
        Properties::optional(Kind::Atomic)
    }

    /// The body's values, for each item of an input in this variable.
    fn of_loop(&self, input: Properties, var: Var, body: &Expr) -> Properties {
        let all = input.each_giving(self.of(body), reach(body, var));
        // Each new tree comes after those before it.
        let is_new = matches!(body.op, Op::Element(_) | Op::Attribute(..) | Op::Text(_));
        if is_new { all.and(Properties::side_by_side(Kind::Node)) } else { all }
    }

    /// The result's values, for each tuple of these clauses.
    pub(super) fn of_tuples(&self, clauses: &[Clause], result: &Expr) -> Properties {
        let mut loops = clauses
            .iter()
            .filter(|it| !matches!(it, Clause::Let(..) | Clause::Where(_) | Clause::Count(_)));
        let all = match (loops.next(), loops.next()) {
            (None, _) => self.of(result),
            (Some(Clause::For { var, allows_empty: false, input, .. }), None) => {
                self.of_loop(self.of(input), *var, result)
            }
            _ => Properties::many(self.of(result).kind),
        };
        if clauses.iter().any(|it| matches!(it, Clause::Where(_))) { all.subset() } else { all }
    }

    fn of_builtin(&self, id: BuiltinId, arguments: &[Expr]) -> Properties {
        let declared = Properties::of_type(&id.signature().result);
        match (id.name(), arguments) {
            ("fn:collection", _) if !self.facts.has_sent_collections => {
                Properties::side_by_side(Kind::Document)
            }
            ("fn:exactly-one" | "fn:zero-or-one" | "fn:one-or-more", [input]) => {
                self.of(input).and(declared)
            }
            ("fn:head" | "fn:tail" | "fn:subsequence" | "fn:remove" | "fn:filter", [input, ..]) => {
                self.of(input).subset().and(declared)
            }
            ("fn:reverse" | "fn:sort", [input, ..]) => {
                let input = self.of(input);
                Properties { is_ordered: !input.may_be_many, ..input }
            }
            ("fn:data" | "fn:distinct-values", [input, ..]) => match self.of(input) {
                input if input.kind.is_node() => Properties { kind: Kind::Text, ..input },
                input if input.kind.is_atomic() => input,
                _ => declared,
            },
            _ => declared,
        }
    }
}
