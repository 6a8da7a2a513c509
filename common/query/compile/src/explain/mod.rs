//! A program as people read it: in the notation of XQuery where that has one, with a line for each
//! clause. Variables are shown by their slots.

mod clauses;
mod operators;

use std::collections::BTreeSet;

use kakera_model::{Atomic, AtomicType, Axis, Comparison, NodeKind, NodeTest, Path, Step};

use crate::ir::{Expr, Op, Program, Var};

struct Printer<'p> {
    program: &'p Program,
}

/// The program's variables, functions and main body, and then the rewrites that were applied.
pub fn explain(program: &Program, passes: &[&str]) -> String {
    let printer = Printer { program };
    let mut parts = Vec::new();
    for global in &program.globals {
        if let Some(body) = &global.value {
            parts.push(format!(
                "variable ${} := {}",
                global.name,
                block(&printer.expr(&body.expr))
            ));
        }
    }
    for number in functions_in_use(program) {
        let function = &program.functions[number as usize];
        let parameters = list((0..function.parameters.len() as u32).map(|slot| var(Var(slot))));
        let body = printer.expr(&function.body.expr);
        parts.push(format!(
            "function {}({parameters}) {{{}}}",
            printer.function(number),
            block(&body)
        ));
    }
    parts.push(printer.expr(&program.main.expr));
    if !passes.is_empty() {
        parts.push(format!("rewrites: {}", passes.join(", ")));
    }
    parts.join("\n").replace(" \n", "\n")
}

/// One expression of a program.
pub fn explain_expr(program: &Program, expr: &Expr) -> String {
    Printer { program }.expr(expr).replace(" \n", "\n")
}

/// Leaves out those whose calls have all been inlined.
fn functions_in_use(program: &Program) -> BTreeSet<u32> {
    let mut used = BTreeSet::new();
    for body in program.bodies() {
        body.expr.visit(&mut |expr| {
            if let Op::Call(number, _) | Op::Closure(number, _) = expr.op {
                used.insert(number);
            }
        });
    }
    used
}

impl Printer<'_> {
    fn function(&self, number: u32) -> String {
        let name = self.program.functions[number as usize].name.as_ref();
        name.map_or_else(|| format!("inline-{number}"), ToString::to_string)
    }

    fn all<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> String {
        list(exprs.into_iter().map(|expr| self.expr(expr)))
    }
}

fn var(var: Var) -> String {
    format!("${}", var.0)
}

fn list(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().collect::<Vec<_>>().join(", ")
}

/// Text of several lines gets lines of its own, indented.
fn block(text: &str) -> String {
    if text.contains('\n') { format!("\n  {}\n", text.replace('\n', "\n  ")) } else { text.into() }
}

fn call(name: &str, arguments: &str) -> String {
    format!("{name}({})", block(arguments))
}

fn literal(value: &Atomic) -> String {
    let quoted = || format!("\"{}\"", value.to_text().replace("\"", "\"\"").replace("\n", "&#10;"));
    match value.kind() {
        AtomicType::String => quoted(),
        AtomicType::Integer | AtomicType::Decimal => value.to_string(),
        AtomicType::Boolean => format!("{value}()"),
        kind => format!("{kind}({})", quoted()),
    }
}

/// The general, value and node forms.
fn comparison(comparison: Comparison) -> [&'static str; 3] {
    match comparison {
        Comparison::Equal => ["=", "eq", "is"],
        Comparison::NotEqual => ["!=", "ne", "is not"],
        Comparison::Less => ["<", "lt", "<<"],
        Comparison::LessOrEqual => ["<=", "le", "<<="],
        Comparison::Greater => [">", "gt", ">>"],
        Comparison::GreaterOrEqual => [">=", "ge", ">>="],
    }
}

/// With the slash before each step.
fn path(path: &Path) -> String {
    path.steps().iter().map(step).collect()
}

fn step(Step { axis, test }: &Step) -> String {
    let start = match axis {
        Axis::Child => "/",
        Axis::Descendant => "//",
        Axis::Attribute => "/@",
        Axis::SelfNode => "/self::",
        Axis::DescendantOrSelf => "/descendant-or-self::",
        Axis::FollowingSibling => "/following-sibling::",
        Axis::Following => "/following::",
        Axis::Parent => "/parent::",
        Axis::Ancestor => "/ancestor::",
        Axis::PrecedingSibling => "/preceding-sibling::",
        Axis::Preceding => "/preceding::",
        Axis::AncestorOrSelf => "/ancestor-or-self::",
    };
    match test.kind {
        Some(NodeKind::Element | NodeKind::Attribute) => format!("{start}{}", name_test(test)),
        Some(kind) => {
            format!("{start}{}({})", kind.name(), test.local.as_deref().unwrap_or_default())
        }
        None => format!("{start}node()"),
    }
}

fn name_test(test: &NodeTest) -> String {
    match (test.uri.as_deref(), test.local.as_deref()) {
        (None, None) => "*".into(),
        (None, Some(local)) => format!("*:{local}"),
        (Some(""), Some(local)) => local.into(),
        (Some(uri), local) => format!("Q{{{uri}}}{}", local.unwrap_or("*")),
    }
}
