//! FLWOR expressions.

use kakera_model::{Error, Result};

use super::Parser;
use crate::ast::{Clause, GroupKey, Kind, OrderKey, Window, WindowCondition};

/// Evaluation recurses through the clauses.
pub const MOST_CLAUSES: usize = 1024;

impl Parser<'_> {
    pub(super) fn flwor(&mut self) -> Result<Kind> {
        let mut clauses = Vec::new();
        let mut grouping_keys = 0;
        while !self.eat("return") {
            if self.sees("for tumbling") || self.sees("for sliding") {
                clauses.push(self.window()?);
            } else if self.eat("for") {
                clauses.extend(self.separated(",", Self::for_binding)?);
            } else if self.eat("let") {
                clauses.extend(self.separated(",", Self::let_binding)?);
            } else if self.eat("where") {
                clauses.push(Clause::Where(self.single()?));
            } else if self.eat("count") {
                clauses.push(Clause::Count(self.variable_name()?));
            } else if self.eat("group by") {
                let keys = self.separated(",", Self::group_key)?;
                grouping_keys += keys.len() - 1;
                clauses.push(Clause::GroupBy(keys));
            } else if self.eat("order by") || self.eat("stable order by") {
                clauses.push(Clause::OrderBy(self.separated(",", Self::order_key)?));
            } else {
                return Err(self.expected("`return` or another clause"));
            }
            self.check_clauses(clauses.len() + grouping_keys)?;
        }
        Ok(Kind::Flwor(clauses, self.single()?.into()))
    }

    pub(super) fn check_clauses(&self, count: usize) -> Result<()> {
        if count > MOST_CLAUSES {
            let cause = format!("a FLWOR expression has over {MOST_CLAUSES} clauses");
            return Err(self.locate(Error::limit(cause), self.place()));
        }
        Ok(())
    }

    fn refuse_score(&mut self) -> Result<()> {
        if self.sees("score $") { Err(self.no_full_text(self.place())) } else { Ok(()) }
    }

    fn for_binding(&mut self) -> Result<Clause> {
        let variable = self.variable()?;
        let allows_empty = self.eat("allowing empty");
        let position = self.optional("at", Self::variable_name)?;
        self.refuse_score()?;
        Ok(Clause::For { variable, position, allows_empty, input: self.after("in", Self::single)? })
    }

    fn let_binding(&mut self) -> Result<Clause> {
        self.refuse_score()?;
        let variable = self.variable()?;
        let value = self.after(":=", Self::single)?;
        self.note_value(&variable, &value);
        Ok(Clause::Let(variable, value))
    }

    fn window(&mut self) -> Result<Clause> {
        let is_sliding = self.either("for sliding", "for tumbling")?;
        let variable = self.after("window", Self::variable)?;
        let input = self.after("in", Self::single)?;
        let start = self.after("start", Self::window_condition)?;
        let is_only_end = self.eat("only");
        let end = match is_sliding || is_only_end {
            true => Some(self.after("end", Self::window_condition)?),
            false => self.optional("end", Self::window_condition)?,
        };
        Ok(Clause::Window(Box::new(Window {
            variable,
            input,
            is_sliding,
            start,
            end,
            is_only_end,
        })))
    }

    fn window_condition(&mut self) -> Result<WindowCondition> {
        let names = [
            self.sees("$").then(|| self.variable_name()).transpose()?,
            self.optional("at", Self::variable_name)?,
            self.optional("previous", Self::variable_name)?,
            self.optional("next", Self::variable_name)?,
        ];
        Ok(WindowCondition { names, when: self.after("when", Self::single)? })
    }

    fn group_key(&mut self) -> Result<GroupKey> {
        let variable = self.variable()?;
        let value = match variable.declared {
            Some(_) => Some(self.after(":=", Self::single)?),
            None => self.optional(":=", Self::single)?,
        };
        Ok(GroupKey { variable, value, collation: self.optional("collation", Self::uri)? })
    }

    fn order_key(&mut self) -> Result<OrderKey> {
        Ok(OrderKey {
            key: self.single()?,
            is_descending: !self.eat("ascending") && self.eat("descending"),
            is_empty_greatest: self.optional("empty", |it| it.either("greatest", "least"))?,
            collation: self.optional("collation", Self::uri)?,
        })
    }
}
