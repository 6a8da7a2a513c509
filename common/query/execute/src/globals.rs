//! Global variables and the initial context. Each is evaluated when it is first read.

use std::{
    any::{Any, TypeId},
    cell::RefCell,
    fmt::Display,
    rc::Rc,
};

use foldhash::HashMap;
use kakera_compile::ir::{Body, Global, Program};
use kakera_model::{Error, Fault, ItemType, QName, Result, Sequence, SequenceType, memory::Charge};

use crate::{Evaluator, types::mismatch};

/// The state of a program's variables. A module that `load-xquery-module` loads has its own.
pub(crate) struct Instance {
    pub number: usize,
    /// What the loader gave. The program's own instance reads its environment.
    pub loaded: Option<Loaded>,
    globals: Box<[Lazy]>,
    context: Lazy,
    /// The errors that its variables have raised.
    failures: RefCell<Vec<Error>>,
    /// By the address of a part of the program, and the type of what was made for it.
    pub remembered: RefCell<HashMap<(usize, TypeId), Rc<dyn Any>>>,
    _charge: Charge,
}

pub(crate) struct Loaded {
    pub variables: Vec<(QName, Sequence)>,
    pub context: Option<Sequence>,
}

#[derive(Default)]
struct Lazy(RefCell<Progress>);

#[derive(Default)]
enum Progress {
    #[default]
    Unread,
    Pending,
    Known(Sequence),
}

impl Instance {
    pub fn new(number: usize, program: &Program, loaded: Option<Loaded>) -> Self {
        Self {
            number,
            loaded,
            globals: program.globals.iter().map(|_| Lazy::default()).collect(),
            context: Lazy::default(),
            failures: RefCell::default(),
            remembered: RefCell::default(),
            _charge: Charge::force(size_of::<Self>() + program.globals.len() * size_of::<Lazy>()),
        }
    }

    fn force(
        &self,
        lazy: &Lazy,
        name: &dyn Display,
        evaluate: impl FnOnce() -> Result<Sequence>,
    ) -> Result<Sequence> {
        match &*lazy.0.borrow() {
            Progress::Known(value) => return Ok(value.clone()),
            Progress::Pending => {
                return Err(Error::new("XQDY0054", format_args!("{name} depends on itself")));
            }
            Progress::Unread => {}
        }
        lazy.0.replace(Progress::Pending);
        let outcome = evaluate();
        lazy.0.replace(outcome.clone().map_or(Progress::Unread, Progress::Known));
        outcome
    }
}

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub fn global(&self, number: u32) -> Result<Sequence> {
        let instance = self.instance.borrow().clone();
        let global = &self.program.globals[number as usize];
        let lazy = &instance.globals[number as usize];
        instance.force(lazy, &format_args!("${}", global.name), || {
            let outcome = self.evaluate_global(global, &instance).map_err(|it| it.at(global.at));
            if let Err(error) = &outcome
                && error.fault() == Fault::Query
                && !self.is_from_global(error)
            {
                instance.failures.borrow_mut().push(error.clone());
            }
            outcome
        })
    }

    /// Gives a global variable the value that another evaluator of the program found.
    pub fn set_global(&self, number: u32, value: Sequence) {
        self.instance.borrow().globals[number as usize].0.replace(Progress::Known(value));
    }

    /// A variable is as good as evaluated before the query starts, so no `try` catches its error.
    pub(crate) fn is_from_global(&self, error: &Error) -> bool {
        let is_same = |failure: &Error| {
            failure.location() == error.location() && failure.message() == error.message()
        };
        self.instance.borrow().failures.borrow().iter().any(is_same)
    }

    fn evaluate_global(&self, global: &'a Global, instance: &Instance) -> Result<Sequence> {
        let given = if global.is_external { self.given_value(global, instance)? } else { None };
        let value = match (given, &global.value) {
            (Some(value), _) => value,
            (None, Some(body)) => self.evaluate_body(body)?,
            (None, None) => {
                let name = &global.name;
                let cause =
                    format_args!("${name} has no value; give it one with --var {name}=VALUE");
                return Err(Error::new("XPDY0002", cause));
            }
        };
        match &global.declared {
            Some(wanted) if !wanted.matches(&value)? => {
                Err(mismatch("XPTY0004", &format_args!("${}", global.name), &value, wanted))
            }
            _ => Ok(value),
        }
    }

    fn given_value(&self, global: &Global, instance: &Instance) -> Result<Option<Sequence>> {
        if let Some(loaded) = &instance.loaded {
            return Ok(loaded
                .variables
                .iter()
                .find(|it| it.0 == global.name)
                .map(|it| it.1.clone()));
        }
        let given = self.environment.variables.iter().find(|(name, _)| global.is_named(name));
        let Some((_, value)) = given else { return Ok(None) };
        Ok(Some(match &global.declared {
            Some(SequenceType::Of(ItemType::Atomic(to), _)) if !value.kind().derives_from(*to) => {
                value.cast(*to, &self.statics(global.at).bindings)?.into()
            }
            _ => value.clone().into(),
        }))
    }

    fn evaluate_body(&self, body: &'a Body) -> Result<Sequence> {
        let call = self.enter(body)?;
        self.value(call.body, &call.frame)
    }

    #[inline(never)]
    pub fn initial_context(&self) -> Result<Sequence> {
        let instance = self.instance.borrow().clone();
        instance.force(&instance.context, &"the context item", || match &instance.loaded {
            Some(loaded) => loaded.context.clone().ok_or_else(|| {
                Error::new("XPDY0002", "the module was loaded with no context item")
            }),
            None => self.evaluate_context(),
        })
    }

    fn evaluate_context(&self) -> Result<Sequence> {
        let Program { context_value, is_context_external, context_types, .. } = self.program;
        let documents = match context_value {
            Some(_) if !is_context_external => Sequence::default(),
            _ => self.environment.database.context()?,
        };
        let value = match context_value {
            Some(body) if documents.is_empty() => match self.evaluate_body(body)? {
                value if value.len() == 1 => value,
                value => return Err(mismatch("XPTY0004", &"the context", &value, &"item()")),
            },
            _ => documents,
        };
        for wanted in context_types {
            for item in value.iter().map(Sequence::from) {
                if !wanted.matches(&item)? {
                    return Err(mismatch("XPTY0004", &"the context item", &item, wanted));
                }
            }
        }
        Ok(value)
    }

    /// Does the work with another instance's variables.
    pub(crate) fn in_instance<T>(&self, number: usize, work: impl FnOnce() -> T) -> T {
        if self.instance.borrow().number == number {
            return work();
        }
        let outer = self.instance.replace(self.instances.borrow()[number].clone());
        let outcome = work();
        self.instance.replace(outer);
        outcome
    }
}
