//! Each pass, by the plan that it leaves. That the plans give the right answers is tested with the
//! executor.

use super::{edit::height, rewrite};
use crate::{Inputs, Program, Request, explain, lower};

fn rewritten(query: &str) -> (Program, Vec<&'static str>) {
    let mut program = lower(&Request::new(query, &Inputs::default())).unwrap();
    let passes = rewrite(&mut program);
    (program, passes)
}

/// The plan on one line, with `$` for any variable and `R` for the documents.
fn plan(query: &str) -> String {
    let text = explain(&rewritten(query).0, &[]).replace("root(context())", "R");
    let mut parts = text.split('$');
    let start = parts.next().unwrap_or_default();
    let rest: String =
        parts.map(|part| format!("${}", part.trim_start_matches(char::is_numeric))).collect();
    format!("{start}{rest}").split_whitespace().collect::<Vec<_>>().join(" ")
}

fn check(pass: &str, cases: &[(&str, &str)]) {
    let plans: Vec<_> = cases.iter().map(|(query, _)| (*query, plan(query))).collect();
    let wrong: Vec<_> =
        plans.iter().zip(cases).filter(|(got, case)| got.1 != case.1).map(|it| it.0).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(rewritten(cases[0].0).1.contains(&pass));
}

#[test]
fn constants_fold_unless_they_fail() {
    check(
        "fold constants",
        &[
            ("if (2 * 3 > 5) then -1 else 0", "-1"),
            ("1 idiv 0", "1 idiv 0"),
            ("count(/a) > 0", "exists(R/a)"),
            ("(1, (2, ()), (3))", "(1, 2, 3)"),
        ],
    );
}

#[test]
fn positions_become_slices() {
    check(
        "slice by position",
        &[
            ("(//a)[3]", "slice(R//a, 3 to 3)"),
            ("(//a)[position() > 2 and position() <= 5]", "slice(R//a, 3 to 5)"),
            ("head(tail(//a ! name()))", "slice(R//a, 2 to 2) ! {$: name($)}"),
            (
                "subsequence(for $a in //a order by $a return $a, 1, 9)",
                "top( for $ in R//a order by $ return $, 1 to 9 )",
            ),
        ],
    );
}

#[test]
fn paths_reach_their_normal_form() {
    check(
        "simplify paths",
        &[
            ("/a//b/@c", "R/a//b/@c"),
            ("//a[b][c]", "R//a[$: $/b and $/c]"),
            ("/a[b]/c", "R/a[$: $/b]/c"),
            ("//a/..", "sort-nodes(R//a/parent::node())"),
            ("count(//a[b]/c)", "count(R//a[$: $/b]/c)"),
            ("//(a | b)", "R//*[$: $/self::a or $/self::b]"),
        ],
    );
}

#[test]
fn steps_from_nodes_that_may_nest_are_merged() {
    check(
        "stream document order",
        &[("//a[b]/c/d", "merge-nodes(R//a[$: $/b]/c/d)"), ("//a[b]/@c", "R//a[$: $/b]/@c")],
    );
}

#[test]
fn variables_are_inlined_where_no_work_is_repeated() {
    check(
        "inline variables",
        &[
            ("let $a := /a[b], $unused := /c return count($a)", "count(R/a[$: $/b])"),
            ("let $a := /a[b] return ($a, $a)", "let $ := R/a[$: $/b] return ($, $)"),
            ("let $e := <e/> return /a ! $e", "let $ := element e {} return R/a ! {$: $}"),
        ],
    );
}

#[test]
fn a_condition_that_can_fail_passes_no_other_loop() {
    check(
        "push down conditions",
        &[
            ("for $a in /a where $a/b > 1 return $a", "R/a[$: $/b > 1]"),
            (
                "for $a in /a, $b in $a/b where $a/c = 'x' return $b",
                "for $ in R/a[$: $/c = \"x\"] for $ in $/b return $",
            ),
            (
                "for $a in /a, $b in $a/b where $a/c > 1 return $b",
                "for $ in R/a for $ in $/b[$/c > 1] return $",
            ),
            ("some $a in /a satisfies $a/b", "exists(R/a[$: $/b])"),
        ],
    );
}

#[test]
fn members_that_are_only_aggregated_are_not_held() {
    check(
        "aggregate groups",
        &[
            (
                "for $a in //a group by $k := $a/k return count($a) + sum($a/b)",
                "for $ in R//a group by $ := $/k running $ := count($) running $ := sum($/b) in document order return $ + $",
            ),
            (
                "for $a in /a group by $k := $a/k return (count($a), $a)",
                "for $ in R/a group by $ := $/k holding $ := $ return (count($), $)",
            ),
        ],
    );
}

#[test]
fn small_functions_are_inlined() {
    check(
        "inline functions",
        &[
            (
                "declare function local:f($a as node()) { $a/b }; local:f(/)",
                "(R converted to node())/b",
            ),
            (
                "declare function local:f($n) { local:f($n) }; local:f(1)",
                "function local:f($) {local:f($)} local:f(1)",
            ),
        ],
    );
}

#[test]
fn searches_in_a_loop_become_joins() {
    check(
        "index joins",
        &[
            (
                "for $a in /a, $b in /b where $b/c and $a/@k = $b/@k return $b",
                "for $ in R/a for $ in join($ in R/b[$: $/c], hash $/@k = $/@k) return $",
            ),
            (
                "for $a in /a return count(/b[$a < .])",
                "for $ in R/a return count(join($ in R/b, sorted $ > $))",
            ),
            (
                "for $a in /a return $a/b[@k = $a/@k]",
                "for $ in R/a return $/b[$: $/@k = once($/@k)]",
            ),
        ],
    );
}

#[test]
fn invariants_are_kept_unless_they_make_nodes() {
    check(
        "keep invariants",
        &[
            ("/a[b > avg(/a/b)]", "R/a[$: $/b > once(avg(root($)/a/b))]"),
            (
                "for $a in /a return <e>{count(/b)}</e>",
                "for $ in R/a return element e {once(count(R/b))}",
            ),
        ],
    );
}

#[test]
fn a_long_run_of_clauses_does_not_become_a_deep_tree() {
    let query = format!("let $a := /a {} return $a", "let $a := reverse($a) ".repeat(500));
    assert!(height(&rewritten(&query).0.main.expr) < 100);
}
