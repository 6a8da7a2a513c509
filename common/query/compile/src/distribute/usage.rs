//! How the value of each operand is used, which decides in what form it may cross the network.

use kakera_model::{ItemType, SequenceType};

use crate::ir::{Clause, Expr, Op};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    /// Its items go straight to the answer, one after another.
    Answer,
    /// Some of its items end up in the answer, so their written form will do.
    Written,
    /// Its nodes are copied, or serialised with options.
    Copy,
    Atomized,
    /// Only the number of its items matters.
    Counted,
    /// Its nodes may be compared, or stepped from.
    Identity,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Position {
    pub usage: Use,
    /// It is in no loop.
    pub is_once: bool,
}

impl Use {
    /// For items that may be dropped or held on their way.
    pub(super) fn indirect(self) -> Self {
        if self == Self::Answer { Self::Written } else { self }
    }
}

impl Position {
    pub fn once(usage: Use) -> Self {
        Self { usage, is_once: true }
    }

    fn used(self, usage: Use) -> Self {
        Self { usage, ..self }
    }

    fn in_loop(self) -> Self {
        Self { usage: self.usage.indirect(), is_once: false }
    }

    /// One for each of `Expr::children`.
    pub fn of_operands(self, expr: &Expr) -> Vec<Self> {
        use Use::*;
        let count = expr.children().len();
        let first_then = |first: Self, rest: Self| {
            (0..count).map(|index| if index == 0 { first } else { rest }).collect()
        };
        let all = |usage: Use| vec![self.used(usage); count];
        match &expr.op {
            Op::Sequence(_) => all(self.usage),
            Op::If { .. } => first_then(self.used(Identity), self),
            Op::Slice { .. } => all(self.usage.indirect()),
            Op::Memo(_) => vec![Self { usage: self.usage.indirect(), is_once: self.is_once }],
            Op::Map { .. } => first_then(self.used(Identity), self.in_loop()),
            Op::Filter { .. } => first_then(self.used(Identity), self.used(Identity).in_loop()),
            Op::Join(_) => vec![self.used(Identity).in_loop(); count],
            Op::Flwor(clauses, _) => self.of_flwor(clauses),
            Op::Range(..)
            | Op::Arithmetic(..)
            | Op::Negate(_)
            | Op::UnaryPlus(_)
            | Op::ValueCompare(..)
            | Op::GeneralCompare(..)
            | Op::Cast(..)
            | Op::Castable(..)
            | Op::Attribute(..)
            | Op::Text(_)
            | Op::Comment(_)
            | Op::Instruction(..) => all(Atomized),
            Op::Element(_) | Op::Document(_) => all(Copy),
            Op::Builtin(id, _) => {
                let usage = |index: usize| match id.parameter(index) {
                    SequenceType::Of(ItemType::Atomic(_), _) => Atomized,
                    _ if matches!(id.name(), "fn:data" | "fn:string") => Atomized,
                    _ if matches!(id.name(), "fn:count" | "fn:exists" | "fn:empty") => Counted,
                    _ => Identity,
                };
                (0..count).map(|index| self.used(usage(index))).collect()
            }
            _ => all(Identity),
        }
    }

    fn of_flwor(mut self, clauses: &[Clause]) -> Vec<Self> {
        let mut positions = Vec::new();
        for clause in clauses {
            let count = clause.children().len();
            let (first, rest) = match clause {
                Clause::OrderBy(_) => (self.used(Use::Atomized), self.used(Use::Atomized)),
                _ => (self.used(Use::Identity), self.used(Use::Identity).in_loop()),
            };
            positions.extend((0..count).map(|index| if index == 0 { first } else { rest }));
            if let Clause::GroupBy { keys, .. } = clause {
                let start = positions.len() - count;
                positions[start..][..keys.len()].fill(self.used(Use::Atomized));
            }
            if !matches!(clause, Clause::Let(..) | Clause::Where(_)) {
                self = self.in_loop();
            }
        }
        positions.push(self);
        positions
    }
}
