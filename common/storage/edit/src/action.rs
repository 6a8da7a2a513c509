//! What a change does to each of its targets.

use kakera_block::Node;

use crate::{
    Error, Result,
    content::{Attributes, Content, NewName, Syntax},
};

pub struct Change {
    pub action: Action,
    /// Nodes of the snapshot that is changed, with no repeats.
    pub targets: Vec<Node>,
}

/// Checked as far as it can be without its targets.
pub struct Action(pub(crate) Verb);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    First,
    Last,
    Before,
    After,
}

pub(crate) enum Verb {
    Insert(Place, Content),
    InsertAttributes(Attributes),
    /// The target's kind decides how the text is read, so it is kept both ways, or with the
    /// reason why it cannot be read so.
    Replace(Result<Content, String>, Result<Attributes, String>),
    Set(Values),
    Delete,
    Rename(NewName),
    DropDocument,
    AddDocument(String, Content),
}

/// New values, end to end, since a transaction may have millions.
#[derive(Default)]
pub struct Values {
    text: String,
    /// Empty if all the targets get the whole text.
    ends: Vec<u32>,
}

impl Values {
    pub fn push(&mut self, value: &str) -> Result<()> {
        check_characters(value)?;
        let end = u32::try_from(self.text.len() + value.len());
        self.ends.push(end.map_err(|_| Error::Limit("a new value has over 4 GiB".to_owned()))?);
        self.text.push_str(value);
        Ok(())
    }

    /// The size of the values so far.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// The value for the target with this index.
    pub(crate) fn get(&self, index: usize) -> &str {
        let start = index.checked_sub(1).and_then(|before| self.ends.get(before));
        match self.ends.get(index) {
            Some(&end) => &self.text[start.map_or(0, |&start| start as usize)..end as usize],
            None => &self.text,
        }
    }
}

pub(crate) fn check_characters(value: &str) -> Result<()> {
    let is_illegal = |&(_, letter): &(usize, char)| {
        letter < ' ' && !matches!(letter, '\t' | '\n' | '\r')
            || matches!(letter, '\u{fffe}' | '\u{ffff}')
    };
    match value.chars().enumerate().find(is_illegal) {
        Some((index, letter)) => Err(Error::Invalid(format!(
            "character {} of the value is U+{:04X}, which XML does not allow",
            index + 1,
            u32::from(letter)
        ))),
        None => Ok(()),
    }
}

impl Action {
    pub fn insert(place: Place, xml: &str, syntax: &Syntax) -> Result<Self> {
        Ok(Self(Verb::Insert(place, syntax.content(xml)?)))
    }

    /// `text` is written as in a start tag.
    pub fn insert_attributes(text: &str, syntax: &Syntax) -> Result<Self> {
        Ok(Self(Verb::InsertAttributes(syntax.attributes(text)?)))
    }

    pub fn replace(xml: &str, syntax: &Syntax) -> Result<Self> {
        match (syntax.content(xml), syntax.attributes(xml).map_err(|error| error.to_string())) {
            (Err(error), Err(_)) => Err(error),
            (content, attributes) => {
                Ok(Self(Verb::Replace(content.map_err(|error| error.to_string()), attributes)))
            }
        }
    }

    pub fn set(value: String) -> Result<Self> {
        check_characters(&value)?;
        Ok(Self(Verb::Set(Values { text: value, ends: Vec::new() })))
    }

    pub fn delete() -> Self {
        Self(Verb::Delete)
    }

    pub fn rename(name: &str, syntax: &Syntax) -> Result<Self> {
        Ok(Self(Verb::Rename(syntax.name(name)?)))
    }
}
