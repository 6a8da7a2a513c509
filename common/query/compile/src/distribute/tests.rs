//! What each kind of query leaves to the coordinator.

use super::{Setting, Use, distribute};
use crate::{
    Inputs, Program, Request,
    ir::{Gather, Gathered, Op},
    lower, rewrite,
};

fn distributed(query: &str) -> Program {
    let mut program = lower(&Request::new(query, &Inputs::default())).unwrap();
    rewrite(&mut program);
    distribute(&mut program, Setting { result: Use::Answer, limit: None, has_one_document: true })
        .unwrap();
    program
}

/// The gathers, and the number of steps outside their bodies.
fn parts(program: &Program) -> (Vec<&Gather>, usize) {
    let (mut gathers, mut steps, mut waiting) = (Vec::new(), 0, vec![&program.main.expr]);
    while let Some(expr) = waiting.pop() {
        let mut operands = expr.children();
        match &expr.op {
            Op::Gather(gather) => gathers.extend(operands.pop().map(|_| &**gather)),
            Op::Select(..) => steps += 1,
            _ => {}
        }
        waiting.extend(operands);
    }
    (gathers, steps)
}

#[test]
fn the_coordinator_takes_no_step() {
    for (query, count) in [
        ("count(//a[b > 1])", 1),
        ("//a[b = 'x']/c/string()", 1),
        ("for $a in //a let $b := $a/b where $b > 1 return <r>{$b, $a/../@id}</r>", 1),
        ("for $a in //a order by $a/b return $a/c", 1),
        ("(for $a in //a order by $a/b return $a/c)[position() <= 3]", 1),
        ("for $a in //a group by $k := $a/b return ($k, count($a), sum($a/c))", 1),
        ("distinct-values(//a/b)", 1),
        ("count(//a[b > avg(//b)])", 2),
        ("for $a in //a, $b in //b where $a/@k = $b/@k return $a/c || $b/@k", 2),
        ("declare function local:f($n) { 1 + sum($n/* ! local:f(.)) }; max(//a ! local:f(.))", 1),
    ] {
        let program = distributed(query);
        let (gathers, steps) = parts(&program);
        // A joined node's own values are read only once it has matched.
        let allowed = usize::from(query.contains("$b/@k"));
        assert_eq!((gathers.len(), steps), (count, allowed), "{query}");
    }
}

#[test]
fn the_nodes_write_the_answer_only_if_nothing_comes_after_them() {
    for (query, gives) in [
        ("for $a in //a return <r>{$a}</r>", Gathered::Answer),
        ("<all>{for $a in //a return <r>{$a}</r>}</all>", Gathered::Copies),
        ("reverse(//a)", Gathered::Items),
    ] {
        assert_eq!(parts(&distributed(query)).0[0].gives, gives, "{query}");
    }
}

#[test]
fn only_a_comparison_with_a_fixed_value_is_probed() {
    for (query, is_probed) in [
        ("//a[b/@id = 'x']/c", true),
        ("for $a in //a where 5 < $a/b return $a", true),
        ("//a[b = c]", false),
        ("//a[b != 'x']", false),
        ("//a[b eq 'x']", false),
    ] {
        assert_eq!(parts(&distributed(query)).0[0].probe.is_some(), is_probed, "{query}");
    }
}
