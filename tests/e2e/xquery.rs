//! XQuery and KF-QL.

mod oracle;
mod variants;

use std::{fs, path::PathBuf};

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

fn repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(repository(path)).unwrap()
}

/// Has `library.xml` as the collection `lib`, in many fragments.
fn with_library() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("library.xml", read("tests/scripts/documents/library.xml"));
    sandbox.write("cut.tsv", "4\t//text()\n3\t//@*\n2\t/*/*/*\n1\t/*/*\n");
    sandbox.run(&["load", "lib", "library.xml", "--workload", "cut.tsv", "--fragments", "4"]).ok();
    sandbox
}

fn xquery(sandbox: &Sandbox, collection: &str, query: &str, more: &[&str]) -> Outcome {
    sandbox.run(&[&["query", collection, "--lang", "xquery", query], more].concat())
}

/// The replies to queries that are asked over one connection.
fn batch<'a>(
    sandbox: &Sandbox,
    arguments: &[&str],
    queries: impl IntoIterator<Item = &'a str>,
) -> Vec<Value> {
    let lines: String =
        queries.into_iter().map(|it| format!("{}\n", json!({"query": it}))).collect();
    let outcome =
        sandbox.pipe(&[arguments, &["--lang", "xquery", "--batch", "-"]].concat(), &lines);
    assert_eq!(outcome.stdout.lines().count(), lines.lines().count(), "{}", outcome.stderr);
    outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A reply's items with ` | ` between them, or its error's code.
fn brief(reply: &Value) -> String {
    match reply["items"].as_array() {
        Some(items) => items.iter().flat_map(Value::as_str).collect::<Vec<_>>().join(" | "),
        None => reply["error"]["message"].as_str().unwrap().split(':').next().unwrap().to_owned(),
    }
}

#[test]
fn errors_name_the_code_and_the_place_and_what_is_left_out() {
    let sandbox = with_library();
    let query = "for $a in //author\nreturn $a/age + 1";
    xquery(&sandbox, "lib", query, &[]).says(1, &["FORG0001", "\"unknown\"", "line 2, column 15"]);
    xquery(&sandbox, "lib", "<r>{//entry}</r>", &[]).says(0, &["--default-ns"]);
    let refused = [
        ("unparsed-text('absent.txt')", "FOUT1170"),
        ("import module namespace a = 'b'; 1", "XQST0059"),
        ("//namespace::*", "namespace axis"),
        ("doc('file:///library.xml')", "never read"),
    ];
    let replies = batch(&sandbox, &["query", "lib"], refused.map(|(query, _)| query));
    for ((query, phrase), reply) in refused.iter().zip(replies) {
        assert_eq!(reply["error"]["code"], "InvalidArgument", "{query}");
        assert!(reply["error"]["message"].as_str().unwrap().contains(phrase), "{reply}");
    }
}

#[test]
fn runaway_queries_meet_their_limits() {
    let sandbox = Sandbox::with_shop();
    let limits = ["--max-query-memory", "64MiB", "--spill-after", "1MiB", "--max-spill", "2MiB"];
    let server = sandbox.start(&[&["serve", "--data", "served"], &limits[..]].concat());
    sandbox.ask(&server, &["load", "shop", "shop.xml"]).ok();
    let deep = format!("{}1{}", "(".repeat(5000), ")".repeat(5000));
    let runaways = [
        ("declare function local:f($n) { 1 + local:f($n + 1) }; local:f(0)", "recursion"),
        ("declare function local:f($s) { local:f($s || $s) }; local:f('x')", "--max-query-memory"),
        ("declare function local:f($e) { local:f(<a>{$e, $e}</a>) }; local:f(/)", "memory"),
        ("count(reverse(1 to 1000000000))", "--max-query-memory"),
        ("for $i in 1 to 1000000000 order by -$i return $i", "--max-spill"),
        (&deep, "nested"),
    ];
    let arguments = ["--server", &server.url, "query", "shop"];
    for ((query, phrase), reply) in
        runaways.iter().zip(batch(&sandbox, &arguments, runaways.map(|it| it.0)))
    {
        assert_eq!(reply["error"]["code"], "ResourceExhausted", "{query:.80}");
        assert!(reply["error"]["message"].as_str().unwrap().contains(phrase), "{reply}");
    }
    let sum = "declare function local:f($n) { if ($n = 0) then 0 else $n + local:f($n - 1) }; local:f(10000)";
    assert_eq!(brief(&batch(&sandbox, &arguments, [sum])[0]), "50005000");
    // An endless answer streams, and ends with its limit.
    let endless = "for $i in 1 to 1000000000000 return <n>{$i}</n>";
    assert_eq!(xquery(&sandbox, "shop", endless, &["--limit", "2"]).ok(), "<n>1</n>\n<n>2</n>\n");
}

#[test]
fn stored_xml_streams_through_less_memory_than_it_takes() {
    let sandbox = Sandbox::new();
    let row = |number: usize| format!("<row>{number}{}</row>", "x".repeat(4000));
    sandbox.write("rows.xml", format!("<rows>{}</rows>", (0..1500).map(row).collect::<String>()));
    let server = sandbox.start(&["serve", "--data", "served", "--max-query-memory", "3MiB"]);
    sandbox.ask(&server, &["load", "rows", "rows.xml"]).ok();
    let ask = |query| sandbox.ask(&server, &["query", "rows", "--lang", "xquery", query]);
    let expected: String = (0..1500).map(|number| format!("<r>{}</r>\n", row(number))).collect();
    assert!(ask("for $row in //row return <r>{$row}</r>").ok() == expected);
    let reversed: String = (0..1500).rev().map(|number| row(number) + "\n").collect();
    assert!(ask("reverse(//row)").ok() == reversed);
    let sorted = "for $row in //row order by -number(substring-before($row, 'x')) return $row";
    assert!(ask(sorted).ok() == reversed);
    assert!(ask("reverse(//row ! string())").stderr.contains("--max-query-memory"));
}

#[test]
fn variables_are_values_and_take_their_declared_types() {
    let sandbox = with_library();
    let ask = |query, binding| xquery(&sandbox, "lib", query, &["--var", binding]);
    assert_eq!(ask("declare variable $n as xs:integer external; $n idiv 2", "n=9").ok(), "4\n");
    assert_eq!(ask("declare variable $n external; $n > 10, $n + 1", "n=9").ok(), "false\n10\n");
    assert_eq!(ask("count(//book[title = $t])", "t=\"] | //*[\"").ok(), "0\n");
    ask("declare variable $n as xs:integer external; $n", "n=x").says(1, &["FORG0001"]);
    ask("declare variable $n external; $n", "m=1").says(1, &["XPDY0002", "--var n="]);
}

#[test]
fn documents_collections_and_formats() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("a.xml", "<r><n>1</n><n>2</n></r>");
    sandbox.write("b.xml", "<r><n>4</n></r>");
    sandbox.run(&["load", "two", "a.xml", "b.xml"]).ok();
    let expected = [
        ("sum(//n), count(collection()), doc('b.xml')//n", "7 | 2 | <n>4</n>"),
        ("for $d in collection() return document-uri($d) || sum($d//n)", "a.xml3 | b.xml4"),
        ("for $name in ('b', 'a') return count(doc($name || '.xml')//n)", "1 | 2"),
        ("//n[. = max(/r/n)], doc-available('c.xml')", "<n>2</n> | <n>4</n> | false"),
        ("count(doc('a.xml')//n | //n), doc('a.xml')//n[1] is (//n)[1]", "3 | true"),
        (
            "for $n in //n return collection('shop')//book[price = $n * 3]/title",
            "<title>Q &amp; A</title>",
        ),
        ("doc('shop/shop.xml')//person[1]/text()", "Ann"),
        ("collection('none')", "FODC0002"),
    ];
    let replies = batch(&sandbox, &["query", "two"], expected.map(|(query, _)| query));
    assert_eq!(replies.iter().map(brief).collect::<Vec<_>>(), expected.map(|(_, answer)| answer));

    let ask = |query, more: &[&str]| xquery(&sandbox, "two", query, more);
    let wrapped = "//n ! <a>{.}&amp;</a>";
    assert_eq!(ask(wrapped, &["--format", "text"]).ok(), "1&\n2&\n4&\n");
    assert_eq!(ask(wrapped, &["--format", "count", "--limit", "2"]).ok(), "2\n");
    assert_eq!(ask(wrapped, &["--doc", "b.xml"]).ok(), "<a><n>4</n>&amp;</a>\n");
    ask(wrapped, &["--format", "path"]).says(1, &["--format path"]);
    let plain = "for $n in //n where $n = 2 return $n";
    assert!(ask(plain, &["--format", "path"]).ok().ends_with("/r[1]/n[2]\n"));
}

#[test]
fn explain_shows_the_join_and_what_the_nodes_run() {
    let sandbox = with_library();
    let query = "for $a in //author, $b in //book where $b/@by = $a/@id and $b/@year < 1900 \
                 return ($b/title/text(), sum($b/@year))";
    let plan = sandbox.run(&["explain", "lib", "--lang", "xquery", query, "--analyze"]);
    for phrase in ["join(", "hash $", "gather on the nodes", "\nResult: items 4"] {
        assert!(plan.ok().contains(phrase), "no {phrase:?} in {}", plan.stdout);
    }
    let replies = batch(&sandbox, &["query", "lib", "--no-cache"], [query, query]);
    assert_eq!(brief(&replies[1]), "Emma | 1815 | Persuasion | 1817");
}

#[test]
fn answers_are_cached_until_a_write() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve", "--data", "served"]);
    sandbox.ask(&server, &["load", "shop", "shop.xml"]).ok();
    let ask = |query| {
        let reply = batch(&sandbox, &["--server", &server.url, "query", "shop"], [query]).remove(0);
        format!("{} {}", reply["stats"]["cache"].as_str().unwrap(), brief(&reply))
    };
    let doubled = "//book ! (price * 2)";
    assert_eq!(ask(doubled), "miss 14 | 24");
    assert_eq!(ask(doubled), "exact 14 | 24");
    assert!(ask("//book").starts_with("miss"));
    assert_eq!(ask("/shop/books/book/price/text()"), "contained 7 | 12");
    sandbox.ask(&server, &["delete", "shop", "//book[1]"]).ok();
    assert_eq!(ask(doubled), "miss 24");
}

#[test]
fn kfql_errors_name_their_cause() {
    let sandbox = with_library();
    let query = |select: &str, pattern: &str, more: &str| {
        format!(
            r#"<kf:query xmlns:kf="AAA"><kf:select>{select}</kf:select>
               <kf:from path="uix://root"><kf:star>{pattern}</kf:star></kf:from>{more}</kf:query>"#
        )
    };
    let cmp = |op, left, right| {
        format!(r#"<kf:where><kf:cmp op="{op}" param1="{left}" param2="{right}"/></kf:where>"#)
    };
    let ask = |query: &str| sandbox.run(&["query", "lib", "--lang", "kfql", query]);
    let tagged = "<book by='$a'><tag/></book>";
    ask(&query("$a", tagged, "<kf:having/>")).says(1, &["KF-QL has no kf:having"]);
    ask(&query("$a", tagged, &cmp("near", "$a", "b"))).says(1, &["no op \"near\""]);
    ask(&query("$b", tagged, "")).says(1, &["--var b="]);
}

#[test]
fn groups_and_aggregates_send_less_than_their_input() {
    let sandbox = Sandbox::new();
    let row = |n: usize| format!("<row><kind>kind-{}</kind><size>{n}</size></row>", n % 3);
    sandbox.write("rows.xml", format!("<rows>{}</rows>", (0..3000).map(row).collect::<String>()));
    sandbox.run(&["load", "rows", "rows.xml"]).ok();
    for (query, answer) in [
        (
            "for $r in //row group by $k := $r/kind return $k || count($r)",
            "kind-01000 kind-11000 kind-21000",
        ),
        ("distinct-values(//kind), min(//size), max(//size)", "kind-0 kind-1 kind-2 0 2999"),
    ] {
        let outcome = sandbox.run(&["query", "rows", query, "--lang", "xquery", "--stats"]);
        assert_eq!(outcome.ok().split_whitespace().collect::<Vec<_>>().join(" "), answer);
        assert!(outcome.stderr.trim_end().ends_with(" B"), "{}", outcome.stderr);
    }
}

#[test]
fn a_sum_of_negative_zeros_is_one() {
    let query = "sum(//p), avg(//p), /r/sum(p), min(//p)";
    let outcome =
        Sandbox::new().pipe(&["query", "-", query, "--lang", "xquery"], "<r><p>-0</p></r>");
    assert_eq!(outcome.ok(), "-0\n".repeat(4));
}

#[test]
fn an_answer_follows_the_coming_and_going_of_another_collection() {
    let sandbox = Sandbox::with_shop();
    let server = sandbox.start(&["serve"]);
    let query = ["query", "shop", "doc-available('other/shop.xml')", "--lang", "xquery"];
    assert_eq!(sandbox.ask(&server, &query).ok(), "false\n");
    sandbox.ask(&server, &["load", "other", "shop.xml"]).ok();
    assert_eq!(sandbox.ask(&server, &query).ok(), "true\n");
    sandbox.ask(&server, &["drop", "other"]).ok();
    assert_eq!(sandbox.ask(&server, &query).ok(), "false\n");
}
