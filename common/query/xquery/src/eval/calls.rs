//! Functions and global variables, each of which runs in a frame of its own.

use super::{Global, Machine};
use crate::{
    ast::{Body, Expr},
    budget,
    error::{Result, error, limit},
    value::Sequence,
};

const MOST_CALLS: usize = 100_000;

impl<'a> Machine<'a> {
    #[inline(never)]
    pub(super) fn global(&mut self, number: usize) -> Result<Sequence> {
        let global = &self.program.module.globals[number];
        match (&self.globals[number], &global.body) {
            (Global::Known(value), _) => Ok(value.clone()),
            (Global::Unknown, Some(body)) => {
                self.globals[number] = Global::Pending;
                let value = self.enter(body, self.slots.len(), Self::eval);
                self.globals[number] = value.clone().map_or(Global::Unknown, Global::Known);
                value
            }
            _ => Err(error("XQDY0054", format!("${} depends on itself", global.name))),
        }
    }

    #[inline(never)]
    pub(super) fn call_for_value(&mut self, number: usize, args: &'a [Expr]) -> Result<Sequence> {
        let (value, function) =
            (self.call(number, args, Self::eval)?, &self.program.module.functions[number]);
        self.convert(value, function.result.as_deref(), || {
            format!("the result of {}", function.name)
        })
    }

    /// Does the work on the function's body, in its frame.
    pub(super) fn call<T>(
        &mut self,
        number: usize,
        args: &'a [Expr],
        work: impl FnOnce(&mut Self, &'a Expr) -> Result<T>,
    ) -> Result<T> {
        let (function, frame) = (&self.program.module.functions[number], self.slots.len());
        for (index, (arg, declared)) in args.iter().zip(&function.parameters).enumerate() {
            let what = || format!("argument {} of {}", index + 1, function.name);
            let value = self.eval(arg)?;
            let value =
                self.convert(value, declared.as_deref(), what).map_err(|it| it.at(arg.at))?;
            self.clock += 1;
            self.slots.push((value, self.clock));
        }
        self.enter(&function.body, frame, work)
    }

    fn enter<T>(
        &mut self,
        body: &'a Body,
        frame: usize,
        work: impl FnOnce(&mut Self, &'a Expr) -> Result<T>,
    ) -> Result<T> {
        if self.calls == MOST_CALLS {
            return Err(limit(format!("the recursion is over {MOST_CALLS} calls deep")));
        }
        self.check()?;
        budget::check((frame + body.slots) * size_of::<(Sequence, u64)>())?;
        self.slots.resize_with(frame + body.slots, Default::default);
        let outer = std::mem::replace(&mut self.frame, frame);
        self.calls += 1;
        let outcome = work(self, &body.expr);
        (self.frame, self.calls) = (outer, self.calls - 1);
        self.slots.truncate(frame);
        outcome
    }
}
