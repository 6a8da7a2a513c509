//! The tree patterns in a program, in the form that the column kernels, the cache and the
//! partitioner take.

use std::collections::HashMap;

use kakera_model::{Axis, Comparison, NodeKind, Path};
use kakera_xpath::{self as twig, Function, NodeTest, Start};

use crate::ir::{Clause, Expr, Op, Program, Var};

/// Bounds the work on a huge query.
const MOST_READS: usize = 64;
const MOST_STEPS: usize = 32;

/// The whole program as one pattern, or its count, if it is that whatever the data holds.
pub fn whole(program: &Program) -> Option<twig::Expr> {
    let main = &program.main.expr;
    let is_codepoint = program.modules.iter().all(|it| it.statics.default_collation.is_codepoint());
    if !program.has_plain_context() || !is_codepoint {
        return None;
    }
    let ordered = |expr| is_ordered(expr).then(|| nodes(expr, None))?;
    match &main.op {
        Op::Builtin(id, arguments) if id.name() == "fn:count" => {
            Some(twig::Expr::Call(Function::Count, vec![ordered(arguments.first()?)?]))
        }
        _ => ordered(main),
    }
}

/// Whether its nodes surely come in document order, each once.
fn is_ordered(expr: &Expr) -> bool {
    match &expr.op {
        Op::DocumentOrder(_) | Op::MergeOrder(_) | Op::Combine(..) | Op::Var(_) => true,
        Op::InitialContext => true,
        Op::Root(input) => matches!(input.op, Op::InitialContext),
        Op::Nodes(input) | Op::Filter { input, .. } => is_ordered(input),
        Op::Join(join) => is_ordered(&join.input),
        Op::Select(input, path) => path.is_downward() && is_ordered(input) && is_flat(input),
        _ => false,
    }
}

/// Whether none of its nodes can lie inside another.
fn is_flat(expr: &Expr) -> bool {
    match &expr.op {
        Op::InitialContext | Op::Root(_) | Op::Var(_) => true,
        Op::Nodes(input) | Op::Filter { input, .. } => is_flat(input),
        Op::Join(join) => is_flat(&join.input),
        Op::Select(input, path) => {
            let is_one_level =
                |axis| matches!(axis, Axis::Child | Axis::Attribute | Axis::SelfNode);
            path.steps().iter().all(|step| is_one_level(step.axis)) && is_flat(input)
        }
        _ => false,
    }
}

/// The set of the expression's nodes. `focus` is the context node inside a predicate.
fn nodes(expr: &Expr, focus: Option<Var>) -> Option<twig::Expr> {
    let filtered = |input, predicates: Vec<twig::Expr>| match nodes(input, focus)? {
        twig::Expr::Path(start, mut steps) if !steps.is_empty() => {
            steps.last_mut()?.predicates.extend(predicates);
            Some(twig::Expr::Path(start, steps))
        }
        other => Some(twig::Expr::Filter(other.into(), predicates)),
    };
    match &expr.op {
        Op::InitialContext if focus.is_none() => Some(twig::Expr::Path(Start::Root, Vec::new())),
        Op::Root(input) if matches!(input.op, Op::InitialContext) => nodes(input, focus),
        Op::Var(var) if focus == Some(*var) => Some(twig::Expr::Path(Start::Context, Vec::new())),
        Op::Nodes(input) | Op::DocumentOrder(input) | Op::MergeOrder(input) => nodes(input, focus),
        Op::Select(input, path) => Some(extended(nodes(input, focus)?, steps(path)?)),
        Op::Combine(crate::ir::SetOperator::Union, left, right) => {
            Some(twig::Expr::Union(vec![nodes(left, focus)?, nodes(right, focus)?]))
        }
        Op::Filter { input, focus: own, predicate } => {
            filtered(input, vec![test(predicate, own.item)?])
        }
        Op::Join(join) => {
            let tests = join.conditions.iter().map(|condition| test(&condition.test, join.var));
            filtered(&join.input, tests.collect::<Option<_>>()?)
        }
        Op::Map { input, focus: own, body } => match nodes(body, Some(own.item))? {
            twig::Expr::Path(Start::Context, steps) => Some(extended(nodes(input, focus)?, steps)),
            _ => None,
        },
        // A position in the nodes of one step from the context node.
        Op::Slice { input, skip, take: 1 } if *skip < 1 << 32 => match &input.op {
            Op::Select(from, path) if matches!(from.op, Op::Var(_)) && path.steps().len() == 1 => {
                filtered(input, vec![twig::Expr::Number((skip + 1) as f64)])
            }
            _ => None,
        },
        _ => None,
    }
}

/// A condition that no value in the data can make an error, or read in two ways.
fn test(expr: &Expr, focus: Var) -> Option<twig::Expr> {
    let all = |list: &[Expr]| list.iter().map(|it| test(it, focus)).collect::<Option<Vec<_>>>();
    let text = |expr: &Expr| match &expr.op {
        Op::Literal(value) => value.as_str().map(|text| twig::Expr::Literal(text.to_owned())),
        _ => None,
    };
    let not = |test| twig::Expr::Call(Function::Not, vec![test]);
    match &expr.op {
        Op::And(list) => all(list).map(twig::Expr::And),
        Op::Or(list) => all(list).map(twig::Expr::Or),
        Op::GeneralCompare(comparison, left, right) => {
            let comparison = match comparison {
                Comparison::Equal => twig::Comparison::Equal,
                Comparison::NotEqual => twig::Comparison::NotEqual,
                _ => return None,
            };
            let side = |expr| text(expr).or_else(|| nodes(expr, Some(focus))).map(Box::new);
            Some(twig::Expr::Compare(comparison, side(left)?, side(right)?))
        }
        Op::Builtin(id, arguments) => match (id.name(), &arguments[..]) {
            ("fn:not", [inner]) => test(inner, focus).map(not),
            ("fn:boolean", [inner]) => test(inner, focus),
            ("fn:exists", [inner]) => nodes(inner, Some(focus)),
            ("fn:empty", [inner]) => nodes(inner, Some(focus)).map(not),
            (name, [node @ Expr { op: Op::Var(_), .. }, part]) => {
                let function = match name {
                    "fn:contains" => Function::Contains,
                    "fn:starts-with" => Function::StartsWith,
                    "fn:ends-with" => Function::EndsWith,
                    _ => return None,
                };
                Some(twig::Expr::Call(function, vec![nodes(node, Some(focus))?, text(part)?]))
            }
            _ => None,
        },
        _ => nodes(expr, Some(focus)),
    }
}

fn extended(from: twig::Expr, more: Vec<twig::Step>) -> twig::Expr {
    match from {
        twig::Expr::Path(start, steps) => twig::Expr::Path(start, [steps, more].concat()),
        other => twig::Expr::Path(Start::Nodes(other.into()), more),
    }
}

fn steps(path: &Path) -> Option<Vec<twig::Step>> {
    let step = |step: &kakera_model::Step| {
        let principal =
            if step.axis == Axis::Attribute { NodeKind::Attribute } else { NodeKind::Element };
        let (uri, local) = (step.test.uri.as_deref(), step.test.local.as_deref());
        let test = match (step.test.kind, uri, local) {
            (None, None, None) => NodeTest::Node,
            (Some(NodeKind::Text), ..) => NodeTest::Text,
            (Some(NodeKind::Comment), ..) => NodeTest::Comment,
            (Some(NodeKind::Instruction), ..) => NodeTest::Instruction(local.map(str::to_owned)),
            (kind, ..) if kind != Some(principal) => return None,
            (_, Some(uri), Some(local)) => NodeTest::Name { uri: uri.into(), local: local.into() },
            (_, Some(uri), None) => NodeTest::AnyInNamespace(uri.to_owned()),
            (_, None, None) => NodeTest::AnyName,
            (_, None, Some(_)) => return None,
        };
        Some(twig::Step { axis: axis(step.axis), test, predicates: Vec::new() })
    };
    path.steps().iter().map(step).collect()
}

fn axis(axis: Axis) -> twig::Axis {
    match axis {
        Axis::Child => twig::Axis::Child,
        Axis::Descendant => twig::Axis::Descendant,
        Axis::Attribute => twig::Axis::Attribute,
        Axis::SelfNode => twig::Axis::Itself,
        Axis::DescendantOrSelf => twig::Axis::DescendantOrSelf,
        Axis::FollowingSibling => twig::Axis::FollowingSibling,
        Axis::Following => twig::Axis::Following,
        Axis::Parent => twig::Axis::Parent,
        Axis::Ancestor => twig::Axis::Ancestor,
        Axis::PrecedingSibling => twig::Axis::PrecedingSibling,
        Axis::Preceding => twig::Axis::Preceding,
        Axis::AncestorOrSelf => twig::Axis::AncestorOrSelf,
    }
}

/// The longest paths that the main expression follows from the collection's documents, without
/// their predicates. They stand for the query in the access counts and the learned workload.
pub fn reads(program: &Program) -> Vec<twig::Expr> {
    let mut reader = Reader::default();
    if program.has_plain_context() {
        reader.read(&program.main.expr);
    }
    let is_prefix =
        |path: &Vec<_>| reader.all.iter().any(|it| it.len() > path.len() && it.starts_with(path));
    let longest = reader.all.iter().filter(|path| !is_prefix(path));
    longest.map(|steps| twig::Expr::Path(Start::Root, steps.clone())).collect()
}

#[derive(Default)]
struct Reader {
    vars: HashMap<Var, Vec<twig::Step>>,
    all: Vec<Vec<twig::Step>>,
}

impl Reader {
    /// Notes the paths in an expression, and gives the one that its own nodes lie on.
    fn read(&mut self, expr: &Expr) -> Option<Vec<twig::Step>> {
        match &expr.op {
            Op::InitialContext => Some(Vec::new()),
            Op::Root(input) => self.read(input).map(|_| Vec::new()),
            Op::Var(var) => self.vars.get(var).cloned(),
            Op::Select(input, path) => {
                let path = [self.read(input)?, steps(path)?].concat();
                if self.all.len() < MOST_READS && !self.all.contains(&path) {
                    self.all.push(path.clone());
                }
                Some(path).filter(|path| path.len() < MOST_STEPS)
            }
            Op::Map { input, focus, body } => {
                self.bind(focus.item, input);
                self.read(body)
            }
            Op::Filter { input, focus, predicate } => {
                self.bind(focus.item, input);
                self.read(predicate);
                self.vars.get(&focus.item).cloned()
            }
            Op::Join(join) => {
                self.bind(join.var, &join.input);
                join.conditions.iter().for_each(|condition| drop(self.read(&condition.test)));
                self.vars.get(&join.var).cloned()
            }
            Op::Flwor(clauses, result) => {
                for clause in clauses {
                    match clause {
                        Clause::For { var, input, .. } | Clause::Let(var, input) => {
                            self.bind(*var, input)
                        }
                        other => other.children().into_iter().for_each(|it| drop(self.read(it))),
                    }
                }
                self.read(result)
            }
            _ => {
                let paths: Vec<_> = expr.children().into_iter().map(|it| self.read(it)).collect();
                paths.into_iter().next().flatten().filter(|_| expr.subset_of().is_some())
            }
        }
    }

    fn bind(&mut self, var: Var, input: &Expr) {
        let path = self.read(input);
        self.vars.extend(path.map(|path| (var, path)));
    }
}
