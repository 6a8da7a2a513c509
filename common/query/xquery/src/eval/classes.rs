//! The groups that the fragment nodes have made of a table.

use kakera_engine::Table;
use kakera_plan::Class;

use super::{Machine, stored::misfit};
use crate::{
    ast::Expr,
    error::Result,
    tables::Part,
    value::{Item, Items, Sequence, Stored},
};

impl<'a> Machine<'a> {
    /// How many there are.
    pub(super) fn classes(&mut self, table: u32, key: u32) -> Result<usize> {
        if self.columns.tables.get(table).paths.is_empty() {
            return Ok(0);
        }
        Ok(self.column(table, Part::Class(key, Class::Key))?.rows())
    }

    #[inline(never)]
    pub(super) fn distinct(&mut self, table: u32, key: u32) -> Result<Sequence> {
        let mut items = Items::default();
        for row in 0..self.classes(table, key)? as u32 {
            let value = self.cell(Stored { table, row }, Part::Class(key, Class::Key))?;
            items.push(Item::Untyped(value))?;
        }
        Ok(items.finish())
    }

    #[inline(never)]
    pub(super) fn class(
        &mut self,
        table: u32,
        key: u32,
        class: Class,
        number: &'a Expr,
    ) -> Result<Sequence> {
        let Sequence::One(Item::Integer(row)) = self.eval(number)? else { return Err(misfit()) };
        let (group, part) = (Stored { table, row: row as u32 }, Part::Class(key, class));
        match class {
            // The key starts with its number of values.
            Class::Key => match self.cell(group, part)?.strip_prefix('1') {
                Some(key) => Ok(Sequence::One(Item::String(key.into()))),
                None => Ok(Sequence::Empty),
            },
            Class::Size => {
                let size = self.scalar(group, part)?.as_double().ok_or_else(misfit)?;
                Ok(Sequence::one(size as i64))
            }
            Class::Members => {
                let (Table::Groups(groups), mut items) =
                    (&**self.column(table, part)?, Items::default())
                else {
                    return Err(misfit());
                };
                let rows =
                    Some(row as usize).filter(|&row| row < groups.rows()).ok_or_else(misfit)?;
                items.extend(
                    groups.members(rows).map(|row| Item::Stored(Stored { table, row: row as u32 })),
                )?;
                Ok(items.finish())
            }
        }
    }
}
