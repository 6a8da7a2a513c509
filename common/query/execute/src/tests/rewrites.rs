//! The rewrites and the indexes change no answer, and raise no error of their own.

use fastrand::Rng;

use super::{Run, generator::Generator};

#[test]
fn random_queries_give_what_they_give_as_they_are_written() {
    let count = std::env::var("KAKERA_TEST_QUERIES").map_or(300, |count| count.parse().unwrap());
    let mut answered = 0;
    for query in (0..count).map(Generator::query) {
        match Run::plain().ask(&query) {
            Ok(expected) => {
                answered += u64::from(!expected.is_empty());
                assert_eq!(Run::rewritten().ask(&query), Ok(expected), "{query}");
            }
            Err(error) => assert!(!error.starts_with("XPST"), "{query}: {error}"),
        }
    }
    assert!(answered > count / 3, "{answered}");
}

/// Values that are compared with each other, and with those of any other pool.
const POOLS: [&str; 8] = [
    "1~2.5~2~2e0~0e0 div 0~-0e0~0~9007199254740993~9007199254740992~9007199254740992e0",
    "1~2~3~2.5~xs:float(2.5)~16777217~xs:float(16777216)~0.1~xs:float(0.1)",
    "1~2~3~10",
    "'a'~'b'~''~'10'~<u>a</u>~<u>9</u>",
    "'a'~xs:anyURI('a')~xs:anyURI('b')~<u> a</u>",
    "<u>1</u>~<u>2.0</u>~<u>10</u>~<u> 2</u>~<u>NaN</u>",
    "<u>2020-01-01</u>~<u>2020-01-02Z</u>~<u>2020-01-01+00:00</u>",
    "xs:date('2020-01-01')~xs:date('2020-01-02')~xs:date('2020-01-02+14:00')",
];

fn values(rng: &mut Rng, count: usize) -> String {
    let pool: Vec<_> = POOLS[rng.usize(..POOLS.len())].split('~').collect();
    (0..count).map(|_| pool[rng.usize(..pool.len())]).collect::<Vec<_>>().join(", ")
}

#[test]
fn an_index_gives_what_comparing_every_pair_gives() {
    let rng = &mut Rng::with_seed(9);
    let mut answered = 0;
    for round in 0..280 {
        let start = format!(
            "let $a := ({}), $b := ({}) for $x in $a return",
            values(rng, 6),
            values(rng, 17)
        );
        let how = ["=", "<", "<=", ">", ">=", "eq", "lt"][round % 7];
        let key = if round % 7 < 5 && round % 2 == 0 { "subsequence($b, $i, 2)" } else { "$b[$i]" };
        let test = match round % 3 {
            0 => format!("{key} {how} $x"),
            1 => format!("$x {how} {key} and $b[18 - $i] >= $x"),
            _ => format!("{key} {how} $x or $b[18 - $i] = $a[1]"),
        };
        let matches = format!("for $i in 1 to 17 where {test} return $i");
        let query = format!("{start} (count({matches}), [{matches}])");
        if let Ok(expected) = Run::plain().ask(&query) {
            answered += 1;
            assert_eq!(Run::rewritten().ask(&query), Ok(expected), "{query}");
        }
    }
    assert!(answered > 60, "{answered}");
}

#[test]
fn a_searched_sequence_gives_what_a_scan_gives() {
    let rng = &mut Rng::with_seed(3);
    let code = |outcome: Result<String, String>| outcome.map_err(|error| error[..8].to_owned());
    for round in 0..120 {
        let start =
            format!("let $b := ({}) for $x in ({}) return", values(rng, 14), values(rng, 6));
        let how = ["=", "<", ">="][round % 3];
        let ask = |test: &str| code(Run::plain().ask(&format!("{start} {test}")));
        assert_eq!(
            ask(&format!("$b {how} $x")),
            ask(&format!("some $y in $b satisfies $y {how} $x")),
            "{start}"
        );
        assert_eq!(ask("[index-of($b, $x)]"), ask("[index-of#2($b, $x)]"), "{start}");
    }
}
