//! The modules, files and inputs that a client sends with an XQuery, and output options.

use std::{fs, os::unix::fs::symlink};

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const IMPORT: &str = "import module namespace a = 'urn:a' at 'lib/a.xqm';";

/// `app/` has two modules that import each other, and `secret.txt` lies outside it.
fn with_modules() -> Sandbox {
    let sandbox = Sandbox::with_shop();
    fs::create_dir_all(sandbox.path("app/lib")).unwrap();
    sandbox.write(
        "app/lib/a.xqm",
        "module namespace a = 'urn:a'; import module namespace b = 'urn:b' at '../b.xqm';
         declare variable $a:rate := json-doc('rate.json')?rate;
         declare function a:due($price) { b:times($price) };",
    );
    sandbox.write(
        "app/b.xqm",
        "module namespace b = 'urn:b'; import module namespace a = 'urn:a' at 'lib/a.xqm';
         declare function b:times($price) { $price * $a:rate };",
    );
    sandbox.write("app/lib/rate.json", r#"{"rate": 3}"#);
    sandbox.write("secret.txt", "hidden");
    sandbox
}

fn ask(sandbox: &Sandbox, query: &str, options: &[&str]) -> Outcome {
    sandbox.write("app/q.xq", query);
    sandbox.run(&[&["query", "shop", "--lang", "xquery", "--file", "app/q.xq"], options].concat())
}

#[test]
fn a_query_reads_files_only_in_its_folder_and_the_entity_directories() {
    let sandbox = with_modules();
    assert_eq!(ask(&sandbox, &format!("{IMPORT} a:due(2)"), &[]).ok(), "6\n");
    assert_eq!(ask(&sandbox, "json-doc($f)?rate", &["--var", "f=lib/rate.json"]).ok(), "3\n");

    symlink("../secret.txt", sandbox.path("app/link.txt")).unwrap();
    let absolute = sandbox.path("secret.txt").display().to_string();
    for name in
        ["../secret.txt", "%2E%2E/secret.txt", "link.txt", &absolute, &format!("file://{absolute}")]
    {
        let query = format!("unparsed-text('{name}')");
        ask(&sandbox, &query, &[]).says(1, &["FOUT1170", "outside the query's folder"]);
        assert_eq!(ask(&sandbox, &query, &["--entity-dir", "."]).ok(), "hidden\n");
    }
    ask(&sandbox, "import module 'urn:c' at 'c.xqm'; 1", &[]).says(1, &["XQST0059", "c.xqm"]);
}

#[test]
fn a_stored_document_wins_over_a_file_of_its_name() {
    let sandbox = with_modules();
    sandbox.write("app/shop.xml", "<file/>");
    sandbox.write("app/other.xml", "<other/>");
    let query = "(doc('shop.xml'), doc('./shop.xml'), doc('other.xml')) ! name(*)";
    assert_eq!(ask(&sandbox, query, &[]).ok(), "shop\nfile\nother\n");
}

#[test]
fn a_stored_query_keeps_its_modules_and_output_options() {
    let sandbox = with_modules();
    sandbox.write(
        "app/q.xq",
        format!("{IMPORT} declare option output:method 'json'; [a:due(2), 'x']"),
    );
    sandbox.run(&["stored", "save", "shop", "due", "--lang", "xquery", "--file", "app/q.xq"]).ok();
    fs::remove_dir_all(sandbox.path("app")).unwrap();
    assert_eq!(sandbox.run(&["stored", "run", "shop", "due"]).ok(), "[6,\"x\"]\n");
}

#[test]
fn output_options_and_indentation_apply_on_the_command_line() {
    let sandbox = with_modules();
    let text = "declare option output:method 'text'; <a>1</a>, <a>&lt;</a>";
    assert_eq!(ask(&sandbox, text, &[]).ok(), "1<\n");
    assert_eq!(ask(&sandbox, text, &["--format", "count"]).ok(), "2\n");

    sandbox.write("a.xml", "<a><b><c/></b><p>x<i/></p></a>");
    for language in ["xpath", "xquery"] {
        let indented = sandbox.run(&["query", "a.xml", "/a", "--indent", "--lang", language]);
        assert_eq!(indented.ok(), "<a>\n  <b>\n    <c/>\n  </b>\n  <p>x<i/></p>\n</a>\n");
    }

    let latin = "declare option output:method 'text'; declare option output:encoding 'latin1'; 'é'";
    let printed = sandbox.command(&["query", "shop", "--lang", "xquery", latin]).output().unwrap();
    assert_eq!(printed.stdout, b"\xe9\n");
}

#[test]
fn a_batch_object_supplies_values_a_context_resources_and_collections() {
    let sandbox = with_modules();
    sandbox.write("m.xqm", "module namespace m = 'urn:m'; declare variable $m:v := 7;");
    let resources = json!({"urn:x": {"file": "shop.xml"}, "http://a.example/m": {"file": "m.xqm"}});
    let json_method = "declare option output:method 'json'; 'a'";
    let cases = [
        (json!({"query": "$x[2] + 1", "vars": {"Q{}x": {"xquery": "4 to 6"}}}), "6"),
        (json!({"query": ". * 2", "context": {"xquery": "4"}}), "8"),
        (json!({"query": "position()", "context": null}), "XPDY0002"),
        (
            json!({"query": "unparsed-text-available('m')", "base": "http://a.example/", "resources": resources}),
            "true",
        ),
        (
            json!({"query": "import module 'urn:m'; $Q{urn:m}v", "modules": {"urn:m": ["http://a.example/m"]}, "resources": resources}),
            "7",
        ),
        (
            json!({"query": "collection() is doc('urn:x')", "collections": {"": ["urn:x"]}, "resources": resources}),
            "true",
        ),
        (
            json!({"query": "sum(collection('urn:c'))", "collections": {"urn:c": {"xquery": "1 to 3"}}}),
            "6",
        ),
        (json!({"query": json_method}), "a"),
        (json!({"query": json_method, "serialize": true}), "\"a\""),
        (json!({"query": "unparsed-text('secret.txt')"}), "hidden"),
        (json!({"query": "1", "resources": {"urn:x": {"file": "none"}}}), "cannot read none"),
        (json!({"query": "1", "context": 1}), "bad query object"),
    ];
    let lines: String = cases.iter().map(|(line, _)| format!("{line}\n")).collect();
    let batch = sandbox.pipe(&["query", "shop", "--lang", "xquery", "--batch", "-"], &lines);
    assert_eq!(batch.ok().lines().count(), cases.len());
    for (answer, (line, expected)) in batch.ok().lines().zip(&cases) {
        let answer: Value = serde_json::from_str(answer).unwrap();
        match answer["error"]["message"].as_str() {
            Some(message) => assert!(message.starts_with(expected), "{line}: {message}"),
            None => assert_eq!(answer["items"], json!([expected]), "{line}"),
        }
    }
    let xpath =
        sandbox.pipe(&["query", "shop", "--batch", "-"], r#"{"query": "1", "base": "urn:b"}"#);
    assert!(xpath.ok().contains("--lang xquery"));
}
