//! What the evaluator remembers about an expression: the value of one that a loop does not change,
//! and the index of one that a loop searches.
//!
//! Such a thing holds for as long as the variables that it depends on have the very same values.
//! So nothing is evaluated before it is needed, and it is found again in a later call of a function.

use std::{
    any::{Any, TypeId},
    cell::{Cell, OnceCell, RefCell},
    rc::Rc,
};

use kakera_compile::ir::{Dependency, Expr, dependencies};
use kakera_model::{Error, Fault, Flow, Item, Result, Sequence, SequenceBuilder};

use crate::{
    Evaluator, Frame, Sink,
    evaluator::{each_item, proceed, stop_if},
    spill::Holding,
};

/// State that is valid for one set of values of its dependencies.
pub(crate) struct Dependent<T> {
    dependencies: Vec<Dependency>,
    values: RefCell<Vec<Sequence>>,
    state: RefCell<Option<Rc<T>>>,
}

#[derive(Default)]
struct Memo {
    was_read: Cell<bool>,
    content: OnceCell<Content>,
}

/// Keeps items until memory is short.
struct Recording {
    items: Option<SequenceBuilder>,
    holding: Holding,
}

enum Content {
    Complete(Sequence),
    /// With the items before the error, which may be all that a reader wants.
    Failed(Sequence, Error),
    /// It is evaluated each time.
    TooLarge,
}

impl<T: Default> Dependent<T> {
    pub fn new(dependencies: Vec<Dependency>) -> Self {
        let values = RefCell::new(vec![Sequence::default(); dependencies.len()]);
        Self { dependencies, values, state: RefCell::new(None) }
    }

    /// The state for the frame as it is now, which is a new one if a dependency has changed.
    pub fn state(&self, frame: &Frame) -> Result<Rc<T>> {
        let mut state = self.state.borrow_mut();
        for (dependency, known) in self.dependencies.iter().zip(&mut *self.values.borrow_mut()) {
            let changed = match *dependency {
                Dependency::Root(var) if let Some(node) = frame.node(var) => {
                    Some(Sequence::from(node.root()?)).filter(|root| !root.is_same(known))
                }
                Dependency::Value(var) | Dependency::Root(var) => {
                    frame.read(var, |value| (!value.is_same(known)).then(|| value.clone()))
                }
            };
            if let Some(value) = changed {
                *known = value;
                *state = None;
            }
        }
        Ok(state.get_or_insert_default().clone())
    }
}

impl<'a> Evaluator<'a> {
    /// What has been made for a part of the program, which is made when it is first asked for.
    pub(crate) fn remembered<P, T: Any>(&self, part: &'a P, make: impl FnOnce() -> T) -> Rc<T> {
        let key = (std::ptr::from_ref(part).addr(), TypeId::of::<T>());
        let instance = self.instance.borrow();
        let known = instance.remembered.borrow().get(&key).cloned();
        known.and_then(|known| known.downcast().ok()).unwrap_or_else(|| {
            let made = Rc::new(make());
            instance.remembered.borrow_mut().insert(key, made.clone());
            made
        })
    }

    /// The value, unless it has an error or is too large to keep.
    pub(crate) fn memoized(&self, input: &'a Expr, frame: &Frame) -> Result<Option<Sequence>> {
        Ok(match self.fill(&*self.memo(input, frame)?, input, frame)? {
            Content::Complete(value) => Some(value.clone()),
            _ => None,
        })
    }

    #[inline(never)]
    pub(crate) fn memoized_value(&self, input: &'a Expr, frame: &Frame) -> Result<Sequence> {
        match self.fill(&*self.memo(input, frame)?, input, frame)? {
            Content::Complete(value) => Ok(value.clone()),
            Content::Failed(_, error) => Err(error.clone()),
            Content::TooLarge => self.value(input, frame),
        }
    }

    /// The first reader gets the items as they are found, since it may be the only one.
    #[inline(never)]
    pub(crate) fn each_memoized(
        &self,
        input: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let memo = self.memo(input, frame)?;
        if memo.content.get().is_none() && !memo.was_read.replace(true) {
            let mut recording = Recording::new();
            proceed!(self.each(input, frame, &mut |item| {
                recording.push(item.clone()).and_then(|_| sink(item))
            }));
            let _ = memo.content.set(recording.finish(None));
            return Ok(Flow::Continue);
        }
        match self.fill(&memo, input, frame)? {
            Content::Complete(value) => each_item(value, sink),
            Content::Failed(start, error) => {
                proceed!(each_item(start, sink));
                Err(error.clone())
            }
            Content::TooLarge => self.each(input, frame, sink),
        }
    }

    fn memo(&self, input: &'a Expr, frame: &Frame) -> Result<Rc<Memo>> {
        self.remembered(input, || Dependent::new(dependencies(&[input]))).state(frame)
    }

    fn fill<'m>(&self, memo: &'m Memo, input: &'a Expr, frame: &Frame) -> Result<&'m Content> {
        if let Some(content) = memo.content.get() {
            return Ok(content);
        }
        let mut recording = Recording::new();
        let content = match self.each(input, frame, &mut |item| recording.push(item)) {
            Err(error) if error.fault() != Fault::Query => return Err(error),
            outcome => recording.finish(outcome.err()),
        };
        // A recursive call may have filled it meanwhile, with the same value.
        Ok(memo.content.get_or_init(|| content))
    }
}

impl Recording {
    fn new() -> Self {
        Self { items: Some(SequenceBuilder::default()), holding: Holding::default() }
    }

    /// Says `Stop` once it has given up.
    fn push(&mut self, item: Item) -> Result<Flow> {
        if let Some(items) = &mut self.items {
            items.push(item)?;
        }
        self.items.take_if(|items| items.len() > 1 && self.holding.is_short());
        Ok(stop_if(self.items.is_none()))
    }

    fn finish(self, error: Option<Error>) -> Content {
        match (self.items, error) {
            (Some(items), None) => Content::Complete(items.finish()),
            (Some(items), Some(error)) => Content::Failed(items.finish(), error),
            (None, _) => Content::TooLarge,
        }
    }
}
