//! The built-in functions.

mod aggregates;
mod nodes;
mod numbers;
mod sequences;
mod strings;

use std::ops::RangeInclusive;

pub use self::aggregates::add;
use crate::{
    error::{Result, bug, error},
    eval::{Machine, as_integer},
    value::{Item, Sequence, Text},
};

type Implementation = fn(&mut Machine<'_>, &[Sequence]) -> Result<Sequence>;

pub struct Builtin {
    pub name: &'static str,
    pub arity: RangeInclusive<usize>,
    pub reads: Reads,
    pub gives: Gives,
    pub run: Implementation,
}

/// What a function reads of the nodes in its first argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    Values,
    Names,
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gives {
    Boolean,
    /// Items of its first argument.
    Part,
    Other,
}

const fn function(
    name: &'static str,
    arity: RangeInclusive<usize>,
    run: Implementation,
) -> Builtin {
    Builtin { name, arity, reads: Reads::Values, gives: Gives::Other, run }
}

impl Builtin {
    pub fn named(name: &str) -> Option<&'static Self> {
        let all = [strings::ALL, numbers::ALL, aggregates::ALL, sequences::ALL, nodes::ALL];
        all.into_iter().flatten().find(|builtin| builtin.name == name)
    }

    const fn reading(self, reads: Reads) -> Self {
        Self { reads, ..self }
    }

    const fn test(self) -> Self {
        Self { gives: Gives::Boolean, ..self }
    }

    const fn part(self) -> Self {
        Self { gives: Gives::Part, reads: Reads::Nothing, ..self }
    }
}

impl std::fmt::Debug for Builtin {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name)
    }
}

/// Arguments, by their declared types.
impl Machine<'_> {
    fn optional_atom(&mut self, arg: &Sequence) -> Result<Option<Item>> {
        arg.optional("the argument")?.map(|item| self.atom(item)).transpose()
    }

    fn one_atom(&mut self, arg: &Sequence) -> Result<Item> {
        required(self.optional_atom(arg)?)
    }

    fn optional_text(&mut self, arg: &Sequence) -> Result<Option<Text>> {
        match self.optional_atom(arg)? {
            Some(Item::String(text) | Item::Untyped(text)) => Ok(Some(text)),
            Some(other) => {
                Err(error("XPTY0004", format!("expected xs:string, and got {}", other.type_name())))
            }
            None => Ok(None),
        }
    }

    /// The empty sequence is the empty string.
    fn text(&mut self, arg: &Sequence) -> Result<Text> {
        Ok(self.optional_text(arg)?.unwrap_or_else(|| "".into()))
    }

    fn one_text(&mut self, arg: &Sequence) -> Result<Text> {
        required(self.optional_text(arg)?)
    }

    fn optional_number(&mut self, arg: &Sequence) -> Result<Option<Item>> {
        match self.optional_atom(arg)?.map(Item::untyped_as_double).transpose()? {
            Some(other) if !other.is_number() => {
                Err(error("XPTY0004", format!("expected a number, and got {}", other.type_name())))
            }
            number => Ok(number),
        }
    }

    fn double(&mut self, arg: &Sequence) -> Result<f64> {
        required(self.optional_number(arg)?.and_then(|number| number.as_double()))
    }

    fn integer(&mut self, arg: &Sequence) -> Result<i64> {
        as_integer(self.one_atom(arg)?)
    }
}

/// Stands for a function that the machine runs itself, so as not to hold its argument.
fn streamed(_: &mut Machine<'_>, _: &[Sequence]) -> Result<Sequence> {
    Err(bug("a streamed function was given a whole argument"))
}

fn required<T>(value: Option<T>) -> Result<T> {
    value.ok_or_else(|| error("XPTY0004", "the argument takes one item, and got none"))
}

fn one(item: impl Into<Item>) -> Result<Sequence> {
    Ok(Sequence::one(item))
}
