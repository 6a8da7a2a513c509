//! With so little memory that everything spills, the answers are those that plenty gives.

use std::sync::Arc;

use super::Run;
use crate::SpillFolder;

/// `$n` takes some values several times, in no order.
const TUPLES: &str = "for $i in 1 to 2500 let $n := $i * 7919 mod 1013";

fn short_of_memory(folder: &tempfile::TempDir, limit: u64) -> (Run, Arc<SpillFolder>) {
    let spill = Arc::new(SpillFolder::new(folder.path().join("spill"), limit));
    (Run { memory: 48 << 10, spill: Some(spill.clone()), ..Run::rewritten() }, spill)
}

fn check(queries: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    for query in queries.iter().map(|query| query.replace("TUPLES", TUPLES)) {
        let (run, spill) = short_of_memory(&folder, u64::MAX);
        let expected = Run::rewritten().ask(&query).unwrap();
        assert!(run.ask(&query).expect(&query) == expected, "{query}");
        assert!(spill.written() > 0, "{query}");
        assert_eq!(spill.used(), 0);
    }
    assert_eq!(folder.path().join("spill").read_dir().unwrap().count(), 0);
}

#[test]
fn a_sort_spills() {
    check(&[
        "TUPLES order by $n return $i",
        "TUPLES order by 'a long common prefix ' || $n mod 97 descending, $n[. mod 5 > 0] div 2 return $i",
        "TUPLES order by xs:date('2000-01-01') + xs:dayTimeDuration('P1D') * $n return $i",
        "subsequence(TUPLES order by $n return $i, 900, 50)",
    ]);
}

#[test]
fn a_sort_agrees_with_the_library() {
    let keys = "(TUPLES return substring('abcdefghijklmnopqrstuvwxyz', 1, $n mod 23) || $n mod 11)";
    let query = format!("deep-equal(for $k in {keys} order by $k return $k, sort({keys}))");
    assert_eq!(Run::rewritten().ask(&query.replace("TUPLES", TUPLES)).unwrap(), "true");
}

#[test]
fn spilled_values_keep_their_identity_and_order() {
    check(&[
        "TUPLES let $e := <e n='{$n}'><f/></e>, $f := $e/f order by $n return ($f/.. is $e, $e)",
        "TUPLES let $a := (//a)[$i mod 7 + 1] order by $n return ($a is (//a)[1], $a/@k/string())",
        "let $kept := <e/> TUPLES let $both := ($kept, <e/>) order by $n return ($both[1] is $kept, $both[1] << $both[2])",
        "TUPLES let $m := map { $i: [1 to $n, 1.5] }, $f := (abs#1)[$i mod 500 = 0] order by $n return (count($m?*?1), $f ! .(-1))",
    ]);
}

#[test]
fn groups_and_distinct_values_spill_and_keep_their_order() {
    check(&[
        "TUPLES group by $n return [$n, count($i), sum($i), $i[1]]",
        "TUPLES group by $n, $odd := $i[. mod 2 = 1] mod 2 return [$n, $odd, $i]",
        "TUPLES group by $k := $n mod 25 return string-join($i, ',')",
        "TUPLES group by $n return if ($n < 0) then sum($i ! 'x') else $n",
        "TUPLES group by $n return try { sum($i ! error(xs:QName('e'), 'no', .)) } catch e { $err:value }",
        "distinct-values(TUPLES return ($n, string($n), $n * 1e0))",
    ]);
}

#[test]
fn a_join_spills_and_keeps_the_order_of_its_loop() {
    check(&[
        "for $k in 40 to 70 return [(1 to 2500)[. * 7919 mod 1013 = ($k, $k + 500)]]",
        "for $k in (3, '5', 7e0, 4, '9'), $i in 1 to 2500 where xs:untypedAtomic($i mod 50) = $k return $i",
        "for $k in 1 to 20, $i in 1 to 2500 where ($i mod 700 eq $k or $i eq $k * 9) and $i > $k return $i",
    ]);
}

#[test]
fn nodes_spill_on_their_way_into_document_order() {
    let tree = "let $e := <r>{(1 to 3000) ! <e n='{.}'/>}</r>/e return";
    let folder = tempfile::tempdir().unwrap();
    let (run, spill) = short_of_memory(&folder, u64::MAX);
    // The tree and the list of its elements take most of this.
    let run = Run { memory: 640 << 10, ..run };
    for body in [
        "(for $i in 1 to 9000 return $e[$i * 7919 mod 3000 + 1])/(@n, .) ! string()",
        "(reverse($e) ! (., @n) | $e) ! string()",
        "($e ! (@n, .) except $e[@n mod 3 = 0] ! (@n, .)) ! string()",
    ] {
        let written = spill.written();
        let query = format!("{tree} {body}");
        assert_eq!(run.ask(&query), Ok(Run::rewritten().ask(&query).unwrap()), "{body}");
        assert!(spill.written() > written, "{body}");
    }
}

#[test]
fn spilling_has_a_limit() {
    let folder = tempfile::tempdir().unwrap();
    let query = format!("{TUPLES} order by $n return $i");
    let (run, spill) = short_of_memory(&folder, 1000);
    assert!(run.ask(&query).unwrap_err().contains("--max-spill"));
    assert_eq!(spill.used(), 0);
    assert!(Run { spill: None, ..run }.ask(&query).unwrap_err().contains("--max-query-memory"));
}
