//! Tables of casts, arithmetic and comparisons. A value is written `type:text`.

use super::*;
use crate::Collation;

fn value(written: &str) -> Atomic {
    let (kind, text) = written.split_once(':').unwrap();
    Atomic::from_text(text, AtomicType::from_local_name(kind).unwrap(), &[]).unwrap()
}

/// The value as `value` reads it, or the error's code.
fn shown(result: Result<Atomic>) -> String {
    match result {
        Ok(value) => format!("{}:{value}", value.kind().name()),
        Err(error) => error.code().unwrap().local().to_owned(),
    }
}

fn rows<const N: usize>(table: &str) -> impl Iterator<Item = [&str; N]> {
    table.trim().lines().map(|row| row.split_whitespace().collect::<Vec<_>>().try_into().unwrap())
}

#[test]
fn casts() {
    let table = "
        string:+007 byte byte:7
        string:128 byte FORG0001
        string:1.0 integer FORG0001
        string:18446744073709551615 unsignedLong unsignedLong:18446744073709551615
        string:-.50 decimal decimal:-0.5
        string:. decimal FORG0001
        string:1e3 decimal FORG0001
        string:infinity double FORG0001
        string:+INF float float:INF
        string:1000000 double double:1.0E6
        string:-0 double double:-0
        string:0.000001 float float:0.000001
        double:0.1 decimal decimal:0.1
        double:-1e20 integer integer:-100000000000000000000
        double:NaN integer FOCA0002
        decimal:-2.9 int int:-2
        boolean:1 float float:1
        integer:1 anyURI XPTY0004
        integer:1 NCName FORG0001
        string:p:a QName FONS0004
        string:2023-02-29 date FORG0001
        string:02024-01-01 date FORG0001
        string:99999999999999999999-01-01 date FODT0001
        string:1999-12-31T24:00:00-00:00 dateTime dateTime:2000-01-01T00:00:00Z
        string:24:00:00 time time:00:00:00
        string:24:00:00.1 time FORG0001
        string:--02-29+14:00 gMonthDay gMonthDay:--02-29+14:00
        dateTime:-0044-03-15T12:30:00.250-05:30 time time:12:30:00.25-05:30
        date:-0044-03-15 gYear gYear:-0044
        date:2000-01-31 gDay gDay:---31
        date:2000-01-31 dateTimeStamp FORG0001
        time:12:00:00 date XPTY0004
        string:-P13M1DT36H0.5S duration duration:-P1Y1M2DT12H0.5S
        string:P1YT duration FORG0001
        string:P1D yearMonthDuration FORG0001
        string:P999999999999Y duration FODT0002
        duration:P1D yearMonthDuration yearMonthDuration:P0M
        hexBinary:0aff base64Binary base64Binary:Cv8=
        string:Cv9= base64Binary FORG0001";
    for [from, to, expected] in rows(table) {
        let to = AtomicType::from_local_name(to).unwrap();
        assert_eq!(shown(value(from).cast(to, &[])), expected, "{from}");
    }
}

#[test]
fn calculates() {
    use Arithmetic::*;
    let table = "
        long:9223372036854775807 + byte:1 integer:9223372036854775808
        integer:-9223372036854775808 idiv integer:-1 integer:9223372036854775808
        integer:-9223372036854775808 mod integer:-1 integer:0
        integer:2 div integer:3 decimal:0.666666666666666667
        integer:1 mod integer:0 FOAR0001
        decimal:0.1 + decimal:0.9 decimal:1
        decimal:1000000000000000000000000000000.5 - decimal:0.5 decimal:1000000000000000000000000000000
        decimal:0.000000000000000000001 * decimal:-0.000000000000000000001 decimal:-0.000000000000000000000000000000000000000001
        decimal:-7.5 idiv integer:2 integer:-3
        decimal:-7.5 mod integer:2 decimal:-1.5
        untypedAtomic:1 div integer:0 double:INF
        float:0.1 + decimal:0.2 float:0.3
        double:INF idiv integer:1 FOAR0002
        string:1 + integer:1 XPTY0004
        date:2024-01-31 + yearMonthDuration:P1M date:2024-02-29
        date:2024-03-01Z - dayTimeDuration:PT1S date:2024-02-29Z
        date:2024-03-01 - date:2023-03-01+01:00 dayTimeDuration:P366DT1H
        date:999999999-12-31 + dayTimeDuration:P1D FODT0001
        dayTimeDuration:P3DT2H + time:23:00:00 time:01:00:00
        time:23:00:00 + yearMonthDuration:P1M XPTY0004
        decimal:2.3 * yearMonthDuration:P2Y11M yearMonthDuration:P6Y9M
        dayTimeDuration:PT1S div integer:0 FODT0002
        dayTimeDuration:PT1S * double:1e300 FODT0002
        dayTimeDuration:PT1H div dayTimeDuration:PT24M decimal:2.5
        duration:P1D + duration:P1D XPTY0004";
    for [left, symbol, right, expected] in rows(table) {
        let mut operators = [Add, Subtract, Multiply, Divide, IntegerDivide, Modulo].into_iter();
        let operator = operators.find(|operator| operator.to_string() == symbol).unwrap();
        assert_eq!(shown(calculate(operator, &value(left), &value(right))), expected, "{left}");
    }
}

#[test]
fn equal_values_have_equal_hashes() {
    // Whether they are the same value, and the same key.
    let table = "
        integer:1 double:1 true true
        decimal:0.1 float:0.1 true false
        decimal:0.1 double:0.1 true false
        float:0.1 double:0.1 false false
        decimal:0.5 float:0.5 true true
        integer:9007199254740993 double:9007199254740992 true false
        integer:100000000000000000000 double:1e20 true true
        double:-0 integer:0 true true
        double:NaN float:NaN true true
        anyURI:a untypedAtomic:a true true
        string:1 integer:1 false false
        date:2000-01-01 date:2000-01-01Z true false
        time:13:00:00+01:00 time:12:00:00Z true true
        yearMonthDuration:P0Y dayTimeDuration:P0D true true
        hexBinary:00 base64Binary:AA== false false";
    let collation = Collation::default();
    for [left, right, is_value, is_key] in rows(table) {
        let (left, right) = (value(left), value(right));
        assert_eq!(is_same_value(&left, &right, &collation).to_string(), is_value, "{left}");
        assert_eq!(is_same_key(&left, &right).to_string(), is_key, "{left}");
        assert!(
            is_value == "false" || value_hash(&left, &collation) == value_hash(&right, &collation)
        );
        assert!(is_key == "false" || key_hash(&left) == key_hash(&right));
    }
}

#[test]
fn general_comparisons_cast_untyped_values() {
    let table = "
        untypedAtomic:9 integer:10 boolean:true
        untypedAtomic:9 string:10 boolean:false
        untypedAtomic:x integer:10 FORG0001
        date:1999-12-31 untypedAtomic:2000-01-01 boolean:true
        untypedAtomic:PT1H dayTimeDuration:P1D boolean:true
        double:NaN integer:1 boolean:false
        gYear:1999 gYear:2000 XPTY0004";
    for [left, right, expected] in rows(table) {
        let (left, right) = (value(left), value(right));
        let is_less = compare_general(Comparison::Less, &left, &right, &Collation::default(), &[]);
        assert_eq!(shown(is_less.map(Atomic::from)), expected, "{left}");
    }
}

#[test]
fn rounds_decimals() {
    for (text, places, rounding, expected) in [
        ("-2.5", 0, Rounding::HalfUp, "-2"),
        ("2.5", 0, Rounding::HalfEven, "2"),
        ("-0.01", 0, Rounding::Floor, "-1"),
        ("1250", -2, Rounding::HalfEven, "1200"),
        ("1250", i64::MIN, Rounding::HalfUp, "0"),
        ("0.99999999999999999999999999999999999999999", 3, Rounding::Ceiling, "1"),
    ] {
        let number = value(&format!("decimal:{text}")).to_decimal().unwrap();
        assert_eq!(number.round(places, rounding).to_string(), expected);
    }
}

#[test]
fn numbers_have_a_limit() {
    let large = Atomic::parse_integer(&format!("1{}", "0".repeat(1000))).unwrap();
    let square = |value: Atomic, _| calculate(Arithmetic::Multiply, &value, &value);
    assert_eq!(shown((0..7).try_fold(large, square)), "FOAR0002");
    assert_eq!(shown(Atomic::parse_integer(&"9".repeat(100_001))), "FOAR0002");
}

#[test]
fn each_day_follows_the_last() {
    let mut date = Date { year: -401, month: 1, day: 1 };
    for days in date.days()..date.days() + 300_000 {
        assert_eq!((Date::from_days(days), date.days()), (date, days));
        let next =
            [Date { day: date.day + 1, ..date }, Date { month: date.month + 1, day: 1, ..date }];
        let new_year = Date { year: date.year + 1, month: 1, day: 1 };
        date = next.into_iter().find(|next| next.is_valid()).unwrap_or(new_year);
    }
    assert_eq!(Date::from_days(0), Date { year: 1970, month: 1, day: 1 });
}
