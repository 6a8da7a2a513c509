//! The maps of options that some functions take. An option's value is converted as an argument is.

use kakera_model::{Error, Item, ItemType, Map, Result, Sequence, SequenceType, promote, quoted};

use crate::Arguments;

#[derive(Clone, Copy)]
pub struct Options<'a>(Option<&'a Map>);

impl<'a> Options<'a> {
    /// The argument may be absent.
    pub fn of(args: &'a [Sequence], index: usize) -> Self {
        Self(args.item(index).and_then(|_| args.map(index).ok()))
    }

    pub fn get(self, name: &str, wanted: &str) -> Result<Option<Sequence>> {
        let Some(value) = self.0.and_then(|map| map.get(&name.into())) else { return Ok(None) };
        let wanted = SequenceType::parse(wanted)?;
        let value = match wanted {
            SequenceType::Of(ItemType::Atomic(kind), _) => {
                let values = value.atomized()?.into_iter().filter_map(|it| it.as_atomic().cloned());
                values.map(|it| promote(it, kind).map(Item::from)).collect::<Result<_>>()?
            }
            _ => value.clone(),
        };
        if !wanted.matches(&value)? {
            let cause = format!("the option {name} must be {wanted}, and is {}", value.type_name());
            return Err(Error::new("XPTY0004", cause));
        }
        Ok(Some(value))
    }

    pub fn flag(self, name: &str) -> Result<Option<bool>> {
        self.get(name, "xs:boolean")?.map(|value| value.effective_boolean()).transpose()
    }

    /// An option that is one of these words.
    pub fn choice(self, name: &str, words: &[&'static str]) -> Result<Option<&'static str>> {
        let Some(value) = self.get(name, "xs:string")? else { return Ok(None) };
        let value = [value];
        let word = words.iter().copied().find(|&word| word == value.str(0));
        word.map(Some).ok_or_else(|| {
            let (words, given) = (words.join(", "), quoted(value.str(0)));
            Error::new("FOJS0005", format!("the option {name} is one of {words}, and not {given}"))
        })
    }
}
