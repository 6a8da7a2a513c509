use std::collections::{BTreeMap, BTreeSet};

use kakera_model::{Fault, Result};

use crate::{
    Inputs, Language, Limits, Program, Reading, Request, Resource, free_vars,
    ir::{Clause, Op, Var},
    lower, named_files,
};

fn with_modules(text: &str, modules: &[(&str, &str)]) -> Result<Program> {
    let resource = |text: &str| Resource { bytes: text.into(), ..Resource::default() };
    let resources = modules.iter().map(|(uri, text)| (uri.to_string(), resource(text))).collect();
    lower(&Request::new(text, &Inputs { resources, ..Inputs::default() }))
}

fn lowered(text: &str) -> Result<Program> {
    with_modules(text, &[])
}

fn message(text: &str) -> String {
    lowered(text).expect_err(text).to_string()
}

/// Each slot is bound once, and nothing else is read but a function's first slots.
fn check_slots(program: &Program) {
    assert_eq!(free_vars(&program.main.expr), BTreeSet::new());
    for body in program.bodies() {
        let mut bound = Vec::new();
        body.expr.visit(&mut |expr| bound.extend(expr.binds()));
        bound.sort();
        let first = body.slots - bound.len() as u32;
        assert_eq!(bound, (first..body.slots).map(Var).collect::<Vec<_>>());
        assert!(free_vars(&body.expr).iter().all(|var| var.0 < first));
    }
}

#[test]
fn the_grammar_is_accepted_and_keywords_are_not_reserved() {
    for text in [
        "xquery version '3.1' encoding 'UTF-8'; declare decimal-format d NaN='x'; 1",
        "for tumbling window $w as item()+ in 1 to 9 start $s at $i when $i end next $n when $n \
         count $c group by $k := $s order by $k descending empty greatest return ($w, $c)",
        "let $a := 1 return function($b) { function() { $a + $b + position() } }(2)()",
        "try { map { 'a': [1]?*, xs:b : 2 }?a } catch err:* | *:x { $err:code }",
        "``[a `{ 1, 2 }` ]`]`` => concat(?, 1) => (xs:integer#1)()",
        "(# fn:p x #) { switch (1) case 1 case 2 return 1 default return /* }",
        "typeswitch (.) case $f as function(*) | map(xs:int, (item())*) return $f default return 1",
        "<a p:b='{ p:c }' xmlns:p='u'>&#x41;<![CDATA[<]]>{{<?p x?>{ namespace p { 'u' } }</a>",
        "if/then/else div div + for * return - element",
        "copy $c := a modify (rename node $c as 'b', ()) return $c transform with { delete node * }",
        "declare updating function local:f($n) { insert node 1 as last into $n }; local:f(.)",
    ] {
        check_slots(&lowered(text).unwrap_or_else(|error| panic!("{error}")));
    }
}

#[test]
fn each_static_error_has_its_code() {
    for (code, text) in [
        ("XPST0003", "1 = 2 = 3"),
        ("XPST0003", "/ * 5"),
        ("XPST0003", "10div 3"),
        ("XPST0003", "1 (: open"),
        ("XPST0003", "declare variable $a := 1; declare namespace p = 'u'; 1"),
        ("XPST0003", "module namespace m = 'u';"),
        ("XPST0008", "declare variable $a := $a; 1"),
        ("XPST0008", "schema-element(a)"),
        ("XPST0017", "abs(1, 2)"),
        ("XPST0017", "xs:NOTATION('a')"),
        ("XPST0051", "1 instance of xs:nothing"),
        ("XPST0080", "1 cast as xs:anyAtomicType"),
        ("XPST0081", "declare namespace xs = ''; xs:int(1)"),
        ("XQST0009", "import schema 'u'; 1"),
        ("XQST0022", "<a xmlns='{ 1 }'/>"),
        ("XQST0031", "xquery version '9'; 1"),
        ("XQST0033", "declare namespace p = 'u'; declare namespace p = 'u'; 1"),
        ("XQST0038", "declare default collation 'u'; 1"),
        ("XQST0039", "function($a, $a) { 1 }"),
        ("XQST0040", "<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>"),
        ("XQST0045", "declare %fn:x variable $a := 1; 1"),
        ("XQST0052", "1 cast as xs:nothing"),
        ("XQST0059", "import module 'u' at 'a.xqm'; 1"),
        ("XQST0070", "<a xmlns:xml='u'/>"),
        ("XQST0075", "validate { a }"),
        ("XQST0079", "(# p #) {}"),
        ("XQST0089", "for $a at $a in 1 return 1"),
        ("XQST0094", "let $a := 1 return for $b in 1 group by $a return 1"),
        ("XQST0098", "declare default decimal-format percent='.'; 1"),
        ("XQST0103", "for tumbling window $w in 1 start $w when 1 return 1"),
        ("XQST0106", "declare %public %private function local:f() { 1 }; 1"),
        ("XQST0109", "declare option output:colour 'red'; 1"),
        ("XQST0118", "<a></b>"),
        ("XQST0134", "namespace-node()"),
        ("XUST0001", "1, delete node a"),
        ("XUST0001", "count(delete node a)"),
        ("XUST0002", "copy $c := a modify 1 return $c"),
        ("XUST0028", "declare updating function local:f() as item() { () }; 1"),
    ] {
        assert!(message(text).starts_with(code), "{text}: {}", message(text));
    }
}

#[test]
fn a_message_shows_the_place_and_a_way_out() {
    let shown = "XPST0017: there is no function coutn(); did you mean count? (at column 5)";
    assert_eq!(message("1 + coutn(a)"), format!("{shown}\n  1 + coutn(a)\n      ^"));
    for (text, words) in [
        ("substring('a')", "takes 2 or 3 arguments, and not 1"),
        ("sqrt(2)", "did you mean math:sqrt?"),
        ("let $total := 1 return $totl", "did you mean $total?"),
        ("1 cast as integer", "did you mean xs:integer?"),
        ("1 + if (1) then 2 else 3", "needs parentheses"),
        ("1,\r\n2 3", "(at line 2, column 3)"),
    ] {
        assert!(message(text).contains(words), "{}", message(text));
    }
    assert_eq!(lowered("a contains text 'b'").unwrap_err().fault(), Fault::Unsupported);
}

#[test]
fn modules_may_import_each_other_and_keep_things_private() {
    let modules = [
        (
            "lib/a.xqm",
            "module namespace a = 'a'; import module namespace b = 'b' at '../lib/./b.xqm'; \
             declare function a:f() { $b:v }; declare %private function a:g() { 1 };",
        ),
        (
            "lib/b.xqm",
            "module namespace b = 'b'; import module namespace a = 'a' at 'a.xqm'; \
             declare variable $b:v := a:f#0;",
        ),
        ("context.xqm", "module namespace a = 'a'; declare context item := 1;"),
        ("bad.xqm", "module namespace a = 'a'; declare variable $v := 1;"),
    ];
    let ask = |file, body| {
        with_modules(&format!("import module namespace a = 'a' at '{file}'; {body}"), &modules)
    };
    assert_eq!(ask("lib/a.xqm", "a:f()").unwrap().modules.len(), 3);
    for (file, body, words) in [
        ("lib/a.xqm", "a:g()", "XPST0017: a:g() is private"),
        ("lib/a.xqm", "$Q{b}v", "XPST0008"),
        ("context.xqm", "1", "XQST0113"),
        ("lib/b.xqm", "1", "XQST0059"),
        ("bad.xqm", "1", "namespace, a, in bad.xqm (at column 44)"),
    ] {
        let error = ask(file, body).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_module_names_files_from_its_own_folder() {
    let text = "module namespace m = 'm'; import module 'u' at '../b.xqm'; \
                declare variable $m:f := 'c.json'; \
                declare variable $m:v := (json-doc($m:f), doc('d.xml'), unparsed-text($x), f('e'));";
    let variables = BTreeMap::from([("x".to_owned(), "x.txt".to_owned())]);
    let files = named_files(text, Some("lib/a.xqm"), &variables, Limits::default());
    let found: Vec<_> = files.iter().map(|it| (&*it.uri, &*it.location, &it.reading)).collect();
    let expected = [
        ("b.xqm", "b.xqm", &Reading::Module),
        ("c.json", "lib/c.json", &Reading::Text),
        ("lib/d.xml", "lib/d.xml", &Reading::Document("d.xml".into())),
        ("x.txt", "lib/x.txt", &Reading::Text),
    ];
    assert_eq!(found, expected);
}

#[test]
fn a_grouping_keeps_only_the_variables_that_are_read() {
    let program =
        lowered("for $a in 1, $b in 2, $c in 3 group by $a group by $a return $c").unwrap();
    let Op::Flwor(clauses, _) = &program.main.expr.op else { panic!() };
    let kept = |clause: &Clause| clause.reads().len();
    assert_eq!(clauses.iter().map(kept).collect::<Vec<_>>(), [0, 0, 0, 1, 1]);
}

#[test]
fn a_variable_that_the_caller_binds_needs_no_declaration() {
    let (inputs, variables) = (Inputs::default(), ["x".to_owned()]);
    let program = lower(&Request { variables: &variables, ..Request::new("$x, $x", &inputs) });
    assert!(matches!(&program.unwrap().globals[..], [only] if only.is_named("Q{}x")));
    let kfql = "<kf:query xmlns:kf='k'><kf:select>$own $given</kf:select>\
                <kf:from path='uix://root'><a>$own<kf:as path='$p'/></a></kf:from></kf:query>";
    let program = lower(&Request { language: Language::Kfql, ..Request::new(kfql, &inputs) });
    assert!(matches!(&program.unwrap().globals[..], [only] if only.is_named("given")));
}

#[test]
fn every_way_to_grow_deep_meets_the_limit() {
    let deep = |open: &str, close: &str| format!("{}1{}", open.repeat(5000), close.repeat(5000));
    let wrappers = [
        ("(", ")"),
        ("<a>", "</a>"),
        ("<a b='{", "}'/>"),
        ("function() {", "}"),
        ("", "+1"),
        ("", "/a"),
        ("", "[1]"),
        ("", "?a"),
        ("", "!1"),
        ("", "=>abs()"),
    ];
    let mut texts = wrappers.map(|(open, close)| deep(open, close)).to_vec();
    texts.push(format!("1 treat as {}", deep("array(", ")")));
    texts.push((0..20).fold("1".into(), |inner, _| format!("({inner}){}", "+1".repeat(20))));
    texts.push(format!("let $a := 1 {} return 1", "where 1 ".repeat(2000)));
    let check = move || {
        for text in texts {
            assert_eq!(lowered(&text).unwrap_err().fault(), Fault::Limit, "{}", &text[..30]);
        }
        lowered(&format!("{}1{}", "-abs(".repeat(250), ")".repeat(250))).unwrap();
    };
    std::thread::Builder::new().stack_size(8 << 20).spawn(check).unwrap().join().unwrap();
}

#[test]
fn no_jumble_of_tokens_panics() {
    let tokens: Vec<_> = "for~let~$x~in~:=~return~group by~if~then~else~(~)~[~]~{~}~<a~>~</a>~/>~ \
        b=\"~\"~'~/~//~.~..~@~*~,~1~2.5~1e~to~!~||~=~=>~<~-~é~&~&#1;~(:~:)~(#~#)~<!--~-->~<?~?~#~%~\
        ``[~]``~`{~}`~text~element~map~function~a:b~Q{~::~self~ xmlns=\"~declare~;~delete node~\
        for $x in (1, <a/>)~string(~instance of~node()"
        .split('~')
        .collect();
    let mut random = fastrand::Rng::with_seed(5);
    let mut accepted = 0;
    for _ in 0..4000 {
        let all: Vec<_> =
            (0..random.usize(1..7)).map(|_| tokens[random.usize(..tokens.len())]).collect();
        match lowered(&all.join([" ", ""][random.usize(..2)])) {
            Ok(program) => {
                check_slots(&program);
                accepted += 1;
            }
            Err(error) => assert_eq!(error.fault(), Fault::Query, "{all:?}: {error}"),
        }
    }
    assert!(accepted > 100, "{accepted}");
}
