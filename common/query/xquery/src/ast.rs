//! The tree that the parser makes, the compiler rewrites and the machine runs.

use std::{collections::BTreeSet, sync::Arc};

use kakera_guide::{Kind, PathSet};
use kakera_plan::{Class, Total};
use kakera_xpath::{self as xpath, Axis, Comparison, NodeTest};

use crate::{
    functions::Builtin,
    name::Namespaces,
    tables::Selection,
    value::{Atomic, Item, Operator, SequenceType},
};

/// A variable's place in its function's frame. A focus takes three: the item, its position and the
/// size. So does a `for` variable, since its conditions may become predicates.
pub type Slot = usize;

#[derive(Debug, Clone)]
pub struct Expr {
    pub op: Op,
    pub args: Vec<Expr>,
    /// The place in the query, in bytes.
    pub at: usize,
}

/// Comments give the arguments, where the name does not.
#[derive(Debug, Clone)]
pub enum Op {
    Literal(Item),
    Variable(Slot),
    Global(usize),
    /// The query's own context.
    Documents,
    /// The context inside a function, where there is none.
    NoFocus,
    Sequence,
    Range,
    And,
    Or,
    Compare(Style, Comparison),
    Arithmetic(Operator),
    Sign {
        negates: bool,
    },
    Set(SetOperator),
    If,
    Builtin(&'static Builtin),
    Call(usize),
    Cast {
        to: Atomic,
        optional: bool,
        only_asks: bool,
        namespaces: Namespaces,
    },
    InstanceOf(Arc<SequenceType>),
    /// Fails with this code unless the value has the type.
    Check(Arc<SequenceType>, &'static str),

    /// The clauses, and then the result.
    Flwor,
    For {
        slot: Slot,
        position: Option<Slot>,
        allows_empty: bool,
    },
    Let(Slot),
    Where,
    Count(Slot),
    /// The keys. `saved` are the variables that later clauses use.
    OrderBy {
        orders: Vec<Order>,
        saved: Vec<Slot>,
    },
    /// What each slot is made from. The first `keys` of them are the keys.
    GroupBy {
        keys: usize,
        slots: Vec<Slot>,
    },

    /// `!`.
    Map(Slot),
    /// `/` before anything but an axis step.
    Path(Slot),
    /// The context, and then the predicates. The compiler replaces it.
    Step(Axis, NodeTest, Slot),
    /// The input, and then the predicates. The compiler replaces it.
    Predicates(Slot),
    /// The document node above a node.
    Root,

    /// The name, and then the content. It declares the first namespaces; the second resolve a name
    /// that is computed.
    Element(Namespaces, Namespaces),
    /// An attribute, text, comment or instruction: the name, and then the parts of the value.
    Leaf(Kind, Namespaces),
    Document,

    // Only the compiler makes these.
    /// A whole node-set of stored nodes, and its table.
    Select(Arc<Selection>, u32),
    /// Steps from the input. They have predicates only if the input is known to be stored.
    Walk {
        steps: Vec<xpath::Step>,
        shape: Option<Shape>,
        route: u32,
    },
    /// A value that the fragment nodes work out for a stored node.
    Computed {
        value: u32,
        is_integer: bool,
    },
    /// A number that they work out of a whole table.
    Total(u32, Total),
    /// The distinct values that they find in a table, by a computed key.
    Distinct(u32, u32),
    /// The numbers of the groups that they make of a table, by a computed key.
    Classes(u32, u32),
    /// Something of the group with this number.
    Class(u32, u32, Class),
    /// The input and a predicate. One that `is_fixed` reads neither the item nor its position.
    Filter {
        slot: Slot,
        is_reverse: bool,
        is_fixed: bool,
    },
    /// The input and a comparison, whose left side reads the item and whose right side does not.
    Join(Join),
    /// Keeps its argument's value until one of these variables is bound again.
    Memo(usize, Vec<Slot>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Style {
    General,
    Value,
    Node,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Debug, Clone, Copy)]
pub struct Order {
    pub is_descending: bool,
    pub is_empty_greatest: bool,
}

#[derive(Debug, Clone)]
pub struct Join {
    pub slot: Slot,
    pub id: usize,
    /// The other variables that the keys read.
    pub reads: Vec<Slot>,
    /// The comparison was moved ahead of conditions that may guard it, and is made again in its
    /// own place. So an item on which it fails is kept.
    pub is_lenient: bool,
}

/// Says that every item is a stored node of one collection, on one of these paths.
#[derive(Debug, Clone)]
pub struct Shape {
    pub source: usize,
    pub paths: PathSet,
}

/// An expression with a frame of its own.
#[derive(Debug, Clone)]
pub struct Body {
    pub expr: Expr,
    pub slots: usize,
}

#[derive(Debug, Clone)]
pub struct Function {
    pub name: String,
    /// Their values are the first slots.
    pub parameters: Vec<Option<Arc<SequenceType>>>,
    pub result: Option<Arc<SequenceType>>,
    pub body: Body,
}

#[derive(Debug, Clone)]
pub struct Global {
    /// As it is written, and bound.
    pub name: String,
    pub declared: Option<Arc<SequenceType>>,
    pub is_external: bool,
    pub body: Option<Body>,
    pub at: usize,
}

#[derive(Debug, Clone)]
pub struct Module {
    pub functions: Vec<Function>,
    pub globals: Vec<Global>,
    pub body: Body,
}

impl Op {
    pub fn of(self, args: impl Into<Vec<Expr>>, at: usize) -> Expr {
        Expr { op: self, args: args.into(), at }
    }

    /// The slots that it gives values to.
    pub fn binds(&self) -> Vec<Slot> {
        match *self {
            Op::For { slot, position, .. } => position.into_iter().chain([slot]).collect(),
            Op::Let(slot) | Op::Count(slot) | Op::Join(Join { slot, .. }) => vec![slot],
            Op::GroupBy { ref slots, .. } => slots.clone(),
            Op::Map(slot)
            | Op::Path(slot)
            | Op::Step(_, _, slot)
            | Op::Predicates(slot)
            | Op::Filter { slot, .. } => (slot..slot + 3).collect(),
            _ => Vec::new(),
        }
    }
}

impl Expr {
    pub fn empty(at: usize) -> Self {
        Op::Sequence.of([], at)
    }

    pub fn literal(item: impl Into<Item>, at: usize) -> Self {
        Op::Literal(item.into()).of([], at)
    }

    pub fn variable(slot: Slot, at: usize) -> Self {
        Op::Variable(slot).of([], at)
    }

    /// A call of a function that is known to be built in.
    pub fn call(name: &str, args: impl Into<Vec<Expr>>, at: usize) -> Self {
        Builtin::named(name).map_or(Op::NoFocus, Op::Builtin).of(args, at)
    }

    /// Empty unless it is a call of a built-in function.
    pub fn builtin(&self) -> &'static str {
        if let Op::Builtin(builtin) = self.op { builtin.name } else { "" }
    }

    pub fn is_variable(&self, slot: Slot) -> bool {
        matches!(self.op, Op::Variable(own) if own == slot)
    }

    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::empty(self.at))
    }

    pub fn visit(&self, visitor: &mut impl FnMut(&Expr)) {
        visitor(self);
        self.args.iter().for_each(|arg| arg.visit(visitor));
    }

    /// The variables that it reads and does not bind.
    pub fn reads(&self) -> BTreeSet<Slot> {
        let (mut read, mut bound) = (BTreeSet::new(), BTreeSet::new());
        self.visit(&mut |expr| match &expr.op {
            Op::Variable(slot) => drop(read.insert(*slot)),
            op => bound.extend(op.binds()),
        });
        &read - &bound
    }

    /// The operands of nested `and`s.
    pub fn into_conjuncts(self) -> Vec<Expr> {
        match self.op {
            Op::And => self.args.into_iter().flat_map(Self::into_conjuncts).collect(),
            _ => vec![self],
        }
    }
}
