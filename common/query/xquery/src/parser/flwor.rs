//! FLWOR and conditional expressions. Quantifiers and switches are written in terms of those.

use std::sync::Arc;

use super::{Parser, outside};
use crate::{
    ast::{Expr, Op, Order},
    error::{Result, error, limit},
    value::SequenceType,
};

const MOST_CLAUSES: usize = 1024;

impl Parser<'_> {
    /// The expression that a keyword starts, if one does. Its variables stay in scope.
    pub(super) fn binding_expr(&mut self, at: usize) -> Result<Option<Expr>> {
        Ok(Some(if self.sees("for $") || self.sees("let $") {
            self.flwor(at)?
        } else if self.sees("some $") || self.sees("every $") {
            self.quantified(at)?
        } else if self.eat("if (") {
            let condition = self.expr()?;
            let then = self.expect(")").and(self.expect("then")).and_then(|()| self.single())?;
            Op::If.of([condition, then, self.expect("else").and_then(|()| self.single())?], at)
        } else if self.eat("switch (") {
            self.switch(at, false)?
        } else if self.eat("typeswitch (") {
            self.switch(at, true)?
        } else {
            return Ok(None);
        }))
    }

    fn flwor(&mut self, start: usize) -> Result<Expr> {
        let (mut clauses, outer) = (Vec::new(), self.variables.len());
        while !self.eat("return") {
            let at = self.at;
            if self.sees("for tumbling") || self.sees("for sliding") {
                return Err(outside("XPST0003", "window clauses", at));
            } else if self.eat("for") {
                self.clauses(&mut clauses, Self::for_binding)?;
            } else if self.eat("let") {
                self.clauses(&mut clauses, Self::let_binding)?;
            } else if self.eat("where") {
                clauses.push(Op::Where.of([self.single()?], at));
            } else if self.eat("count") {
                let name = self.variable_name()?;
                clauses.push(Op::Count(self.bind(name)).of([], at));
            } else if self.eat("group by") {
                self.group_by(&mut clauses, outer, at)?;
            } else if self.eat("order by") || self.eat("stable order by") {
                clauses.push(self.order_by(at)?);
            } else {
                return Err(self.expected("`return` or another clause"));
            }
            self.check_length(&clauses)?;
        }
        clauses.push(self.single()?);
        Ok(Op::Flwor.of(clauses, start))
    }

    fn check_length(&self, clauses: &[Expr]) -> Result<()> {
        let long = || limit(format!("a FLWOR expression has over {MOST_CLAUSES} clauses"));
        if clauses.len() > MOST_CLAUSES { Err(long().at(self.at)) } else { Ok(()) }
    }

    fn clauses(&mut self, all: &mut Vec<Expr>, read: fn(&mut Self) -> Result<Expr>) -> Result<()> {
        loop {
            all.push(read(self)?);
            self.check_length(all)?;
            if !self.eat(",") {
                return Ok(());
            }
        }
    }

    fn for_binding(&mut self) -> Result<Expr> {
        let at = self.skip();
        let (name, declared) = (self.variable_name()?, self.declared_type()?);
        let allows_empty = self.eat("allowing empty");
        let position = self.eat("at").then(|| self.variable_name()).transpose()?;
        if position.as_ref() == Some(&name) {
            return Err(error("XQST0089", format!("${name} names its own position")).at(at));
        }
        let source = self.expect("in").and_then(|()| self.single())?;
        let each = |own: Arc<SequenceType>| {
            let most = if *own.lengths.end() == 0 { 0 } else { usize::MAX };
            Arc::new(SequenceType { lengths: 0..=most, ..SequenceType::clone(&own) })
        };
        let (slot, position) = (self.bind(name), position.map(|name| self.bind(name)));
        Ok(Op::For { slot, position, allows_empty }.of([checked(source, declared.map(each))], at))
    }

    fn let_binding(&mut self) -> Result<Expr> {
        let at = self.skip();
        let (name, declared) = (self.variable_name()?, self.declared_type()?);
        let value = self.expect(":=").and_then(|()| self.single())?;
        Ok(Op::Let(self.bind(name)).of([checked(value, declared)], at))
    }

    /// Every variable of the expression is bound anew, to its key or to its values in the group.
    fn group_by(&mut self, clauses: &mut Vec<Expr>, outer: usize, at: usize) -> Result<()> {
        let mut names = Vec::new();
        loop {
            let at = self.skip();
            let (name, declared) = (self.variable_name()?, self.declared_type()?);
            if declared.is_some() || self.sees(":=") {
                let key = self.expect(":=").and_then(|()| self.single())?;
                let key = checked(Expr::call("data", [key], at), declared);
                clauses.push(Op::Let(self.bind(name.clone())).of([key], at));
            } else if self.variables[outer..].iter().all(|(own, _)| *own != name) {
                let cause = format!("${name} is not bound by this FLWOR expression");
                return Err(error("XQST0094", cause).at(at));
            }
            if self.eat("collation") {
                self.collation("XQST0076")?;
            }
            if !names.contains(&name) {
                names.push(name);
            }
            self.check_length(clauses)?;
            if !self.eat(",") {
                break;
            }
        }
        let (keys, bound) = (names.len(), self.variables.split_off(outer));
        for (name, _) in &bound {
            if !names.contains(name) {
                names.push(name.clone());
            }
        }
        let before = |name| bound.iter().rfind(|(own, _)| own == name);
        let args: Vec<_> =
            names.iter().filter_map(before).map(|(_, slot)| Expr::variable(*slot, at)).collect();
        let slots = names.iter().map(|name| self.bind(name.clone())).collect();
        clauses.push(Op::GroupBy { keys, slots }.of(args, at));
        Ok(())
    }

    fn order_by(&mut self, at: usize) -> Result<Expr> {
        let (mut keys, mut orders) = (Vec::new(), Vec::new());
        while keys.is_empty() || self.eat(",") {
            keys.push(self.single()?);
            let is_descending = !self.eat("ascending") && self.eat("descending");
            let is_empty_greatest = match self.eat("empty") {
                true => self.either("greatest", "least")?,
                false => self.is_empty_greatest,
            };
            if self.eat("collation") {
                self.collation("XQST0076")?;
            }
            orders.push(Order { is_descending, is_empty_greatest });
        }
        Ok(Op::OrderBy { orders, saved: Vec::new() }.of(keys, at))
    }

    /// Asks whether there is a witness, or no counter-example.
    fn quantified(&mut self, at: usize) -> Result<Expr> {
        let (is_some, mut clauses) = (self.either("some", "every")?, Vec::new());
        self.clauses(&mut clauses, Self::for_binding)?;
        let is_plain = |clause: &Expr| {
            matches!(clause.op, Op::For { position: None, allows_empty: false, .. })
        };
        if !clauses.iter().all(is_plain) {
            return Err(error("XPST0003", "a quantifier takes no `at` or `allowing empty`").at(at));
        }
        let last = self.variables.last().map_or(0, |(_, slot)| *slot);
        let test = self.expect("satisfies").and_then(|()| self.single())?;
        let test = if is_some { test } else { Expr::call("not", [test], at) };
        clauses.extend([Op::Where.of([test], at), Expr::variable(last, at)]);
        Ok(Expr::call(if is_some { "exists" } else { "empty" }, [Op::Flwor.of(clauses, at)], at))
    }

    fn switch(&mut self, at: usize, by_type: bool) -> Result<Expr> {
        let one_value = |value: Expr| {
            let (at, item) = (value.at, crate::value::ItemType::Any);
            let optional = SequenceType { item, lengths: 0..=1, text: "one value".to_owned() };
            checked(Expr::call("data", [value], at), Some(Arc::new(optional)))
        };
        let (subject, slot) = (self.expr()?, self.slot());
        let subject = if by_type { subject } else { one_value(subject) };
        self.expect(")")?;
        let (outer, mut cases) = (self.variables.len(), Vec::new());
        while cases.is_empty() || self.sees("case") {
            self.expect("case").and_then(|()| self.deepen())?;
            let (mut tests, value) = (Vec::new(), Expr::variable(slot, at));
            if by_type && self.sees("$") {
                let name = self.variable_name()?;
                self.variables.push((name, slot));
                self.expect("as")?;
            }
            while tests.is_empty() || self.eat(if by_type { "|" } else { "case" }) {
                tests.push(match by_type {
                    true => Op::InstanceOf(self.sequence_type()?).of([value.clone()], at),
                    false => {
                        Expr::call("deep-equal", [value.clone(), one_value(self.single()?)], at)
                    }
                });
            }
            let result = self.expect("return").and_then(|()| self.single())?;
            cases.push((Op::Or.of(tests, at), result));
            self.variables.truncate(outer);
        }
        self.expect("default")?;
        if by_type && self.sees("$") {
            let name = self.variable_name()?;
            self.variables.push((name, slot));
        }
        let default = self.expect("return").and_then(|()| self.single())?;
        let choose = |other, (test, result)| Op::If.of([test, result, other], at);
        let result = cases.into_iter().rev().fold(default, choose);
        Ok(Op::Flwor.of([Op::Let(slot).of([subject], at), result], at))
    }
}

fn checked(value: Expr, declared: Option<Arc<SequenceType>>) -> Expr {
    let at = value.at;
    match declared {
        Some(declared) => Op::Check(declared, "XPTY0004").of([value], at),
        None => value,
    }
}
