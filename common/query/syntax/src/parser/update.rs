//! The expressions of XQuery Update.

use kakera_model::Result;

use super::Parser;
use crate::ast::{InsertPlace, Kind, Update};

const PLACES: [(&str, InsertPlace); 5] = [
    ("into", InsertPlace::Into),
    ("as first into", InsertPlace::First),
    ("as last into", InsertPlace::Last),
    ("before", InsertPlace::Before),
    ("after", InsertPlace::After),
];

impl Parser<'_> {
    pub(super) fn insert(&mut self) -> Result<Kind> {
        self.either("insert node", "insert nodes")?;
        let source = self.single()?;
        let Some(&(_, place)) = PLACES.iter().find(|(words, _)| self.eat(words)) else {
            return Err(
                self.expected("`into`, `as first into`, `as last into`, `before` or `after`")
            );
        };
        Ok(Kind::Update(Box::new(Update::Insert { source, place, target: self.single()? })))
    }

    pub(super) fn delete(&mut self) -> Result<Kind> {
        self.either("delete node", "delete nodes")?;
        Ok(Kind::Update(Box::new(Update::Delete(self.single()?))))
    }

    pub(super) fn replace(&mut self) -> Result<Kind> {
        let is_of_value = self.eat("replace value of");
        let target = self.after(if is_of_value { "node" } else { "replace node" }, Self::single)?;
        let with = self.after("with", Self::single)?;
        Ok(Kind::Update(Box::new(match is_of_value {
            true => Update::ReplaceValue { target, with },
            false => Update::Replace { target, with },
        })))
    }

    pub(super) fn rename(&mut self) -> Result<Kind> {
        let target = self.after("rename node", Self::single)?;
        let name = self.after("as", Self::single)?;
        Ok(Kind::Update(Box::new(Update::Rename { target, name })))
    }

    pub(super) fn invoke(&mut self) -> Result<Kind> {
        let function = self.after("invoke updating", Self::primary)?;
        self.expect("(")?;
        Ok(Kind::Update(Box::new(Update::Invoke(function, self.list(")", Self::single)?))))
    }

    pub(super) fn copy(&mut self) -> Result<Kind> {
        self.expect("copy")?;
        let copy =
            |parser: &mut Self| Ok((parser.variable_name()?, parser.after(":=", Self::single)?));
        Ok(Kind::Copy {
            copies: self.separated(",", copy)?,
            modify: self.after("modify", Self::single)?.into(),
            result: self.after("return", Self::single)?.into(),
        })
    }
}
