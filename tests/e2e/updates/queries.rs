//! Queries that use XQuery Update.

use serde_json::{Value, json};

use crate::support::{Outcome, SHOP, Sandbox};

fn query(sandbox: &Sandbox, text: &str, options: &[&str]) -> Outcome {
    sandbox.run(&[&["query", "shop", "--lang", "xquery", text], options].concat())
}

/// For each query of a batch, its items joined, or the code of its error.
fn answers(sandbox: &Sandbox, queries: &[String]) -> Vec<String> {
    let lines: String = queries.iter().map(|it| format!("{}\n", json!({"query": it}))).collect();
    let outcome = sandbox.pipe(&["query", "shop", "--lang", "xquery", "--batch", "-"], lines);
    let answer = |line| {
        let answer: Value = serde_json::from_str(line).unwrap();
        match answer["error"]["message"].as_str() {
            Some(message) => message.split(':').next().unwrap().to_owned(),
            None => answer["items"].as_array().unwrap().iter().filter_map(Value::as_str).collect(),
        }
    };
    outcome.ok().lines().map(answer).collect()
}

#[test]
fn stored_nodes_and_copies_change_alike() {
    const BEFORE: &str = r#"<r><a k="1">x<b/>y</a><!--c--><?p d?></r>"#;
    let cases = [
        ("delete nodes ($r//b, $r//@k, $r/comment())", "<r><a>xy</a><?p d?></r>"),
        (
            "insert node <z/> as last into $r/a, insert nodes (1, 2) into $r/a, \
             insert nodes (attribute n {2}, <f/>) as first into $r/a, delete node $r/node()[. >> $r/a]",
            r#"<r><a k="1" n="2"><f/>x<b/>y1 2<z/></a></r>"#,
        ),
        (
            "for $n at $i in ($r//@k, $r//text(), $r/node()[position() > 1]) \
             return replace value of node $n with $i * 1.5",
            r#"<r><a k="1.5">3<b/>4.5</a><!--6--><?p 7.5?></r>"#,
        ),
        (
            "replace node $r/a with 'new', insert node <i/> before $r/a, delete node $r/a, \
             rename node $r/processing-instruction() as 'q', rename node $r as QName('urn:n', 'n:r')",
            r#"<n:r xmlns:n="urn:n"><i/>new<!--c--><?q d?></n:r>"#,
        ),
        (
            "try { delete node $r/a, error() } catch * { replace node $r//@k with () }",
            "<r><a>x<b/>y</a><!--c--><?p d?></r>",
        ),
        (
            "invoke updating (%updating function($n) { replace value of node $n with '<' })($r)",
            "<r>&lt;</r>",
        ),
        ("rename node $r/a as 'b', rename node $r/a as 'c'", "XUDY0015"),
        ("for $v in (1, 2) return replace value of node $r/a with $v", "XUDY0017"),
        ("insert node attribute k {2} into $r/a", "XUDY0021"),
        (
            "for $u in ('u', 'v') return insert node attribute {QName($u, 'p:n')} {} into $r",
            "XUDY0024",
        ),
        ("delete node $r/a, insert node <x/> into $r/absent", "XUDY0027"),
        ("replace node $r//@k with <x/>", "XUTY0011"),
        ("delete node (%updating function($n) { delete node $n })($r/a)", "XUDY0038"),
    ];
    let queries = cases.iter().flat_map(|(update, _)| {
        [
            format!("put({BEFORE}, 'case.xml')"),
            format!("copy $r := doc('case.xml')/r modify ({update}) return $r"),
            format!("let $r := doc('case.xml')/r return ({update})"),
            "doc('case.xml')".to_owned(),
        ]
    });
    let answers = answers(&Sandbox::with_shop(), &queries.collect::<Vec<_>>());
    assert_eq!(answers.len(), 4 * cases.len());
    for ((update, expected), found) in cases.iter().zip(answers.chunks(4)) {
        let is_error = expected.starts_with('X');
        let [error, stored] = if is_error { [*expected, BEFORE] } else { ["", expected] };
        assert_eq!(found, ["", expected, error, stored], "{update}");
    }
}

#[test]
fn documents_come_and_go_in_the_same_transaction_as_other_changes() {
    let contents = "collection() ! (document-uri(.) || '=' || name(*) || ' ')";
    let steps = [
        ("for $n in 1 to 3 return put(element {'d' || $n} {}, $n || '.xml')", ""),
        (
            "kakera:remove-document('2.xml'), kakera:remove-document('/shop/shop.xml'), \
             put(<new/>, '1.xml'), put(doc('2.xml'), 'a/4.xml'), rename node doc('3.xml')/* as 'x'",
            "",
        ),
        (contents, "1.xml=new 3.xml=x a/4.xml=d2 "),
        ("put(<a/>, '5.xml'), put(<b/>, '/shop/5.xml')", "XUDY0031"),
        ("put(<a/>, '5.xml'), kakera:remove-document('absent.xml')", "FODC0002"),
        ("put(<a/>, 'file:///tmp/5.xml')", "FOUP0002"),
        ("put(document { <a/>, <b/> }, '5.xml')", "XUDY0021"),
        ("put(<a/>, '5.xml'), delete node doc('1.xml')/*", "XUDY0021"),
        (contents, "1.xml=new 3.xml=x a/4.xml=d2 "),
        ("for $d in collection() return kakera:remove-document(document-uri($d))", ""),
        ("count(collection())", "0"),
        ("put(<again/>, '1.xml')", ""),
        (contents, "1.xml=again "),
    ];
    let sandbox = Sandbox::with_shop();
    let queries = steps.map(|(query, _)| query.to_owned());
    assert_eq!(answers(&sandbox, &queries), steps.map(|(_, expected)| expected));
    sandbox.run(&["check"]).ok();
}

#[test]
fn an_update_can_be_tried_and_sent_again() {
    let sandbox = Sandbox::with_shop();
    let update = "for $p in //price return replace value of node $p with string-length($p) + 100";
    query(&sandbox, update, &["--dry-run"]).says(0, &["would change: 2 new values", "version 1"]);
    sandbox.run(&["delete", "shop", "//price", "--dry-run"]).says(0, &["would change 2 nodes"]);
    sandbox.run(&["explain", "shop", "--lang", "xquery", update, "--analyze"]).ok();
    sandbox
        .run(&["query", "shop.xml", "--lang", "xquery", update])
        .says(0, &["never changes a file"]);
    query(&sandbox, update, &["--expect-version", "7"]).says(1, &["Aborted"]);
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);

    let once = ["--request-id", "r", "--expect-version", "1"];
    assert_eq!(query(&sandbox, update, &once).says(0, &["changed: 2 new values"]).ok(), "");
    query(&sandbox, update, &once).says(0, &["already changed: 2 new values", "version 2"]);
    query(&sandbox, "delete nodes //price", &once).says(1, &["AlreadyExists"]);
    query(&sandbox, "delete nodes //absent", &[]).says(0, &["nothing", "version 2"]);
}

#[test]
fn an_updating_query_needs_a_write_token() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("tokens", "read reader-secret\nwrite writer-secret\n");
    sandbox.write("read", "reader-secret\n");
    sandbox.write("write", "writer-secret\n");
    let server = sandbox.start(&["serve", "--tokens", "tokens"]);
    let ask = |text, token| {
        sandbox.ask(&server, &["query", "shop", "--lang", "xquery", text, "--token-file", token])
    };
    ask("delete nodes //price", "read").says(1, &["PermissionDenied", "write token"]);
    let hidden = "(%updating function($n) { delete nodes $n })(//price)";
    ask(hidden, "read").says(1, &["XUDY0038"]);
    let copied = "count((/shop transform with { delete nodes .//price })//price), count(//price)";
    assert_eq!(ask(copied, "read").ok(), "0\n2\n");
    ask("delete nodes //price", "write").ok();
    assert_eq!(ask("count(//price)", "read").ok(), "0\n");
}
