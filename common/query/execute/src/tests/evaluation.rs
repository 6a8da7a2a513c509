//! Streaming, limits and the corners of single operators.

use std::sync::{Arc, atomic::AtomicBool};

use super::Run;

/// Each query gives these items, or an error that starts so, with and without the rewrites.
fn check(cases: &[(&str, &str)]) {
    for (query, expected) in cases {
        for run in [Run::plain(), Run::rewritten()] {
            match run.ask(query) {
                Ok(answer) => assert_eq!(answer, *expected, "{query}"),
                Err(error) => {
                    assert!(!expected.is_empty() && error.starts_with(expected), "{query}: {error}")
                }
            }
        }
    }
}

#[test]
fn an_endless_input_is_read_only_as_far_as_it_is_needed() {
    check(&[
        ("head((1 to 1000000000000) ! (. * 2))", "2"),
        ("exists(for $i in 1 to 1000000000000 where $i > 5 return $i)", "true"),
        ("some $i in 1 to 1000000000000 satisfies $i = 9", "true"),
        ("subsequence(distinct-values((1 to 1000000000000) ! (. idiv 3)), 2, 2)", "1 2"),
        ("999999999999 = (1 to 1000000000000), 2.5 = (1 to 1000000000000)", "true false"),
        ("count(subsequence(1 to 1000000000000, 3))", "999999999998"),
        ("100000000000000000001 = (1 to 200000000000000000000), 5 > (5 to 4)", "true false"),
        ("count(1 to 1000000000000), (1 to 1000000000000)[last()]", "1000000000000 1000000000000"),
        (
            "head(for tumbling window $w in 1 to 1000000000000 start $s when $s mod 3 = 1 return sum($w))",
            "6",
        ),
    ]);
    let joined = "for $k in 1 to 60 return head((1 to 1000000000000)[. = $k])[. = 60]";
    assert_eq!(Run::rewritten().ask(joined).unwrap(), "60");
}

#[test]
fn what_streams_takes_no_memory() {
    let small = Run { memory: 32 << 10, ..Run::rewritten() };
    for (query, expected) in [
        ("sum(for $i in 1 to 20000 let $j := $i mod 2 where $j return $j)", "10000"),
        ("for $i in 1 to 20000 group by $k := $i mod 2 return count($i) + max($i)", "29999 30000"),
        (
            "(for $i in 1 to 20000 order by $i descending return $i[. mod 2 = 1])[position() < 3]",
            "19999 19997",
        ),
        ("for $i in 1 to 20000 order by -$i count $n where $n <= 2 return $i", "20000 19999"),
        (
            "for $a in (1, 2) return count(for $b in (1 to 9000) ! string() return $a || $b)",
            "9000 9000",
        ),
    ] {
        assert_eq!(small.ask(query).as_deref(), Ok(expected), "{query}");
    }
    assert!(
        small
            .ask("count(reverse((1 to 20000) ! string()))")
            .unwrap_err()
            .contains("--max-query-memory")
    );
}

#[test]
fn recursion_is_limited_and_the_limit_cannot_be_caught() {
    let endless = "declare function local:f($n) { 1 + local:f($n + 1) };";
    for body in ["local:f(0)", "try { local:f(0) } catch * { 0 }"] {
        assert!(
            Run::rewritten().ask(&format!("{endless} {body}")).unwrap_err().contains("recursion")
        );
    }
    check(&[
        (
            "declare function local:f($n) { if ($n) then 1 + local:f($n - 1) else 0 }; local:f(5000)",
            "5000",
        ),
        ("let $f := function($f) { $f($f) } return $f($f)", "XPDY0130"),
    ]);
}

#[test]
fn a_cancelled_query_stops() {
    let cancelled = Run { cancel: Arc::new(AtomicBool::new(true)), ..Run::rewritten() };
    for query in [
        "sum((1 to 1000000000000) ! 1)",
        "try { count((1 to 1000000000000)[. = 0]) } catch * { 0 }",
    ] {
        assert_eq!(cancelled.ask(query).unwrap_err(), "the query was cancelled");
    }
}

#[test]
fn globals_are_lazy_and_their_errors_are_not_caught() {
    check(&[
        ("declare variable $v := error(); 1", "1"),
        ("declare variable $v := 1 div 0; try { $v } catch * { 2 }", "FOAR0001"),
        ("declare variable $v := local:f(); declare function local:f() { $v }; $v", "XQDY0054"),
        ("declare variable $v := <a/>; $v is $v, doc('r.xml') is /", "true true"),
        ("let $v := 1 div 0 return try { $v } catch * { 2 }", "FOAR0001"),
    ]);
}

#[test]
fn steps_from_nested_nodes_come_in_document_order() {
    check(&[
        ("//a[@k]/b/string()", "3 0.1 1e17 -1e17 2 0.2 2 3"),
        ("//a[@k]//b/string()", "3 0.1 1e17 -1e17 2 0.2 2 3"),
        ("//a/*[last()]/string()", "1e17 -1e17 2 2 0.2 1"),
        ("//c/ancestor::a/@k/string()", "1 2 2 1 1"),
        ("/r/a[1]/(1, b)", "XPTY0018"),
    ]);
}

#[test]
fn an_aggregate_that_is_not_read_raises_no_error() {
    let grouped = "for $c in //c group by $is := $c castable as xs:double return";
    check(&[
        (&format!("{grouped} if ($is) then sum($c) else count($c)"), "3 3"),
        (&format!("{grouped} sum($c)"), "FORG0001"),
        // In the order of the tuples, the two large values would cancel before the 0.1 was lost.
        ("for $a in /r/a[1]/descendant-or-self::a group by $k := 1 return sum($a/b)", "0"),
    ]);
}

#[test]
fn sorts_are_stable_and_promote_their_keys() {
    check(&[
        ("for $x at $i in (2, 1.0, 2e0, 1, xs:float(2)) order by $x return $i", "2 4 1 3 5"),
        (
            "for $i in 1 to 9 order by (0e0 div 0, 1)[$i mod 3] empty greatest return $i",
            "2 5 8 1 4 7 3 6 9",
        ),
        (
            "for $i in 1 to 9 order by (0e0 div 0, 1)[$i mod 3] descending return $i",
            "2 5 8 1 4 7 3 6 9",
        ),
        ("for $x in (1, 'a') order by $x return $x", "XPTY0004"),
    ]);
}
