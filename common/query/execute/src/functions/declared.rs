//! Calls of the program's own functions, and the limits on recursion.

use std::cell::Cell;

use kakera_compile::ir::{Body, Expr, Function, Var};
use kakera_model::{
    Error, Flow, Occurrence, Result, Sequence, SequenceType,
    memory::{self, Charge},
};

use super::{ArgumentOf, FunctionName};
use crate::{
    Evaluator, Frame, STACK_BYTES, Sink,
    evaluator::{each_item, stack_position},
    types::convert,
};

const MOST_CALLS: u32 = 100_000;
/// The rest of the stack is for what happens between two checks.
const MOST_STACK: usize = STACK_BYTES / 4 * 3;

/// A body with its frame. It counts towards the depth of recursion until it is dropped.
pub(crate) struct Call<'e, 'a> {
    pub body: &'a Expr,
    pub frame: Frame,
    depth: &'e Cell<u32>,
    _charge: Charge,
}

impl Drop for Call<'_, '_> {
    fn drop(&mut self) {
        self.depth.set(self.depth.get() - 1);
    }
}

impl<'a> Evaluator<'a> {
    #[inline]
    pub(crate) fn check_stack(&self) -> Result<()> {
        if self.stack_start.abs_diff(stack_position()) > MOST_STACK {
            let cause = format_args!("the recursion needs over {} MiB of stack", MOST_STACK >> 20);
            return Err(Error::limit(cause));
        }
        Ok(())
    }

    pub(crate) fn enter(&self, body: &'a Body) -> Result<Call<'_, 'a>> {
        if self.call_depth.get() >= MOST_CALLS {
            return Err(Error::limit(format_args!(
                "the recursion is over {MOST_CALLS} calls deep"
            )));
        }
        self.check_stack()?;
        memory::tick()?;
        let _charge = Charge::new(body.slots as usize * size_of::<Sequence>())?;
        self.call_depth.set(self.call_depth.get() + 1);
        Ok(Call {
            body: &body.expr,
            frame: Frame::new(body.slots),
            depth: &self.call_depth,
            _charge,
        })
    }

    /// Evaluates the arguments into a new frame.
    pub(crate) fn enter_function(
        &self,
        number: u32,
        arguments: &'a [Expr],
        frame: &Frame,
    ) -> Result<Call<'_, 'a>> {
        let function = &self.program.functions[number as usize];
        let name = FunctionName(function.name.as_ref());
        let call = self.enter(&function.body)?;
        for (index, (argument, wanted)) in arguments.iter().zip(&function.parameters).enumerate() {
            let value = self.argument(argument, wanted, &ArgumentOf(index, &name), frame)?;
            call.frame.bind(Var(index as u32), value);
        }
        Ok(call)
    }

    #[inline(never)]
    pub(crate) fn call_declared(
        &self,
        number: u32,
        arguments: &'a [Expr],
        frame: &Frame,
    ) -> Result<Sequence> {
        let call = self.enter_function(number, arguments, frame)?;
        let value = self.value(call.body, &call.frame)?;
        convert_result(value, &self.program.functions[number as usize])
    }

    /// A result streams unless its length must be checked.
    #[inline(never)]
    pub(crate) fn each_of_call(
        &self,
        number: u32,
        arguments: &'a [Expr],
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let function = &self.program.functions[number as usize];
        let SequenceType::Of(wanted, Occurrence::Any) = &function.result else {
            return each_item(&self.call_declared(number, arguments, frame)?, sink);
        };
        let call = self.enter_function(number, arguments, frame)?;
        if function.result.is_any() {
            return self.each(call.body, &call.frame, sink);
        }
        let name = FunctionName(function.name.as_ref());
        let what = format_args!("the result of {name}");
        self.each_converted(call.body, wanted, &what, &call.frame, sink)
    }
}

#[inline]
pub(super) fn convert_result(value: Sequence, function: &Function) -> Result<Sequence> {
    if function.result.is_any() {
        return Ok(value);
    }
    let name = FunctionName(function.name.as_ref());
    convert(value, &function.result, &format_args!("the result of {name}"))
}
