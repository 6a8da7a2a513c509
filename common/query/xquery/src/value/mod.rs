//! Items, sequences and types, and what needs no node: casts, comparisons and arithmetic.

mod arithmetic;
mod cast;
mod compare;
mod sequence;
mod types;

use std::{fmt, ops::Deref, sync::Arc};

use kakera_engine::Table;
use rust_decimal::Decimal;

pub use self::{
    arithmetic::{Operator, calculate},
    cast::parse_double,
    compare::{Distinct, compare_general, compare_values, is_same_value, order},
    sequence::{Items, Sequence},
    types::{Atomic, ItemType, KindTest, SequenceType},
};
use crate::{budget::Charge, name::Name, tree::Built};

#[derive(Debug, Clone)]
pub enum Item {
    Stored(Stored),
    Built(Built),
    String(Text),
    Untyped(Text),
    Boolean(bool),
    Integer(i64),
    Decimal(Decimal),
    Double(f64),
    Name(Arc<Name>),
}

/// A stored node. Several tables may have the same one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stored {
    pub table: u32,
    pub row: u32,
}

/// A string that is cheap to clone.
#[derive(Clone)]
pub enum Text {
    Own(Arc<(String, Charge)>),
    /// A row of a column of strings.
    Cell(Arc<Table>, u32),
}

impl Item {
    #[inline]
    pub fn is_node(&self) -> bool {
        matches!(self, Self::Stored(_) | Self::Built(_))
    }

    #[inline]
    pub fn is_number(&self) -> bool {
        matches!(self, Self::Integer(_) | Self::Decimal(_) | Self::Double(_))
    }

    pub fn is_nan(&self) -> bool {
        matches!(self, Self::Double(value) if value.is_nan())
    }

    /// The text of a string or of an untyped value.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) | Self::Untyped(text) = self { Some(text) } else { None }
    }
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        match self {
            Self::Own(own) => &own.0,
            Self::Cell(table, row) => match &**table {
                Table::Strings(strings) => strings.at(*row as usize),
                _ => "",
            },
        }
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(out)
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Text {}

impl std::hash::Hash for Text {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        const OVERHEAD: usize = 48;
        let charge = Charge::new(OVERHEAD + text.capacity());
        Self::Own(Arc::new((text, charge)))
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

macro_rules! items_from {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Item {
            #[inline]
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

items_from!(
    String => String, &str => String, Text => String, bool => Boolean, i64 => Integer,
    f64 => Double, Decimal => Decimal, Name => Name, Built => Built
);

impl From<usize> for Item {
    #[inline]
    fn from(count: usize) -> Self {
        Self::Integer(count as i64)
    }
}
