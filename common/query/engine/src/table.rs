//! The tables that operators make.

use foldhash::HashMap;
use kakera_block::Node;
use kakera_plan::OpId;

use crate::{Error, Result, groups::Groups};

#[derive(Debug)]
pub(crate) enum Table {
    Nodes(Vec<Node>),
    Groups(Groups),
    Booleans(Vec<bool>),
    Numbers(Vec<f64>),
    Strings(Strings),
}

/// Strings, end to end in one buffer.
#[derive(Debug, Clone, Default)]
pub(crate) struct Strings {
    pub text: String,
    pub ends: Vec<usize>,
}

impl Strings {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// One row stands for all.
    #[inline]
    fn range(&self, row: usize) -> std::ops::Range<usize> {
        let row = if self.ends.len() == 1 { 0 } else { row };
        row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]
    }

    #[inline]
    pub fn at(&self, row: usize) -> &str {
        &self.text[self.range(row)]
    }

    #[inline]
    pub fn bytes_at(&self, row: usize) -> &[u8] {
        &self.text.as_bytes()[self.range(row)]
    }

    pub fn get(&self, row: usize) -> Option<&str> {
        (row < self.len()).then(|| self.at(row))
    }

    /// Ends the row that has been written to `text`.
    #[inline]
    pub fn end_row(&mut self) {
        self.ends.push(self.text.len());
    }

    pub fn concat(mut parts: Vec<Strings>) -> Self {
        let mut all = if parts.is_empty() { Self::default() } else { parts.remove(0) };
        for part in parts {
            all.ends.extend(part.ends.iter().map(|end| end + all.text.len()));
            all.text.push_str(&part.text);
        }
        all
    }

    pub fn weight(&self) -> usize {
        self.text.len() + size_of_val(&*self.ends)
    }
}

/// A column's value in a row. One row stands for all.
#[inline]
pub(crate) fn at<T: Copy>(column: &[T], row: usize) -> T {
    if let [only] = column { *only } else { column[row] }
}

/// The number of rows that tables of these sizes have together.
pub(crate) fn common_rows(sizes: impl IntoIterator<Item = usize>) -> Result<usize> {
    sizes.into_iter().try_fold(1, |rows, size| match (rows, size) {
        (1, size) => Ok(size),
        _ if size == 1 || size == rows => Ok(rows),
        _ => Err(Error::Protocol("an operator's inputs differ in length")),
    })
}

pub(crate) fn concat<T: Copy>(mut parts: Vec<Vec<T>>) -> Vec<T> {
    if parts.len() == 1 { parts.swap_remove(0) } else { parts.concat() }
}

impl Table {
    pub fn rows(&self) -> usize {
        match self {
            Self::Nodes(nodes) => nodes.len(),
            Self::Groups(groups) => groups.rows(),
            Self::Booleans(column) => column.len(),
            Self::Numbers(column) => column.len(),
            Self::Strings(column) => column.len(),
        }
    }

    pub fn weight(&self) -> usize {
        match self {
            Self::Nodes(nodes) => size_of_val(&**nodes),
            Self::Groups(groups) => groups.weight(),
            Self::Booleans(column) => column.len(),
            Self::Numbers(column) => size_of_val(&**column),
            Self::Strings(column) => column.weight(),
        }
    }
}

/// The tables that are computed and still needed.
#[derive(Default)]
pub(crate) struct Tables(pub HashMap<OpId, Table>);

macro_rules! typed {
    ($($name:ident: $variant:ident => $content:ty),*) => {$(
        pub fn $name(&self, id: OpId) -> Result<&$content> {
            match self.get(id)? {
                Table::$variant(content) => Ok(content),
                _ => Err(Error::Protocol("an operator's input is the wrong kind of table")),
            }
        }
    )*};
}

impl Tables {
    pub fn get(&self, id: OpId) -> Result<&Table> {
        self.0.get(&id).ok_or(Error::Protocol("an operator's input is missing"))
    }

    pub fn optional_nodes(&self, id: Option<OpId>) -> Result<Option<&[Node]>> {
        id.map(|id| self.nodes(id)).transpose()
    }

    typed!(
        nodes: Nodes => [Node],
        groups: Groups => Groups,
        booleans: Booleans => [bool],
        numbers: Numbers => [f64],
        strings: Strings => Strings
    );
}
