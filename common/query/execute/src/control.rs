//! Operators that choose which of their operands to evaluate, and how often: sequences, loops,
//! conditions and `try`.

use kakera_compile::ir::{Catch, Clause, Expr, Op};
use kakera_model::{
    Error, Fault, Flow, NodeKind, Result, Sequence, SequenceBuilder, SequenceType, is_same_value,
};

use crate::{
    Evaluator, Frame,
    evaluator::{is_composite, proceed},
};

impl<'a> Evaluator<'a> {
    /// Visits the operands whose items a composite operator passes on, each time with its
    /// variables bound.
    #[inline]
    pub(crate) fn each_part(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        visit: &mut dyn FnMut(&'a Expr) -> Result<Flow>,
    ) -> Result<Flow> {
        match &expr.op {
            Op::Sequence(members) => {
                for member in members {
                    proceed!(visit(member));
                }
                Ok(Flow::Continue)
            }
            Op::Map { input, focus, body } => {
                self.each_focus(input, focus, frame, &mut |_| visit(body))
            }
            Op::Flwor(clauses, result) => {
                self.each_tuple(clauses, result, None, frame, &mut || visit(result))
            }
            _ => visit(self.branch(expr, frame)?),
        }
    }

    /// Looks through composite operators and calls, and visits the expressions that really make
    /// the items. The visitor can then treat each in the way that suits it.
    pub(crate) fn each_source(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        visit: &mut dyn FnMut(&'a Expr, &Frame) -> Result<Flow>,
    ) -> Result<Flow> {
        match &expr.op {
            op if is_composite(op) => {
                self.each_part(expr, frame, &mut |part| self.each_source(part, frame, visit))
            }
            Op::Call(number, arguments)
                if self.program.functions[*number as usize].result.is_any() =>
            {
                let call = self.enter_function(*number, arguments, frame);
                call.and_then(|call| self.each_source(call.body, &call.frame, visit))
            }
            _ => visit(expr, frame),
        }
        .map_err(|error| error.at(expr.at))
    }

    /// The value of a sequence or a loop.
    #[inline(never)]
    pub(crate) fn concatenate(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        if let Op::Flwor(clauses, result) = &expr.op
            && clauses.iter().all(|clause| matches!(clause, Clause::Let(..)))
        {
            for clause in clauses {
                if let Clause::Let(var, value) = clause {
                    frame.bind(*var, self.value(value, frame)?);
                }
            }
            return self.value(result, frame);
        }
        let mut items = SequenceBuilder::default();
        let _ = self.each_part(expr, frame, &mut |part| {
            items.extend(self.value(part, frame)?).map(|()| Flow::Continue)
        })?;
        Ok(items.finish())
    }

    /// The branch that an `if`, a `switch` or a `typeswitch` takes.
    pub(crate) fn branch(&self, expr: &'a Expr, frame: &Frame) -> Result<&'a Expr> {
        match &expr.op {
            Op::If { condition, then, otherwise } => {
                Ok(if self.boolean(condition, frame)? { then } else { otherwise })
            }
            Op::Switch { operand, cases, default } => {
                Ok(self.switch(operand, cases, frame)?.unwrap_or(default))
            }
            Op::Typeswitch { operand, var, cases, default } => {
                let value = self.value(operand, frame)?;
                let branch = typeswitch(&value, cases)?.unwrap_or(default);
                frame.bind(*var, value);
                Ok(branch)
            }
            _ => Err(Error::bug("an operator with no branches was asked for one")),
        }
    }

    #[inline(never)]
    fn switch(
        &self,
        operand: &'a Expr,
        cases: &'a [(Vec<Expr>, Expr)],
        frame: &Frame,
    ) -> Result<Option<&'a Expr>> {
        let wanted = self.atomic_for(operand, frame, &"switch")?;
        for (values, result) in cases {
            for value in values {
                let is_chosen = match (&wanted, self.atomic_for(value, frame, &"a case")?) {
                    (Some(left), Some(right)) => {
                        is_same_value(left, &right, self.collation(value.at))
                    }
                    (left, right) => left.is_none() && right.is_none(),
                };
                if is_chosen {
                    return Ok(Some(result));
                }
            }
        }
        Ok(None)
    }

    /// The body's value is held, since an error takes back the items before it.
    #[inline(never)]
    pub(crate) fn try_catch(
        &self,
        body: &'a Expr,
        catches: &'a [Catch],
        frame: &Frame,
    ) -> Result<Sequence> {
        let error = match self.pending.attempt(|| self.value(body, frame))? {
            Err(error) if error.fault() == Fault::Query && !self.is_from_global(&error) => error,
            outcome => return outcome,
        };
        let Some(catch) = catches.iter().find(|catch| is_caught(&error, catch)) else {
            return Err(error);
        };
        for (var, value) in catch.vars.into_iter().zip(self.error_details(&error)) {
            frame.bind(var, value);
        }
        self.value(&catch.body, frame)
    }

    /// The values of `$err:code` and its neighbours.
    #[inline(never)]
    fn error_details(&self, error: &Error) -> [Sequence; 7] {
        let at = error.location().unwrap_or_default();
        let module = &self.program.modules[at.module as usize];
        let before = module.text.get(..at.offset as usize).unwrap_or_default();
        let line = before.rsplit('\n').next().unwrap_or_default();
        [
            error.code().cloned().into(),
            error.message().into(),
            error.value().clone(),
            module.uri.clone().into(),
            (before.matches('\n').count() + 1).into(),
            (line.chars().count() + 1).into(),
            Sequence::default(),
        ]
    }
}

fn typeswitch<'a>(
    value: &Sequence,
    cases: &'a [(Vec<SequenceType>, Expr)],
) -> Result<Option<&'a Expr>> {
    for (types, result) in cases {
        for wanted in types {
            if wanted.matches(value)? {
                return Ok(Some(result));
            }
        }
    }
    Ok(None)
}

fn is_caught(error: &Error, catch: &Catch) -> bool {
    let (uri, local) = error.code().map_or(("", ""), |code| (code.uri(), code.local()));
    catch.codes.iter().any(|test| test.matches(NodeKind::Element, uri, local))
}

/// Turns an error of the language into nothing, for a short cut that may give up: the long way
/// round will raise the error again, if it gets that far.
pub(crate) fn unless_raised<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.fault() == Fault::Query => Ok(None),
        outcome => outcome.map(Some),
    }
}
