//! XQuery Update. An updating expression changes nothing at once: it adds a [`Primitive`] to a
//! pending list. The list of a `copy ... modify` is applied to the copies (`apply`), and that of
//! the whole query becomes a [`Transaction`] for the editor of stored data (`stored`).

mod apply;
mod expressions;
mod stored;

use std::cell::{Cell, RefCell};

use kakera_compile::ir::{Expr, InsertPlace, Var};
use kakera_model::{
    Error, Item, Node, NodeKind, QName, Receiver, Result, Sequence, Text, TreeBuilder,
    memory::Charge,
};

use self::stored::Recorder;
pub use self::stored::{Counts, Target, Transaction, query_error};
use crate::{Evaluator, Frame};

/// One change that is still to be made.
enum Primitive {
    Edit(Node, Action),
    /// Adds or replaces the document with this name.
    Put(Text, Node),
    Remove(Text),
}

/// New children are those of a document node, which is not itself inserted.
enum Action {
    Insert(InsertPlace, Node),
    InsertAttributes(Vec<Node>),
    Delete,
    Replace(Node),
    ReplaceAttribute(Vec<Node>),
    SetValue(Text),
    Rename(QName),
}

#[derive(Default)]
struct List {
    primitives: Vec<Primitive>,
    charge: Charge,
}

/// Where an evaluator's primitives go.
#[derive(Default)]
pub(crate) struct Pending {
    /// One for each open `modify` and `try`, innermost last.
    lists: RefCell<Vec<List>>,
    /// Takes what is outside all those, if the query is updating. It holds far less than a list.
    recorder: RefCell<Option<Recorder>>,
    /// The function item that is called next may be an updating one.
    is_invoking: Cell<bool>,
}

impl Pending {
    fn add(&self, primitive: Primitive) -> Result<()> {
        if let Some(list) = self.lists.borrow_mut().last_mut() {
            let value = match &primitive {
                Primitive::Edit(_, Action::SetValue(value)) => value.len(),
                _ => 0,
            };
            list.charge.grow(2 * size_of::<Primitive>() + value)?;
            list.primitives.push(primitive);
            return Ok(());
        }
        match &mut *self.recorder.borrow_mut() {
            Some(recorder) => recorder.add(primitive),
            None => Err(Error::new("XUST0001", "only an updating query can make an update")),
        }
    }

    /// Runs `work`, and gives the primitives that it adds.
    fn gather<T>(&self, work: impl FnOnce() -> T) -> (T, List) {
        self.lists.borrow_mut().push(List::default());
        let outcome = work();
        (outcome, self.lists.borrow_mut().pop().unwrap_or_default())
    }

    /// Runs the body of a `try`, whose updates count only if it succeeds. An error in recording
    /// them is not the body's, and is not to be caught.
    pub fn attempt(&self, body: impl FnOnce() -> Result<Sequence>) -> Result<Result<Sequence>> {
        let (outcome, list) = self.gather(body);
        if outcome.is_ok() {
            list.primitives.into_iter().try_for_each(|primitive| self.add(primitive))?;
        }
        Ok(outcome)
    }

    /// Called as a function item is entered.
    #[inline]
    pub fn check_call(&self, is_updating: bool) -> Result<()> {
        match (self.is_invoking.take(), is_updating) {
            (false, true) => {
                Err(Error::new("XUDY0038", "an updating function is called by `invoke updating`"))
            }
            _ => Ok(()),
        }
    }
}

impl<'a> Evaluator<'a> {
    /// Evaluates an updating query's main body, and gives what it would change.
    pub fn run_updating(&self, target: Target) -> Result<Transaction> {
        self.pending.recorder.replace(Some(Recorder::new(target)));
        let main = &self.program.main;
        self.value(&main.expr, &Frame::new(main.slots))?;
        let recorder = self.pending.recorder.take();
        recorder
            .ok_or_else(|| Error::bug("the updates are lost"))?
            .finish(self.environment.database)
    }

    /// `copy ... modify ... return`.
    #[inline(never)]
    pub(crate) fn transform(
        &self,
        copies: &'a [(Var, Expr)],
        modify: &'a Expr,
        result: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        let mut roots = Vec::new();
        for (var, source) in copies {
            let root = self.copy(source, frame)?;
            frame.bind(*var, root.clone());
            roots.push(root);
        }
        let (outcome, list) = self.pending.gather(|| self.value(modify, frame));
        outcome?;
        let mut edits: Vec<_> = roots.iter().map(|_| Vec::new()).collect();
        for primitive in list.primitives {
            let Primitive::Edit(target, action) = primitive else {
                return Err(Error::new("XUDY0037", "`modify` cannot store or remove a document"));
            };
            let copy = roots.iter().position(|root| root.tree().rank() == target.tree().rank());
            let foreign = || Error::new("XUDY0014", "`modify` can change only the copies");
            edits[copy.ok_or_else(foreign)?].push((target, action));
        }
        let inherits = self.statics(modify.at).copy_mode.inherit;
        for (((var, _), root), edits) in copies.iter().zip(roots).zip(edits) {
            frame.bind(*var, apply::apply(&root, edits, inherits)?);
        }
        self.value(result, frame)
    }

    fn copy(&self, source: &'a Expr, frame: &Frame) -> Result<Node> {
        let value = self.value(source, frame)?;
        let Some(Item::Node(node)) = value.single() else {
            let cause = format!("`copy` takes one node, and got {}", value.type_name());
            return Err(Error::new("XUTY0013", cause).at(source.at));
        };
        let statics = self.statics(source.at);
        let mut builder = TreeBuilder::new(match node.kind() {
            NodeKind::Document => node.base_uri()?,
            _ => statics.base_uri.clone(),
        });
        builder.copy(node, statics.copy_mode)?;
        builder.finish()
    }
}
