//! Which expressions a fragment node can evaluate from one range and the values that it is sent.

use std::collections::{BTreeSet, HashSet};

use kakera_functions::{BuiltinId, Effects};
use kakera_model::{ItemType, SequenceType};

use super::{Pass, Position, Use, builtin, take};
use crate::ir::{Expr, Op, Program, Var, free_vars};

/// What an expression reads and makes, through the functions that it calls too.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Reach {
    /// It reads the catalog, the request or whole documents, or it has an effect.
    pub is_global: bool,
    pub makes_nodes: bool,
    pub globals: BTreeSet<u32>,
}

impl Reach {
    fn add(&mut self, other: &Self) {
        self.is_global |= other.is_global;
        self.makes_nodes |= other.makes_nodes;
        self.globals.extend(&other.globals);
    }

    /// Adds one operator, without its operands.
    fn add_operator(&mut self, op: &Op, functions: &[Reach]) {
        match op {
            Op::InitialContext | Op::Root(_) | Op::Update(_) | Op::Gather(_) => {
                self.is_global = true
            }
            Op::Global(number) => drop(self.globals.insert(*number)),
            Op::Call(number, _) | Op::Closure(number, _) => self.add(&functions[*number as usize]),
            Op::Builtin(id, _) | Op::BuiltinReference { id, .. } => {
                self.is_global |= !is_local_builtin(*id);
                self.makes_nodes |= id.get().effects == Effects::MakesNodes;
            }
            Op::Element(_)
            | Op::Attribute(..)
            | Op::Document(_)
            | Op::Text(_)
            | Op::Comment(_)
            | Op::Instruction(..)
            | Op::Namespace(..)
            | Op::Transform { .. } => self.makes_nodes = true,
            _ => {}
        }
    }

    fn of(expr: &Expr, functions: &[Reach]) -> Self {
        let mut reach = Self::default();
        expr.visit(&mut |expr| reach.add_operator(&expr.op, functions));
        reach
    }
}

fn is_local_builtin(id: BuiltinId) -> bool {
    match id.name() {
        // A node is sent the time, and leaves an error for the coordinator to raise.
        "fn:current-dateTime" | "fn:current-date" | "fn:current-time" | "fn:error" => true,
        // These search a whole document, or depend on the process or on what the client sent.
        "fn:id"
        | "fn:element-with-id"
        | "fn:idref"
        | "fn:generate-id"
        | "fn:function-lookup"
        | "fn:load-xquery-module"
        | "fn:parse-xml" => false,
        _ => matches!(id.get().effects, Effects::Pure | Effects::MakesNodes),
    }
}

pub(super) fn of_functions(program: &Program) -> Vec<Reach> {
    let mut reaches = vec![Reach::default(); program.functions.len()];
    let mut callers = vec![Vec::new(); reaches.len()];
    for (caller, function) in program.functions.iter().enumerate() {
        reaches[caller] = Reach::of(&function.body.expr, &reaches);
        function.body.expr.visit(&mut |expr| {
            if let Op::Call(called, _) | Op::Closure(called, _) = expr.op {
                callers[called as usize].push(caller);
            }
        });
    }
    let mut changed: Vec<usize> = (0..reaches.len()).collect();
    while let Some(called) = changed.pop() {
        for &caller in &callers[called] {
            let mut wider = reaches[caller].clone();
            wider.add(&reaches[called]);
            if wider != reaches[caller] {
                reaches[caller] = wider;
                changed.push(caller);
            }
        }
    }
    reaches
}

/// The variables that are bound anywhere in an expression.
pub(super) fn bound_vars(expr: &Expr) -> HashSet<Var> {
    let mut bound = HashSet::new();
    expr.visit(&mut |expr| bound.extend(expr.binds()));
    bound
}

fn gives_atomics(expr: &Expr) -> bool {
    match &expr.op {
        Op::Memo(inner) => gives_atomics(inner),
        Op::Builtin(id, _) => {
            matches!(id.signature().result, SequenceType::Of(ItemType::Atomic(_), _))
        }
        op => matches!(
            op,
            Op::Arithmetic(..) | Op::Cast(..) | Op::ValueCompare(..) | Op::GeneralCompare(..)
        ),
    }
}

impl Pass {
    pub(super) fn reach(&self, expr: &Expr) -> Reach {
        Reach::of(expr, &self.functions)
    }

    /// Whether the operator itself would make every range read data from all over the collection.
    fn is_distant(&self, expr: &Expr) -> bool {
        let mut reach = Reach::default();
        reach.add_operator(&expr.op, &self.functions);
        reach.is_global
            || expr.reads().iter().any(|var| self.stored_vars.contains(var))
            || matches!(expr.op, Op::Global(number) if self.stored_globals.contains(&number))
    }

    /// Whether it is distant, but gives values that can be worked out once and sent. `inner` are
    /// the variables that are bound on the nodes.
    fn is_invariant(&self, expr: &Expr, usage: Use, inner: &HashSet<Var>) -> bool {
        if !matches!(expr.op, Op::Memo(_) | Op::Var(_) | Op::Global(_))
            || usage != Use::Atomized && !gives_atomics(expr)
        {
            return false;
        }
        let mut is_distant = false;
        expr.visit(&mut |expr| is_distant |= self.is_distant(expr));
        is_distant && free_vars(expr).iter().all(|var| !inner.contains(var))
    }

    pub(super) fn is_local(&self, expr: &Expr, usage: Use, inner: &HashSet<Var>) -> bool {
        let mut operands = expr.children().into_iter().zip(Position::once(usage).of_operands(expr));
        self.is_invariant(expr, usage, inner)
            || !self.is_distant(expr) && operands.all(|(it, at)| self.is_local(it, at.usage, inner))
    }

    /// Replaces each invariant of a local expression by a variable.
    pub(super) fn extract_invariants(
        &mut self,
        expr: &mut Expr,
        usage: Use,
        inner: &HashSet<Var>,
        found: &mut Vec<(Var, Expr)>,
    ) -> kakera_model::Result<()> {
        if self.is_invariant(expr, usage, inner) {
            let (var, at, value) = (self.new_var(), expr.at, take(expr));
            expr.op = Op::Var(var);
            let value =
                if gives_atomics(&value) { value } else { builtin("fn:data", value)?.at(at) };
            found.push((var, value));
            return Ok(());
        }
        let positions = Position::once(usage).of_operands(expr);
        let mut operands = expr.children_mut().into_iter().zip(positions);
        operands.try_for_each(|(it, at)| self.extract_invariants(it, at.usage, inner, found))
    }
}
