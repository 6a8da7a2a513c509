//! Function items: how they are made, and how they are called.

use std::rc::Rc;

use kakera_compile::ir::{CastTarget, Expr, Var};
use kakera_functions::{BuiltinId, Focus, Native};
use kakera_model::{
    AtomicType, Error, Function, Item, ItemType, Location, Occurrence, Result, Sequence,
    SequenceType, Signature, memory,
};

use super::{ArgumentOf, FunctionName, context::Caller, declared::convert_result};
use crate::{
    Evaluator, Frame,
    lookup::member_at,
    reduce::only_atomic,
    types::{cast, convert},
};

/// The body of a function item that the evaluator makes. An instance is known by its number, since
/// its variables may hold the function.
pub(super) enum Callee {
    Declared {
        number: u32,
        captured: Vec<Sequence>,
        instance: usize,
    },
    Builtin {
        id: BuiltinId,
        focus: Vec<Sequence>,
        at: Location,
    },
    Cast(CastTarget),
    /// An absent argument is one that is still to come.
    Partial(Item, Vec<Option<Sequence>>),
    /// A function under the signature that a parameter asks for.
    Coerced(Item),
}

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn closure(&self, number: u32, captured: &[Var], frame: &Frame) -> Result<Sequence> {
        Ok(self.declared_item(number, captured.iter().map(|var| frame.get(*var)).collect()).into())
    }

    pub(super) fn declared_item(&self, number: u32, captured: Vec<Sequence>) -> Function {
        let function = &self.program.functions[number as usize];
        let signature: Rc<Signature> = self.remembered(function, || Signature {
            parameters: function.parameters.clone(),
            result: function.result.clone(),
        });
        let instance = self.instance.borrow().number;
        Function::new(
            function.name.clone(),
            signature,
            Callee::Declared { number, captured, instance },
        )
    }

    #[inline(never)]
    pub(crate) fn builtin_reference(
        &self,
        id: BuiltinId,
        arity: u32,
        focus: &'a [Expr],
        at: Location,
        frame: &Frame,
    ) -> Result<Sequence> {
        let focus = match focus.iter().map(|part| self.value(part, frame)).collect() {
            // A focus that is absent matters only if the function is called.
            Err(error) if Error::is(&error, "XPDY0002") => Vec::new(),
            outcome => outcome?,
        };
        builtin_item(id, arity as usize, focus, at).map(Sequence::from)
    }

    #[inline(never)]
    pub(crate) fn dynamic_call(
        &self,
        function: &'a Expr,
        arguments: &'a [Option<Expr>],
        at: Location,
        frame: &Frame,
    ) -> Result<Sequence> {
        let function = callable(self.value(function, frame)?, arguments.len())?;
        if arguments.iter().any(Option::is_none) {
            return self.apply_partially(function, arguments, frame);
        }
        let values = arguments.iter().flatten().map(|argument| self.value(argument, frame));
        self.call_item(&function, &values.collect::<Result<Vec<_>>>()?, at)
    }

    #[inline(never)]
    fn apply_partially(
        &self,
        function: Item,
        arguments: &'a [Option<Expr>],
        frame: &Frame,
    ) -> Result<Sequence> {
        let Signature { parameters, result } = signature_of(&function);
        let mut open = Vec::new();
        let mut given = Vec::new();
        for (index, (argument, wanted)) in arguments.iter().zip(parameters).enumerate() {
            let what = ArgumentOf(index, &"the function");
            let value = argument.as_ref().map(|it| self.argument(it, &wanted, &what, frame));
            given.push(value.transpose()?);
            open.extend(argument.is_none().then_some(wanted));
        }
        let signature = Signature { parameters: open, result };
        Ok(Function::new(None, signature, Callee::Partial(function, given)).into())
    }

    /// Calls a function, a map or an array, and converts the arguments and the result.
    pub(crate) fn call_item(
        &self,
        item: &Item,
        arguments: &[Sequence],
        at: Location,
    ) -> Result<Sequence> {
        self.check_stack()?;
        memory::tick()?;
        let key = |key| {
            only_atomic(key, &"a key")?
                .ok_or_else(|| Error::new("XPTY0004", "a key cannot be empty"))
        };
        match (item, arguments) {
            (Item::Map(map), [only]) => Ok(map.get(&key(only)?).cloned().unwrap_or_default()),
            (Item::Array(array), [only]) => member_at(array, key(only)?).cloned(),
            (Item::Function(function), _) if function.arity() == arguments.len() => {
                self.call_function(function, arguments, at)
            }
            _ => Err(not_callable(&item.clone().into(), arguments.len())),
        }
    }

    fn call_function(
        &self,
        function: &Function,
        arguments: &[Sequence],
        at: Location,
    ) -> Result<Sequence> {
        let name = FunctionName(function.name());
        let converted = arguments.iter().zip(&function.signature().parameters).enumerate().map(
            |(index, (value, wanted))| convert(value.clone(), wanted, &ArgumentOf(index, &name)),
        );
        if let Some(Callee::Declared { number, captured, instance }) = function.body() {
            let declared = &self.program.functions[*number as usize];
            self.pending.check_call(declared.is_updating)?;
            let call = self.enter(&declared.body)?;
            for (slot, value) in converted.chain(captured.iter().cloned().map(Ok)).enumerate() {
                call.frame.bind(Var(slot as u32), value?);
            }
            let value = self.in_instance(*instance, || self.value(call.body, &call.frame))?;
            return convert_result(value, declared);
        }
        self.call_other(function, converted.collect::<Result<_>>()?, at)
    }

    fn call_other(
        &self,
        function: &Function,
        mut values: Vec<Sequence>,
        at: Location,
    ) -> Result<Sequence> {
        match (function.body::<Callee>(), function.body::<Native>()) {
            (Some(Callee::Builtin { id, focus, at }), _) => {
                append_focus(*id, focus, &mut values)?;
                self.call_builtin(*id, &values, *at)
            }
            (Some(Callee::Cast(target)), _) => {
                cast(only_atomic(&values.pop().unwrap_or_default(), &"a cast")?, target)
            }
            (Some(Callee::Partial(inner, given)), _) => {
                let mut values = values.into_iter();
                let all = given.iter().filter_map(|value| value.clone().or_else(|| values.next()));
                self.call_item(inner, &all.collect::<Vec<_>>(), at)
            }
            (Some(Callee::Coerced(inner)), _) => {
                let what = format_args!("the result of {}", FunctionName(function.name()));
                convert(self.call_item(inner, &values, at)?, &function.signature().result, &what)
            }
            (_, Some(native)) => (native.0)(&mut Caller { evaluator: self, at }, &values),
            _ => Err(Error::bug("a function item has an unknown body")),
        }
    }
}

/// `focus` is the item, position and size, or empty if there is none.
pub(super) fn builtin_item(
    id: BuiltinId,
    arity: usize,
    focus: Vec<Sequence>,
    at: Location,
) -> Result<Function> {
    // `concat` has any arity that a query names.
    memory::check(arity.saturating_mul(size_of::<SequenceType>()))?;
    let parameters = (0..arity).map(|index| id.parameter(index).clone()).collect();
    let signature = Signature { parameters, result: id.signature().result.clone() };
    Ok(Function::new(Some(id.qname()), signature, Callee::Builtin { id, focus, at }))
}

fn append_focus(id: BuiltinId, focus: &[Sequence], values: &mut Vec<Sequence>) -> Result<()> {
    match (id.get().focus, focus) {
        (Focus::None, _) => {}
        (Focus::Whole, _) => values.extend_from_slice(focus),
        (Focus::Item, [value, ..])
        | (Focus::Position, [_, value, _])
        | (Focus::Size, [_, _, value]) => {
            values.push(value.clone());
        }
        (Focus::StringOfItem, [item, ..]) => {
            values.push(item.first().map(|item| item.string_value()).transpose()?.into());
        }
        _ => return Err(Error::new("XPDY0002", format_args!("{} has no context item", id.name()))),
    }
    Ok(())
}

/// The function, map or array under another signature of the same arity.
pub(crate) fn coerce(item: Item, wanted: &Signature) -> Item {
    let name = match &item {
        Item::Function(function) if function.signature() == wanted => return item,
        Item::Function(function) => function.name().cloned(),
        _ => None,
    };
    Function::new(name, wanted.clone(), Callee::Coerced(item)).into()
}

fn signature_of(item: &Item) -> Signature {
    let key = match item {
        Item::Function(function) => return function.signature().clone(),
        Item::Array(_) => AtomicType::Integer,
        _ => AtomicType::AnyAtomic,
    };
    let parameters = vec![SequenceType::Of(ItemType::Atomic(key), Occurrence::One)];
    Signature { parameters, result: SequenceType::ANY }
}

pub(crate) fn callable(value: Sequence, arity: usize) -> Result<Item> {
    match value.into_single() {
        Ok(item) if item.arity() == Some(arity) => Ok(item),
        Ok(item) => Err(not_callable(&item.into(), arity)),
        Err(value) => Err(not_callable(&value, arity)),
    }
}

#[cold]
fn not_callable(value: &Sequence, arity: usize) -> Error {
    let cause = match value.single().and_then(Item::arity) {
        Some(own) => format!("the function takes {own} arguments, and got {arity}"),
        None => format!("only a function can be called, and got {}", value.type_name()),
    };
    Error::new("XPTY0004", cause)
}
