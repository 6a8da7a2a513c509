//! The parser, seen through `parse` and `Display`.

use crate::*;

fn bindings() -> Bindings {
    let variables = [
        ("s", Value::String("it's \"x\"\n".into())),
        ("n", Value::Number(-2.5)),
        ("b", Value::Boolean(true)),
    ];
    Bindings {
        namespaces: [("p".into(), "urn:p".into())].into(),
        variables: variables.map(|(name, value)| (name.into(), value)).into(),
        ..Bindings::default()
    }
}

fn read(query: &str) -> Result<Expr, Error> {
    parse(query, &bindings(), &Limits::default())
}

#[test]
fn prints_the_abbreviated_form_which_reads_back() {
    for (query, printed) in [
        ("/child::a/descendant-or-self::node()/attribute::b", "/a//@b"),
        ("self::node()/parent::node()/self::node()[1]", "./../self::node()[1]"),
        ("//descendant-or-self::node()", "//descendant-or-self::node()"),
        ("div div div*mod|*", "div div div * mod | *"),
        ("* * *", "* * *"),
        ("a-b -c", "a-b - c"),
        ("1-(2-3)-4*(5+.5)", "1 - (2 - 3) - 4 * (5 + 0.5)"),
        ("((1<2)=(3>=4)) or (a and b) or (c or d)", "1 < 2 = 3 >= 4 or a and b or (c or d)"),
        ("--(a|b)", "--a | b"),
        ("(/)*2", "(/) * 2"),
        ("(//a)[1][2]//b", "(//a)[1][2]//b"),
        ("(a/b)/c", "(a/b)/c"),
        ("id ( 'x' ) / child :: text ( )", "id('x')/text()"),
        ("text/node/processing-instruction(\"t\")", "text/node/processing-instruction('t')"),
        ("name() = string-length()", "name(.) = string-length(.)"),
        ("名前[@xml:lang]", "名前[@xml:lang]"),
    ] {
        let tree = read(query).unwrap();
        assert_eq!(tree.to_string(), printed);
        assert_eq!(read(printed).unwrap(), tree);
    }
}

#[test]
fn resolves_prefixes_and_variables() {
    let bindings = Bindings { default_namespace: "urn:d".into(), ..bindings() };
    let printed = |query| parse(query, &bindings, &Limits::default()).unwrap().to_string();
    assert_eq!(printed("a/p:b/p:*/*/@c"), "Q{urn:d}a/Q{urn:p}b/Q{urn:p}*/*/@c");
    assert_eq!(printed("namespace::p"), "namespace::p");
    assert_eq!(printed("$n = $b"), "-2.5 = true()");
    assert_eq!(
        printed("$s"),
        r#"concat("it's ", '"', "x", '"', "", codepoints-to-string(10), "")"#
    );
}

#[test]
fn errors_name_the_cause_and_the_place() {
    // `§` marks the place.
    for (marked, cause) in [
        ("§ ", "empty"),
        ("a[1§\n", "expected an operator or `]`, but the query ends"),
        ("a = §'b", "no closing '"),
        ("1§div2", "found `div2`"),
        ("/ * §5", "found `5`"),
        ("a/§", "expected a name"),
        ("concat(1,§)", "expected an expression"),
        ("§chlid::a", "did you mean `child`?"),
        ("§cuont(a)", "did you mean count()?"),
        ("§length(a)", "did you mean string-length()?"),
        ("§fn:count(a)", "did you mean count()?"),
        ("a/§txt()", "did you mean text()?"),
        ("§substring('a')", "takes 2 or 3 arguments, not 1"),
        ("//§q:a", "--ns q=URI"),
        ("1 + §$v", "--var v=VALUE"),
        ("count(§1 + 2)", "count() needs a node-set, but this is a number"),
        ("a | §$s", "this is a string"),
        ("§(1 = 1)[1]", "this is a boolean"),
        ("§'a'/b", "`/` needs a node-set"),
        ("matches(., §'(')", "not closed"),
        ("matches(., 'a', §'g')", "flag 'g'"),
        ("replace(., §'a*', b)", "empty string"),
        ("replace(., 'a', §'$')", "replacement"),
        ("a[b §== 1]", "written `=`"),
        ("a§\u{a0}", "\\u{a0}"),
    ] {
        let error = read(&marked.replace('§', "")).unwrap_err();
        assert!(error.cause().contains(cause), "{error}");
        assert_eq!((Some(error.offset()), error.kind()), (marked.find('§'), ErrorKind::Invalid));
    }
}

#[test]
fn later_syntax_is_named_as_such() {
    let queries = "for $x in a return $x;if (a) then 1 else 2;a eq 1;a except b;(1, 2);();a || b;\
                   //*:a;1e3;1.5E+3;a/name();a/(b|c);.[1];max(a);a (: b :);'a''b';//element()";
    for query in queries.split(';') {
        assert!(read(query).unwrap_err().cause().contains("XPath 2.0"), "{query}");
    }
}

#[test]
fn the_caret_follows_lines_wide_characters_and_escapes() {
    assert_eq!(
        read("a[\r\n\t'日\u{1b}' = #\r\n]").unwrap_err().to_string(),
        "expected an expression, found `#` (at line 2, column 9)\n   '日\\u{1b}' = #\n                ^"
    );
    let long = read(&format!("{0}#{0}", "a/".repeat(5_000))).unwrap_err().to_string();
    let lines: Vec<_> = long.lines().collect();
    assert!(long.len() < 300 && lines[0].ends_with("(at column 10001)"), "{long}");
    assert_eq!(lines[1].find('#'), lines[2].find('^'));
}

#[test]
fn depth_is_limited_however_it_arises() {
    let limit = Limits::default().nesting;
    for (before, after) in [
        ("(", ")"),
        ("not(", ")"),
        ("a[", "]"),
        ("-", ""),
        ("", "+1"),
        ("(a)[", "]"),
        ("a|a[", "]"),
    ] {
        let nested = |depth| format!("{}a{}", before.repeat(depth), after.repeat(depth));
        let depth = if before.contains('|') { limit / 2 - 1 } else { limit - 1 };
        let deepest = read(&nested(depth)).unwrap();
        assert_eq!(read(&deepest.to_string()).unwrap(), deepest);
        for depth in [limit, 100_000] {
            let error = read(&nested(depth)).unwrap_err();
            assert!(error.kind() == ErrorKind::Limit && error.cause().contains("nesting"));
        }
    }
}

#[test]
fn lists_are_not_depth() {
    for (separator, expressions) in [(" or ", 5_001), (" and ", 5_001), ("|", 5_001), ("/", 1)] {
        let mut visited = 0;
        read(&["a"; 5_000].join(separator)).unwrap().visit(&mut |_| visited += 1);
        assert_eq!(visited, expressions);
    }
}

#[test]
fn length_is_limited_before_and_after_substitution() {
    let limits = Limits { length: 20, ..Limits::default() };
    let mut bindings = Bindings::default();
    bindings.variables.insert("v".into(), Value::String("x".repeat(200)));
    assert!(parse("$v", &bindings, &limits).is_ok());
    for query in ["$v = $v", "日本語日本語日本語"] {
        let error = parse(query, &bindings, &limits).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.cause().contains("--max-query-length"));
    }
}

#[test]
fn any_run_of_tokens_is_refused_or_reads_back() {
    let pieces: Vec<_> =
        "a é div or * / // . .. @ :: : self ( ) [ ] | - = < 1 'x' ' $ , count( text() \n"
            .split(' ')
            .chain([" "])
            .collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50_000 {
        let query: String =
            (0..random.usize(1..9)).map(|_| *random.choice(&pieces).unwrap()).collect();
        match read(&query) {
            Ok(tree) if tree.to_string().contains("codepoints") => {}
            Ok(tree) => assert_eq!(read(&tree.to_string()), Ok(tree), "{query}"),
            Err(error) => assert_eq!(error.to_string().lines().count(), 3, "{query}"),
        }
    }
}
