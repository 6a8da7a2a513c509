//! The notation of each operator.

use kakera_model::Arithmetic;

use super::{Printer, block, call, comparison, list, literal, name_test, path, var};
use crate::ir::{
    CastTarget, Clause, Expr, Focus, Gather, Gathered, Join, Name, Op, Probe, SetOperator, Update,
};

impl Printer<'_> {
    pub(super) fn expr(&self, expr: &Expr) -> String {
        let of_operands = |name: &str| call(name, &self.all(expr.children()));
        match &expr.op {
            Op::Literal(value) => literal(value),
            Op::Sequence(_) => of_operands(""),
            Op::Var(own) => var(*own),
            Op::Global(number) => format!("${}", self.program.globals[*number as usize].name),
            Op::InitialContext => "context()".into(),
            Op::Raise(code, _) => format!("error({code})"),
            Op::Root(_) => of_operands("root"),
            Op::Select(input, steps) => self.operand(input) + &path(steps),
            Op::Nodes(_) => of_operands("nodes"),
            Op::DocumentOrder(_) => of_operands("sort-nodes"),
            Op::MergeOrder(_) => of_operands("merge-nodes"),
            Op::Map { input, focus, body } => {
                format!(
                    "{} ! {{{}: {}}}",
                    self.operand(input),
                    vars_of(focus),
                    block(&self.expr(body))
                )
            }
            Op::Filter { input, focus, predicate } => {
                format!(
                    "{}[{}: {}]",
                    self.operand(input),
                    vars_of(focus),
                    block(&self.expr(predicate))
                )
            }
            Op::Slice { input, skip, take } => self.slice(input, *skip, *take),
            Op::Pick(input, selector) => {
                format!("{}[{}]", self.operand(input), block(&self.expr(selector)))
            }
            Op::Memo(_) => of_operands("once"),
            Op::Join(join) => self.join(join),
            Op::Checked(input) => self.expr(input),
            op if let Some(symbol) = symbol(op) => {
                let operands: Vec<_> =
                    expr.children().into_iter().map(|it| self.operand(it)).collect();
                operands.join(&format!(" {symbol} "))
            }
            Op::Negate(input) => format!("-{}", self.operand(input)),
            Op::UnaryPlus(input) => format!("+{}", self.operand(input)),
            Op::InstanceOf(input, wanted) => {
                format!("{} instance of {wanted}", self.operand(input))
            }
            Op::Treat(input, wanted, _) => format!("{} treat as {wanted}", self.operand(input)),
            Op::Convert(input, wanted, _) => {
                format!("{} converted to {wanted}", self.operand(input))
            }
            Op::Cast(_, target) => of_operands(&type_of(target)),
            Op::Castable(input, target) => {
                format!("{} castable as {}", self.operand(input), type_of(target))
            }
            Op::Builtin(id, _) => of_operands(id.name().trim_start_matches("fn:")),
            Op::Call(number, _) => of_operands(&self.function(*number)),
            Op::Flwor(clauses, result) => self.flwor(clauses, result),
            _ => self.branches(expr).unwrap_or_else(|| self.constructor(expr)),
        }
    }

    /// In parentheses, unless it binds as tightly as a call does.
    fn operand(&self, expr: &Expr) -> String {
        let is_loose = symbol(&expr.op).is_some()
            || matches!(
                expr.op,
                Op::Map { .. }
                    | Op::Flwor(..)
                    | Op::If { .. }
                    | Op::Switch { .. }
                    | Op::Typeswitch { .. }
                    | Op::Try(..)
                    | Op::InstanceOf(..)
                    | Op::Treat(..)
                    | Op::Convert(..)
                    | Op::Castable(..)
            );
        if is_loose { call("", &self.expr(expr)) } else { self.expr(expr) }
    }

    fn slice(&self, input: &Expr, skip: u64, take: u64) -> String {
        let is_top = matches!(&input.op, Op::Flwor(clauses, _)
            if matches!(clauses.iter().rfind(|it| it.is_barrier()), Some(Clause::OrderBy(_))));
        let first = skip.saturating_add(1);
        let last =
            if take == u64::MAX { "end".into() } else { skip.saturating_add(take).to_string() };
        let name = if is_top && take < u64::MAX { "top" } else { "slice" };
        call(name, &format!("{}, {first} to {last}", self.expr(input)))
    }

    fn gather(&self, gather: &Gather) -> String {
        let mut text = format!(
            "let {} := {}{}",
            var(gather.var),
            self.operand(&gather.source),
            path(&gather.path)
        );
        if let Some(Probe { path: steps, comparison: how, value }) = &gather.probe {
            text += &format!(
                ", by the index of .{} {} {}",
                path(steps),
                comparison(*how)[0],
                self.operand(value)
            );
        }
        for (own, value) in &gather.invariants {
            text += &format!("\nsend {} := {}", var(*own), self.indented(value));
        }
        let verb = if gather.gives == Gathered::Answer { "write" } else { "return" };
        call("gather on the nodes", &format!("{text}\n{verb} {}", self.indented(&gather.body)))
    }

    fn join(&self, join: &Join) -> String {
        let conditions = join.conditions.iter().map(|condition| {
            let is_hashed = condition.comparisons().all(|it| it.comparison.is_equality());
            let method = if !condition.is_indexed {
                "test"
            } else if is_hashed {
                "hash"
            } else {
                "sorted"
            };
            format!("{method} {}", self.expr(&condition.test))
        });
        call(
            "join",
            &format!("{} in {}, {}", var(join.var), self.expr(&join.input), list(conditions)),
        )
    }

    fn branches(&self, expr: &Expr) -> Option<String> {
        let line = |start: String, result: &Expr| format!("\n{start} {}", self.indented(result));
        Some(match &expr.op {
            Op::If { condition, then, otherwise } => {
                let [then, otherwise] = [then, otherwise].map(|branch| self.operand(branch));
                format!("{} then {then} else {otherwise}", call("if ", &self.expr(condition)))
            }
            Op::Switch { operand, cases, default } => {
                let cases = cases.iter().map(|(values, result)| {
                    line(format!("case {} return", self.all(values)), result)
                });
                call("switch ", &self.expr(operand))
                    + &cases.collect::<String>()
                    + &line("default return".into(), default)
            }
            Op::Typeswitch { operand, var: own, cases, default } => {
                let cases = cases.iter().map(|(types, result)| {
                    line(
                        format!("case {} return", list(types.iter().map(ToString::to_string))),
                        result,
                    )
                });
                let start =
                    call("typeswitch ", &format!("{} := {}", var(*own), self.expr(operand)));
                start + &cases.collect::<String>() + &line("default return".into(), default)
            }
            Op::Try(body, catches) => {
                let catches = catches.iter().map(|it| {
                    line(format!("catch {}", list(it.codes.iter().map(name_test))), &it.body)
                });
                format!("try {}{}", self.indented(body), catches.collect::<String>())
            }
            _ => return None,
        })
    }

    /// Whatever makes a node, a map, an array, a function or an update, and the uses of those.
    fn constructor(&self, expr: &Expr) -> String {
        let operands = || self.all(expr.children());
        let braced = |start: &str| format!("{start} {{{}}}", block(&operands()));
        let named = |kind: &str, name: &Name| match name {
            Name::Fixed(name) => braced(&format!("{kind} {name}")),
            Name::Computed(..) => braced(&format!("computed {kind}")),
        };
        match &expr.op {
            Op::Closure(number, captured) if captured.is_empty() => {
                format!("{}#", self.function(*number))
            }
            Op::Closure(number, captured) => {
                format!("{}#[{}]", self.function(*number), list(captured.iter().copied().map(var)))
            }
            Op::BuiltinReference { id, arity, .. } => format!("{}#{arity}", id.name()),
            Op::DynamicCall(function, arguments) => {
                let argument =
                    |it: &Option<Expr>| it.as_ref().map_or("?".into(), |it| self.expr(it));
                call(&self.operand(function), &list(arguments.iter().map(argument)))
            }
            Op::MapConstructor(entries) => {
                let entries = entries
                    .iter()
                    .map(|(key, value)| format!("{}: {}", self.expr(key), self.expr(value)));
                format!("map {{{}}}", block(&list(entries)))
            }
            Op::SquareArray(_) => format!("[{}]", block(&operands())),
            Op::CurlyArray(_) => braced("array"),
            Op::Lookup(input, key) => {
                format!(
                    "{}?{}",
                    self.operand(input),
                    key.as_ref().map_or("*".into(), |it| self.operand(it))
                )
            }
            Op::Element(element) => named("element", &element.name),
            Op::Attribute(name, _) => named("attribute", name),
            Op::Instruction(name, _) => named("processing-instruction", name),
            Op::Namespace(name, _) => named("namespace", name),
            Op::Document(_) => braced("document"),
            Op::Text(_) => braced("text"),
            Op::Comment(_) => braced("comment"),
            Op::Update(update) => call(verb(update), &operands()),
            Op::Transform { copies, modify, result } => {
                let copies = copies
                    .iter()
                    .map(|(own, source)| format!("{} := {}", var(*own), self.indented(source)));
                format!(
                    "copy {}\nmodify {}\nreturn {}",
                    list(copies),
                    self.indented(modify),
                    self.indented(result)
                )
            }
            Op::Gather(gather) => self.gather(gather),
            Op::Render(..) => call("written", &operands()),
            _ => call("operator", &operands()),
        }
    }
}

fn symbol(op: &Op) -> Option<&'static str> {
    Some(match op {
        Op::Range(..) => "to",
        Op::And(_) => "and",
        Op::Or(_) => "or",
        Op::Combine(SetOperator::Union, ..) => "union",
        Op::Combine(SetOperator::Intersect, ..) => "intersect",
        Op::Combine(SetOperator::Except, ..) => "except",
        Op::Arithmetic(Arithmetic::Add, ..) => "+",
        Op::Arithmetic(Arithmetic::Subtract, ..) => "-",
        Op::Arithmetic(Arithmetic::Multiply, ..) => "*",
        Op::Arithmetic(Arithmetic::Divide, ..) => "div",
        Op::Arithmetic(Arithmetic::IntegerDivide, ..) => "idiv",
        Op::Arithmetic(Arithmetic::Modulo, ..) => "mod",
        Op::GeneralCompare(how, ..) => comparison(*how)[0],
        Op::ValueCompare(how, ..) => comparison(*how)[1],
        Op::NodeCompare(how, ..) => comparison(*how)[2],
        _ => return None,
    })
}

fn vars_of(focus: &Focus) -> String {
    let part =
        |word, own: Option<_>| own.map(|own| format!(" {word} {}", var(own))).unwrap_or_default();
    var(focus.item) + &part("at", focus.position) + &part("of", focus.size)
}

fn type_of(target: &CastTarget) -> String {
    format!("{}{}", target.to, if target.is_list { "-list" } else { "" })
}

fn verb(update: &Update) -> &'static str {
    match update {
        Update::Insert { .. } => "insert",
        Update::Delete(_) => "delete",
        Update::Replace { .. } => "replace",
        Update::ReplaceValue { .. } => "replace-value",
        Update::Rename { .. } => "rename",
        Update::Invoke(..) => "invoke",
        Update::Put { .. } => "put",
        Update::Remove(_) => "remove-document",
    }
}
