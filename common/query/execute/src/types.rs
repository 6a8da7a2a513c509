//! Casts, tests of types, and the conversion of a function's arguments and result.

use std::fmt::Display;

use kakera_compile::ir::{CastTarget, Expr};
use kakera_model::{
    Atomic, AtomicType, Error, Flow, Item, ItemType, Occurrence, Result, Sequence, SequenceType,
    is_space, promote,
};

use crate::{
    Evaluator, Frame, Sink,
    control::unless_raised,
    evaluator::{collected, each_item},
    functions::coerce,
    reduce::only_atomic,
};

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn instance_of(
        &self,
        input: &'a Expr,
        wanted: &SequenceType,
        frame: &Frame,
    ) -> Result<bool> {
        wanted.matches(&self.value(input, frame)?)
    }

    #[inline(never)]
    pub(crate) fn treat(
        &self,
        input: &'a Expr,
        wanted: &SequenceType,
        code: &str,
        frame: &Frame,
    ) -> Result<Sequence> {
        let value = self.value(input, frame)?;
        if wanted.matches(&value)? {
            Ok(value)
        } else {
            Err(mismatch(code, &"the value", &value, wanted))
        }
    }

    #[inline(never)]
    pub(crate) fn each_treated(
        &self,
        input: &'a Expr,
        wanted: &ItemType,
        code: &str,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        self.each(input, frame, &mut |item| match wanted.matches(&item)? {
            true => sink(item),
            false => Err(mismatch(code, &"the value", &item.into(), wanted)),
        })
    }

    #[inline(never)]
    pub(crate) fn converted(
        &self,
        input: &'a Expr,
        wanted: &SequenceType,
        what: &dyn Display,
        frame: &Frame,
    ) -> Result<Sequence> {
        self.argument(input, wanted, what, frame)
    }

    #[inline(never)]
    pub(crate) fn each_converted(
        &self,
        input: &'a Expr,
        wanted: &ItemType,
        what: &dyn Display,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        self.each(input, frame, &mut |item| {
            // An item passes through one of these for each level of a recursion.
            self.check_stack()?;
            convert_item(item, wanted, what, sink)
        })
    }

    #[inline(never)]
    pub(crate) fn cast(
        &self,
        input: &'a Expr,
        target: &CastTarget,
        frame: &Frame,
    ) -> Result<Sequence> {
        cast(self.atomic_for(input, frame, &"a cast")?, target)
    }

    #[inline(never)]
    pub(crate) fn castable(
        &self,
        input: &'a Expr,
        target: &CastTarget,
        frame: &Frame,
    ) -> Result<bool> {
        let values = self.value(input, frame)?.atomized()?;
        let outcome = only_atomic(&values, &"a cast").and_then(|value| cast(value, target));
        Ok(unless_raised(outcome)?.is_some())
    }

    /// Evaluates an argument, and converts it. `what` names it in a message.
    #[inline]
    pub(crate) fn argument(
        &self,
        expr: &'a Expr,
        wanted: &SequenceType,
        what: &dyn Display,
        frame: &Frame,
    ) -> Result<Sequence> {
        match wanted {
            SequenceType::Of(ItemType::Atomic(to), Occurrence::One | Occurrence::Optional) => {
                self.atomic_argument(expr, *to, wanted, what, frame)
            }
            _ if wanted.is_any() => return self.value(expr, frame),
            _ => convert(self.value(expr, frame)?, wanted, what),
        }
        .map_err(|error| error.at(expr.at))
    }

    fn atomic_argument(
        &self,
        expr: &'a Expr,
        to: AtomicType,
        wanted: &SequenceType,
        what: &dyn Display,
        frame: &Frame,
    ) -> Result<Sequence> {
        match self.atomic_for(expr, frame, what)? {
            Some(value) => promote_for(value, to, what).map(Sequence::from),
            None if wanted.allows_empty() => Ok(Sequence::default()),
            None => Err(mismatch("XPTY0004", what, &Sequence::default(), wanted)),
        }
    }
}

pub(crate) fn cast(value: Option<Atomic>, target: &CastTarget) -> Result<Sequence> {
    match value {
        Some(value) if target.is_list => cast_to_list(&value, target.to),
        Some(value) => value.cast(target.to, &target.bindings).map(Sequence::from),
        None if target.allows_empty => Ok(Sequence::default()),
        None => Err(Error::new("XPTY0004", "a cast takes one item, and got 0")),
    }
}

fn cast_to_list(value: &Atomic, to: AtomicType) -> Result<Sequence> {
    let (Atomic::Untyped(text) | Atomic::String(text, _)) = value else {
        let cause = format_args!("only a string can be cast to a list, and got {}", value.kind());
        return Err(Error::new("XPTY0004", cause));
    };
    let tokens = text.split(is_space).filter(|token| !token.is_empty());
    let members = tokens.map(|token| Atomic::from_text(token, to, &[]).map(Item::from));
    let members = members.collect::<Result<Sequence>>()?;
    if members.is_empty() {
        return Err(Error::new("FORG0001", format_args!("a list of {to} cannot be empty")));
    }
    Ok(members)
}

/// The function conversion rules: atomises, casts what is untyped, promotes numbers and URIs, and
/// coerces functions, as the type asks.
pub(crate) fn convert(
    value: Sequence,
    wanted: &SequenceType,
    what: &dyn Display,
) -> Result<Sequence> {
    let converted = match wanted {
        SequenceType::Of(item_type @ ItemType::Function(Some(_)), _) => {
            convert_items(&value, item_type, what)?
        }
        _ if wanted.matches(&value)? => return Ok(value),
        SequenceType::Of(item_type @ ItemType::Atomic(_), _) => {
            convert_items(&value, item_type, what)?
        }
        _ => return Err(mismatch("XPTY0004", what, &value, wanted)),
    };
    match wanted {
        SequenceType::Of(_, occurrence) if occurrence.allows(converted.len()) => Ok(converted),
        _ => Err(mismatch("XPTY0004", what, &converted, wanted)),
    }
}

fn convert_items(value: &Sequence, wanted: &ItemType, what: &dyn Display) -> Result<Sequence> {
    collected(|sink| each_item(value, &mut |item| convert_item(item, wanted, what, sink)))
}

/// Passes on what one item is converted to.
#[inline]
pub(crate) fn convert_item(
    item: Item,
    wanted: &ItemType,
    what: &dyn Display,
    sink: Sink<'_>,
) -> Result<Flow> {
    match (wanted, item) {
        (ItemType::Atomic(to), Item::Atomic(value)) => sink(promote_for(value, *to, what)?.into()),
        (ItemType::Atomic(to), other) => {
            other.atomize_into(&mut |value| sink(promote_for(value, *to, what)?.into()))
        }
        (ItemType::Function(Some(signature)), item)
            if item.arity() == Some(signature.parameters.len()) =>
        {
            sink(coerce(item, signature))
        }
        (_, item) if wanted.matches(&item)? => sink(item),
        (_, item) => Err(mismatch("XPTY0004", what, &item.into(), wanted)),
    }
}

#[inline]
fn promote_for(value: Atomic, to: AtomicType, what: &dyn Display) -> Result<Atomic> {
    let from = value.kind();
    promote(value, to).map_err(|error| match error.is("XPTY0004") {
        true => Error::new("XPTY0004", format_args!("{what} is {from}, which does not fit {to}")),
        false => error,
    })
}

#[cold]
pub(crate) fn mismatch(
    code: &str,
    what: &dyn Display,
    value: &Sequence,
    wanted: &dyn Display,
) -> Error {
    let found = if value.is_empty() { "empty".into() } else { value.type_name() };
    Error::new(code, format_args!("{what} is {found}, which does not fit {wanted}"))
}
