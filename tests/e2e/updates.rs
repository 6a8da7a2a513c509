//! The commands that change nodes.

mod crashes;
mod disks;
mod queries;

use serde_json::json;

use crate::support::{SHOP, Sandbox};

#[test]
fn each_command_changes_every_selected_node_and_counts_them() {
    let sandbox = Sandbox::with_shop();
    let server = sandbox.start(&["serve"]);
    let run = |arguments: &[&str]| sandbox.ask(&server, arguments);
    sandbox.write("person.xml", "<person>Cy</person>\n");
    let label = run(&["query", "shop", "//comment()", "--format", "label"]).ok().trim().to_owned();
    for (arguments, count) in [
        (&["delete", "shop", &label, "--lang", "label"][..], "1\n"),
        (&["insert", "shop", "//staff", "--file", "person.xml", "--at", "first"], "1\n"),
        (
            &["insert", "shop", "//book", "p:new='yes'", "--at", "attribute", "--ns", "p=urn:p"],
            "2\n",
        ),
        (&["replace", "shop", "//person[. = $who]", "<robot/>", "--var", "who=Bo"], "1\n"),
        (&["set", "shop", "//price", "-1 <b>", "--doc", "shop.xml"], "2\n"),
        (&["rename", "shop", "//title", "name"], "2\n"),
        (&["delete", "shop", "//book[2] | //absent"], "1\n"),
        (&["delete", "shop", "//absent"], "0\n"),
    ] {
        assert_eq!(run(arguments).says(0, &["changed", "version"]).ok(), count, "{arguments:?}");
    }
    assert_eq!(
        run(&["get", "shop"]).ok().trim_end(),
        "<shop><books><book xmlns:p=\"urn:p\" id=\"b1\" p:new=\"yes\"><name>Emma</name>\
         <price>-1 &lt;b&gt;</price></book></books>\
         <staff><person>Cy</person><person>Ann</person><robot/></staff></shop>"
    );
    run(&["insert", "shop", "//absent", "person.xml"]).says(0, &["--file"]);
    run(&["insert", "shop", "//absent", "k='1'"]).says(0, &["--at attribute"]);
    run(&["set", "shop", "//price", "--dco"]).says(2, &["no known option"]);
    run(&["insert", "shop", "/shop"]).says(2, &["<XML>"]);
    run(&["insert", "shop", "/shop", "<a>"]).says(1, &["InvalidArgument", "XML:1:4"]);
    run(&["delete", "shop", "//a", "--doc", "none"]).says(1, &["NotFound"]);
    run(&["delete", "other", "//a"]).says(1, &["there is no collection other"]);
}

#[test]
fn a_file_of_changes_is_one_transaction_that_can_be_sent_again() {
    let sandbox = Sandbox::with_shop();
    let changes = r#"{"set": "//book[@id = $id]/price", "value": "8", "vars": {"id": "b1"}}

        {"insert": "//person", "xml": "!", "at": "first", "doc": "shop.xml"}"#;
    for (last, cause) in [
        (r#"{"delete": "/shop"}"#, "change 3, at /shop"),
        (r#"{"delete": "/shop", "xml": ""}"#, "standard input:4: \"xml\" does not belong"),
        (r#"{"insert": "/shop", "xml": "", "at": "top"}"#, "one of first, last"),
        (r#"[{"delete": "//v"}]"#, "one JSON object a line"),
        ("# a comment\n{\"set\": \"//v\", \"value\": 4}", ":5: \"value\" must be a string"),
        (r#"{"rename": "/shop"}"#, "needs \"name\""),
    ] {
        sandbox.pipe(&["update", "shop", "-"], format!("{changes}\n{last}")).says(1, &[cause]);
    }
    let stale = ["update", "shop", "-", "--expect-version", "7"];
    sandbox.pipe(&stale, changes).says(1, &["Aborted", "version 1, not 7"]);
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);

    let send = ["update", "shop", "-", "--expect-version", "1", "--request-id", "r", "--json"];
    for replayed in [false, true] {
        let expected = json!({"nodes": [1, 2], "version": 2, "replayed": replayed});
        assert_eq!(sandbox.pipe(&send, changes).json(), expected);
    }
    let changed = SHOP.replace(">7<", ">8<").replace("<person>", "<person>!");
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), changed);
}
