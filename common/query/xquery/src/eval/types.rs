//! Casts, tests of types, and the conversion of a function's arguments.

use super::{Machine, every};
use crate::{
    ast::{Expr, Op},
    error::{Error, Result, bug, error, quoted},
    name::{Name, is_space},
    value::{Atomic, Item, ItemType, Items, KindTest, Sequence, SequenceType},
};

impl<'a> Machine<'a> {
    #[inline(never)]
    pub(super) fn typed(&mut self, expr: &'a Expr) -> Result<Sequence> {
        let value = self.eval(&expr.args[0])?;
        match &expr.op {
            Op::InstanceOf(wanted) => self.is_instance(&value, wanted).map(Sequence::one),
            Op::Check(wanted, _) if self.is_instance(&value, wanted)? => Ok(value),
            Op::Check(wanted, code) => Err(mismatch(code, "the value", &value, wanted)),
            Op::Cast { to, optional, only_asks, namespaces } => {
                let first = value.iter().next().map(|item| self.atom(item)).transpose()?;
                let cast = match first {
                    None if *optional => Ok(None),
                    Some(item) if value.len() == 1 => cast(item, *to, namespaces).map(Some),
                    _ => {
                        let cause = format!("a cast takes one item, and got {}", value.len());
                        Err(error("XPTY0004", cause))
                    }
                };
                if *only_asks { Ok(Sequence::one(cast.is_ok())) } else { cast.map(Sequence::from) }
            }
            _ => Err(bug("an expression has no type")),
        }
    }

    fn is_instance(&mut self, value: &Sequence, wanted: &SequenceType) -> Result<bool> {
        Ok(wanted.lengths.contains(&value.len())
            && match &wanted.item {
                ItemType::Any => true,
                ItemType::Atomic(atomic) => {
                    every(value.iter(), |item| self.tick().map(|()| atomic.includes(&item)))?
                }
                ItemType::Node(test) => every(value.iter(), |item| self.passes(&item, test))?,
            })
    }

    fn passes(&mut self, item: &Item, KindTest { kind, uri, local }: &KindTest) -> Result<bool> {
        if !item.is_node() || kind.is_some() && Some(self.kind(item)?) != *kind {
            return Ok(false);
        } else if local.is_none() {
            return Ok(true);
        }
        let name = self.name(item)?.unwrap_or_default();
        Ok(local.as_ref() == Some(&name.local) && uri.as_ref().is_none_or(|uri| *uri == name.uri))
    }

    /// Atomises, casts what is untyped and widens numbers, as the type asks.
    #[inline(never)]
    pub(super) fn convert(
        &mut self,
        mut value: Sequence,
        wanted: Option<&SequenceType>,
        what: impl FnOnce() -> String,
    ) -> Result<Sequence> {
        let Some(wanted) = wanted else { return Ok(value) };
        if self.is_instance(&value, wanted)? {
            return Ok(value);
        }
        if let ItemType::Atomic(to) = wanted.item {
            let mut one = |item| match self.atom(item)? {
                item @ Item::Untyped(_) => item.cast(to),
                item if item.is_number() && to == Atomic::Double => item.cast(to),
                item => Ok(item),
            };
            value = if let Sequence::One(item) = value {
                Sequence::One(one(item)?)
            } else {
                let mut all = Items::default();
                value.iter().try_for_each(|item| all.push(one(item)?))?;
                all.finish()
            };
        }
        let fits = self.is_instance(&value, wanted)?;
        if fits { Ok(value) } else { Err(mismatch("XPTY0004", &what(), &value, wanted)) }
    }
}

fn mismatch(code: &str, what: &str, value: &Sequence, wanted: &SequenceType) -> Error {
    let found = match value.len() {
        0 => "empty".to_owned(),
        1 => value.at(0).type_name(),
        length => format!("{length} items"),
    };
    error(code, format!("{what} is {found}, which does not fit {}", wanted.text))
}

fn cast(value: Item, to: Atomic, namespaces: &[(String, String)]) -> Result<Item> {
    let Some(text) = value.as_str().filter(|_| to == Atomic::Name) else { return value.cast(to) };
    let name = Name::lexical(text.trim_matches(is_space));
    let name = name.ok_or_else(|| error("FORG0001", format!("{} is not a name", quoted(text))))?;
    let unbound = || error("FONS0004", format!("the prefix of {} is not declared", quoted(text)));
    Ok(name.resolved(namespaces, true).ok_or_else(unbound)?.into())
}
