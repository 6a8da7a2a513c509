//! An error in the place of a value, which is raised only if that value is read.

use kakera_model::{
    Array, Atomic, Error, Fault, Function, Item, Location, Result, Sequence, SequenceType,
    Signature,
};

/// The body of a function item that no query can make.
struct Deferred(Error);

/// Only an error of the language can wait.
#[cold]
pub(crate) fn defer(error: Error) -> Result<Sequence> {
    if error.fault() != Fault::Query {
        return Err(error);
    }
    let signature = Signature { parameters: Vec::new(), result: SequenceType::Empty };
    Ok(Function::new(None, signature, Deferred(error)).into())
}

#[inline]
pub(crate) fn deferred_in(value: &Sequence) -> Option<&Error> {
    match value.single() {
        Some(Item::Function(function)) => function.body::<Deferred>().map(|deferred| &deferred.0),
        _ => None,
    }
}

/// An error of the language as a value that can be spilled.
pub(crate) fn to_parts(error: &Error) -> Sequence {
    let at = error.location().unwrap_or_default();
    let parts = [
        error.code().cloned().into(),
        error.message().into(),
        error.value().clone(),
        i64::from(at.module).into(),
        i64::from(at.offset).into(),
    ];
    parts.into_iter().collect::<Array>().into()
}

pub(crate) fn from_parts(parts: &Sequence) -> Option<Error> {
    let Item::Array(parts) = parts.single()? else { return None };
    let atomic = |index| parts.get(index)?.single()?.as_atomic();
    let number = |index| u32::try_from(atomic(index)?.as_i64()?).ok();
    let Atomic::QName(code) = atomic(0)? else { return None };
    let error = Error::raised(code.clone(), atomic(1)?, parts.get(2)?.clone());
    Some(error.at(Location { module: number(3)?, offset: number(4)? }))
}
