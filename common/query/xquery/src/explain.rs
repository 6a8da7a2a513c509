//! A program, written for people.

use std::fmt::{self, Write};

use kakera_plan::{Class, Column};
use kakera_xpath::{Expr, Start};

use crate::{
    Language, Program, Want,
    ast::{Body, Op},
};

impl Program {
    /// What the coordinator does, and the columns that it does it on.
    pub fn describe(&self) -> String {
        let mut out = String::new();
        if self.language == Language::Kfql {
            let _ = writeln!(out, "As XQuery:\n{}", self.text);
        }
        out.push_str("Columns:\n");
        for want in &self.wants {
            let _ = writeln!(out, "  {want}");
        }
        out.push_str("Over the columns:\n");
        let module = &self.module;
        let functions = module.functions.iter().map(|function| &function.body);
        let globals = module.globals.iter().flat_map(|global| &global.body);
        let (bytes, mut places) = (self.text.as_bytes(), Vec::new());
        for Body { expr, .. } in functions.chain(globals).chain([&module.body]) {
            expr.visit(&mut |expr| {
                let what = match (&expr.op, expr.args.get(1).map(|test| &test.op)) {
                    (Op::Join(_), Some(Op::Compare(_, how))) if how.is_equality() => "hash join",
                    (Op::Join(_), _) => "sort join",
                    (Op::GroupBy { .. }, _) => "hash grouping",
                    (Op::OrderBy { .. }, _) => "sort",
                    (Op::Where | Op::Filter { .. }, _) => "filter",
                    _ => return,
                };
                places.push((expr.at, what));
            });
        }
        places.sort_unstable();
        let (mut line, mut counted) = (1, 0);
        for (at, what) in places {
            line += bytes[counted..at].iter().filter(|&&byte| byte == b'\n').count();
            counted = at;
            let _ = writeln!(out, "  {what}, at line {line}");
        }
        out + "  write the result\n"
    }
}

impl fmt::Display for Want {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.column {
            None => write!(out, "XML of"),
            Some(Column::Size) => write!(out, "count of"),
            Some(Column::Total(how)) => write!(out, "{} of", how.name()),
            Some(Column::Classes(key, class)) => {
                let what = match class {
                    Class::Key => "keys",
                    Class::Size => "sizes",
                    Class::Members => "members",
                };
                write!(out, "{what} of the groups by {key} of")
            }
            Some(Column::Nodes) => write!(out, "order IDs of"),
            Some(Column::Values) => write!(out, "values of"),
            Some(Column::Names) => write!(out, "names of"),
            Some(Column::Computed(value)) => write!(out, "{value} for each of"),
            Some(Column::Groups(steps)) => {
                write!(out, "{} for each of", Expr::Path(Start::Context, steps.to_vec()))
            }
        }?;
        write!(out, " {}", self.path())?;
        self.document.iter().try_for_each(|document| write!(out, " in {:?}", document.name))
    }
}
