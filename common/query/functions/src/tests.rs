//! Calls of the functions. In a table, a row has a name, arguments and a result, with ` | `
//! between them. An argument is cast to its parameter's type, unless it is written `xs:type(text)`,
//! and ` ; ` parts the items of a sequence.

use kakera_model::{
    Atomic, AtomicType, Error, Function, Item, ItemType, Node, QName, Result, Sequence,
    SequenceType,
};

use crate::{BuiltinId, Context, LoadedModule, ModuleRequest, Resource, StaticContext};

/// A query with no prolog and no documents.
#[derive(Default)]
struct Bare(StaticContext);

fn absent<T>() -> Result<T> {
    Err(Error::bug("the function should not need the executor"))
}

impl Context for Bare {
    fn statics(&self) -> &StaticContext {
        &self.0
    }
    fn call(&mut self, _: &Item, _: &[Sequence]) -> Result<Sequence> {
        absent()
    }
    fn now(&self) -> Atomic {
        Atomic::from_text("2001-02-03T04:05:06Z", AtomicType::DateTimeStamp, &[]).unwrap()
    }
    fn seed(&self) -> u64 {
        0
    }
    fn document(&mut self, _: &str) -> Result<Node> {
        absent()
    }
    fn collection(&mut self, _: Option<&str>) -> Result<Sequence> {
        absent()
    }
    fn uri_collection(&mut self, _: Option<&str>) -> Result<Sequence> {
        absent()
    }
    fn resource(&self, _: &str) -> Option<&Resource> {
        None
    }
    fn function_lookup(&mut self, _: &QName, _: usize, _: &[Sequence]) -> Result<Option<Function>> {
        absent()
    }
    fn load_module(&mut self, _: ModuleRequest) -> Result<LoadedModule> {
        absent()
    }
    fn trace(&mut self, _: &Sequence, _: &str) {}
}

fn argument(text: &str, parameter: &SequenceType) -> Sequence {
    let &SequenceType::Of(ItemType::Atomic(declared), _) = parameter else { panic!("{parameter}") };
    let item = |text: &str| {
        let typed =
            text.strip_prefix("xs:").and_then(|rest| rest.strip_suffix(')')?.split_once('('));
        let (kind, text) = typed.map_or((declared, text), |(name, text)| {
            (AtomicType::from_local_name(name).unwrap(), text)
        });
        Item::from(Atomic::from_text(text, kind, &[]).unwrap())
    };
    text.split(" ; ").filter(|text| *text != "()").map(item).collect()
}

fn check(table: &str) {
    for row in table.trim().lines().map(str::trim) {
        let [name, arguments @ .., expected] = &row.split(" | ").collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let function = BuiltinId::named(&format!("fn:{name}"), arguments.len()).expect(row);
        let arguments: Vec<_> = arguments
            .iter()
            .enumerate()
            .map(|(index, text)| argument(text, function.parameter(index)))
            .collect();
        let found = match (function.get().body)(&mut Bare::default(), &arguments) {
            Ok(items) => {
                assert!(function.signature().result.matches(&items).unwrap(), "{row}");
                items
                    .iter()
                    .map(|item| item.string_value().unwrap())
                    .collect::<Vec<_>>()
                    .join(" ; ")
            }
            Err(error) => error.code().unwrap().local().to_owned(),
        };
        assert_eq!(found, *expected, "{row}");
    }
}

#[test]
fn numbers_and_aggregates() {
    check(
        "
        round | 1.005 | 2 | 1
        round | 0.375 | 2 | 0.38
        round | 1.7e308 | -308 | INF
        round | xs:integer(-150) | -2 | -100
        round-half-to-even | xs:float(2.5) | 2
        round-half-to-even | xs:decimal(0.125) | 99999999999999999999 | 0.125
        ceiling | -0.5 | -0
        abs | xs:long(-9223372036854775808) | 9223372036854775808
        number | xs:anyURI(1) | NaN
        sum | 1e16 ; 1 ; -1e16 | 0
        sum | () | none | none
        sum | xs:string(1) | FORG0006
        avg | xs:integer(1) ; xs:decimal(1.5) | 1.25
        avg | xs:yearMonthDuration(P1Y) ; xs:dayTimeDuration(P1D) | FORG0006
        max | xs:integer(1000000) ; 2 | 1.0E6
        max | NaN ; 2 | NaN
        min | xs:QName(a) | FORG0006",
    );
}

#[test]
fn strings_and_patterns() {
    check(
        r"
        concat | a | () | xs:double(1e6) | a1.0E6
        string-join | a ; b ; c | - | a-b-c
        upper-case | straße | STRASSE
        translate | añb | ñb | N | aN
        codepoints-to-string | 55296 | FOCH0001
        normalize-unicode | ﬁ | NFKC | fi
        contains-token | a b ; c d | d | true
        substring-before | añb | b | añ
        replace | aabcc | (.)\1 | [$1] | [a]b[c]
        tokenize | ,a,b | , |  ; a ; b
        resolve-uri | x | FONS0005
        encode-for-uri | ~/é | ~%2F%C3%A9
        QName | () | p:a | FOCA0002",
    );
}

#[test]
fn dates() {
    check(
        "
        current-date | 2001-02-03Z
        hours-from-duration | -P1DT26H | -2
        adjust-time-to-timezone | 23:00:00-02:00 | 01:00:00Z
        adjust-date-to-timezone | 2000-01-01Z | -PT1M | 1999-12-31-00:01
        adjust-date-to-timezone | 2000-01-01Z | PT15H | FODT0003
        parse-ietf-date | sunday 6-nov-94 8:49:37.5 -130 (PDT) | 1994-11-06T08:49:37.5-01:30
        parse-ietf-date | 6 Nov 1994 08:49:37. | FORG0010
        parse-ietf-date | éé | FORG0010",
    );
}

#[test]
fn pictures() {
    check(
        "
        format-integer | 1234567 | #'##0 | 1'234'567
        format-integer | 703 | A | AAA
        format-integer | 0 | I | 0
        format-integer | 1012 | w;o | one thousand and twelfth
        format-integer | 99999999999999999999 | w | 99999999999999999999
        format-integer | 1 | 0# | FODF1310
        format-number | -1234.5 | #,##0.00 € | -1,234.50 €
        format-number | 0.00042 | 00.0e0 | 42.0e-5
        format-number | xs:decimal(0.12345) | .##,###‰ | 123.45‰
        format-number | 1 | 0;0;0 | FODF1310
        format-date | -0044-03-15 | [D01].[MI].[Y,4] [EN] | 15.III.0044 BC
        format-date | 2024-12-30 | [W]/[w]/[F1] | 1/5/1
        format-date | 2024-12-30 | [Y,99999999999] | FOFD1340
        format-time | 00:00:00.05+05:45 | [h][P] [f] [Z0000] [ZZ] | 12am 05 +0545 +05:45
        format-time | 12:00:00Z | [H]:[m] [ZN] | () | () | Australia/Sydney | 22:00 AEST
        format-dateTime | 2024-01-15T12:00:00-08:00 | [ZN] | () | () | us | PST",
    );
}

#[test]
fn every_function_has_a_signature_and_is_listed_once() {
    for function in BuiltinId::all() {
        let signature = kakera_model::Signature::parse(function.get().signature).unwrap();
        assert_eq!(signature.parameters.len(), function.arity(), "{function:?}");
        assert_eq!(BuiltinId::lookup(&function.qname(), function.arity()), Some(function));
    }
}

/// Passes a string through functions of one argument, and writes the result as an answer does.
fn piped(text: &str, names: &str) -> String {
    let call = |value: Sequence, name: &str| {
        (BuiltinId::named(name, 1).unwrap().get().body)(&mut Bare::default(), &[value])
    };
    let parameters = kakera_serialize::Parameters {
        method: kakera_serialize::Method::Adaptive,
        item_separator: Some(" ".into()),
        ..Default::default()
    };
    names
        .split(' ')
        .try_fold(text.into(), call)
        .and_then(|value| kakera_serialize::to_string(&value, &parameters))
        .unwrap_or_else(|error| error.code().unwrap().local().to_owned())
}

#[test]
fn json_and_xml_text() {
    let both_ways = "fn:json-to-xml fn:xml-to-json";
    for (text, names, expected) in [
        (r#"{"b":[1,null],"a":{},"b":[[3]]}"#, "fn:parse-json", r#"map{"b":[1.0e0,()],"a":map{}}"#),
        (r#""\ud83d\ude00\ud83d\u0000""#, "fn:parse-json", "\"😀\u{fffd}\u{fffd}\""),
        ("[1,]", "fn:parse-json", "FOJS0001"),
        ("01", "fn:parse-json", "FOJS0001"),
        (r#""\é""#, "fn:parse-json", "FOJS0001"),
        (&"[".repeat(100_000), "fn:parse-json", "FOJS0001"),
        (r#" {"a\/": [true, 1e2, "\n"]} "#, both_ways, r#""{""a\/"":[true,100,""\n""]}""#),
        (r#"{"a":1,"a":2}"#, both_ways, "FOJS0006"),
        (
            "[3,1,2,1]",
            "fn:parse-json array:flatten fn:distinct-values fn:sort",
            "1.0e0 2.0e0 3.0e0",
        ),
        ("[1,true]", "fn:parse-json array:sort", "XPTY0004"),
        ("<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "fn:parse-xml", "<a>x</a>"),
        ("<!DOCTYPE a [<!ENTITY e SYSTEM 'Cargo.toml'>]><a>&e;</a>", "fn:parse-xml", "FODC0006"),
        ("x<a/>y", "fn:parse-xml-fragment", "x<a/>y"),
        ("</fragment><fragment>", "fn:parse-xml-fragment", "FODC0006"),
        ("Cargo.toml", "fn:unparsed-text", "FOUT1170"),
    ] {
        assert_eq!(piped(text, names), expected, "{names} of {text:.60}");
    }
}

#[test]
fn the_doctype_says_which_attributes_are_references() {
    let call = |name, args: &[Sequence]| {
        (BuiltinId::named(name, args.len()).unwrap().get().body)(&mut Bare::default(), args)
    };
    let count = |doctype: &str| {
        let text = format!("<!DOCTYPE a {doctype}><a to='y x' other='x'><b to='x'/></a>");
        let document = call("fn:parse-xml", &[text.into()]).unwrap();
        call("fn:idref", &["x".into(), document]).map(|found| found.len()).ok()
    };
    assert_eq!(count("[<!ATTLIST a to IDREFS #IMPLIED other CDATA '['>]"), Some(1));
    assert_eq!(count(""), Some(0));
    assert_eq!(count("PUBLIC 'a' 'absent.dtd'"), None);
}

#[test]
fn sorting_is_stable() {
    let mut random = fastrand::Rng::with_seed(5);
    for length in 0..70 {
        // An integer and a double can be equal, and still be told apart.
        let number = |_| match (random.i64(..) % 9, random.bool()) {
            (number, true) => Item::from(number),
            (number, false) => Item::from(number as f64),
        };
        let mut items: Vec<_> = (0..length).map(number).collect();
        let sort = BuiltinId::named("fn:sort", 1).unwrap().get().body;
        let sorted = sort(&mut Bare::default(), &[items.clone().into()]).unwrap();
        items.sort_by_key(|item| item.as_atomic().unwrap().to_f64().unwrap() as i64);
        assert!(sorted.len() == length && sorted.iter().zip(&items).all(|(a, b)| a.is_same(b)));
    }
}
