//! The variables of one call.

use std::cell::RefCell;

use kakera_compile::ir::Var;
use kakera_model::{Item, Node, Sequence};

/// A slot for each variable of a body. It is shared, since a producer and its sink both bind
/// variables. No slot stays borrowed while an expression is evaluated.
pub struct Frame {
    slots: Box<[RefCell<Sequence>]>,
}

impl Frame {
    /// Every variable starts as the empty sequence.
    #[inline]
    pub fn new(slots: u32) -> Self {
        Self { slots: (0..slots).map(|_| RefCell::default()).collect() }
    }

    #[inline]
    pub fn bind(&self, var: Var, value: impl Into<Sequence>) {
        self.slots[var.0 as usize].replace(value.into());
    }

    #[inline]
    pub fn get(&self, var: Var) -> Sequence {
        self.read(var, Sequence::clone)
    }

    /// Looks at a value without copying it. `look` must not evaluate anything.
    #[inline]
    pub(crate) fn read<T>(&self, var: Var, look: impl FnOnce(&Sequence) -> T) -> T {
        look(&self.slots[var.0 as usize].borrow())
    }

    /// The variable's value, if it is one node.
    #[inline]
    pub(crate) fn node(&self, var: Var) -> Option<Node> {
        self.read(var, |value| match value.single() {
            Some(Item::Node(node)) => Some(node.clone()),
            _ => None,
        })
    }
}
