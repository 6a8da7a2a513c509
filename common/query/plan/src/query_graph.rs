//! The query graph, written for people: a vertex for each step, bound to the guide, with the
//! constraints that hang from it.

use std::{collections::BTreeSet, fmt::Write};

use kakera_guide::{Guide, PathSet, ROOT};
use kakera_xpath::{Expr, Start, Step, Type};

use crate::analysis::{ValueConstraint, conjuncts};

/// Enough for a query that a person would read.
const MOST_LINES: usize = 200;

pub fn query_graph(query: &Expr, guide: &Guide) -> String {
    let mut drawing = Drawing { guide, text: String::new(), lines: 0 };
    drawing.expression(query, &PathSet::one(ROOT), 1);
    drawing.text
}

struct Drawing<'a> {
    guide: &'a Guide,
    text: String,
    lines: usize,
}

impl Drawing<'_> {
    fn line(&mut self, depth: usize, text: std::fmt::Arguments<'_>) {
        self.lines += 1;
        let _ = match self.lines {
            ..MOST_LINES => writeln!(self.text, "{:indent$}{text}", "", indent = depth * 2),
            MOST_LINES => writeln!(self.text, "  and more"),
            _ => Ok(()),
        };
    }

    /// Gives the paths of a node-set.
    fn expression(&mut self, expr: &Expr, context: &PathSet, depth: usize) -> PathSet {
        if let Some(constraint) = ValueConstraint::of(expr) {
            self.line(depth, format_args!("value {}", constraint.on_context()));
            self.expression(constraint.nodes, context, depth + 1);
            return PathSet::default();
        }
        let (label, operands): (String, Vec<&Expr>) = match expr {
            Expr::Path(start, steps) => {
                let from = match start {
                    Start::Root => PathSet::one(ROOT),
                    Start::Context => context.clone(),
                    Start::Nodes(inner) => self.expression(inner, context, depth),
                };
                if *start == Start::Root {
                    self.vertex("/", &from, depth);
                }
                return steps.iter().fold(from, |paths, step| self.step(step, &paths, depth));
            }
            Expr::Filter(inner, predicates) => {
                let paths = self.expression(inner, context, depth);
                self.predicates(predicates, &paths, depth + 1);
                return paths;
            }
            Expr::Number(_) | Expr::Literal(_) => (expr.to_string(), Vec::new()),
            Expr::Or(all) => ("or".to_owned(), all.iter().collect()),
            Expr::And(all) => ("and".to_owned(), all.iter().collect()),
            Expr::Union(all) => ("union".to_owned(), all.iter().collect()),
            Expr::Call(function, all) => (format!("{function}()"), all.iter().collect()),
            Expr::Compare(operator, left, right) => (operator.to_string(), vec![left, right]),
            Expr::Arithmetic(operator, left, right) => (operator.to_string(), vec![left, right]),
            Expr::Negate(inner) => ("-".to_owned(), vec![inner]),
        };
        self.line(depth, format_args!("{label}"));
        let reached = operands
            .into_iter()
            .flat_map(|each| self.expression(each, context, depth + 1).to_vec());
        let reached = reached.collect();
        match expr {
            Expr::Union(_) => reached,
            // `id()` can lead to any element.
            _ if expr.value_type() == Type::Nodes => self.guide.live().collect(),
            _ => PathSet::default(),
        }
    }

    fn step(&mut self, step: &Step, from: &PathSet, depth: usize) -> PathSet {
        if self.lines >= MOST_LINES {
            return PathSet::default();
        }
        let paths = self.guide.step(from, step.axis, &step.test);
        self.vertex(&format!("{}::{}", step.axis, step.test), &paths, depth);
        self.predicates(&step.predicates, &paths, depth + 1);
        paths
    }

    fn predicates(&mut self, predicates: &[Expr], context: &PathSet, depth: usize) {
        for conjunct in conjuncts(predicates) {
            self.line(depth, format_args!("where"));
            self.expression(conjunct, context, depth + 1);
        }
    }

    fn vertex(&mut self, label: &str, paths: &PathSet, depth: usize) {
        let fragments: BTreeSet<_> = paths.paths().map(|path| self.guide.fragment(path)).collect();
        let (nodes, fragments) = (self.guide.count(paths), Vec::from_iter(fragments));
        self.line(
            depth,
            format_args!(
                "{label}  (paths: {}, nodes: {nodes}, fragments: {fragments:?})",
                paths.len()
            ),
        );
    }
}
