//! `schema`, `load --schema`, and labels on the command line.

use crate::support::Sandbox;

/// Has `shop.dtd`, which takes the books' declarations from a file in Latin-1.
fn with_dtd(sandbox: Sandbox) -> Sandbox {
    sandbox.write(
        "dtd/shop.dtd",
        "<!-- A shop -->\n<!ENTITY % text '(#PCDATA)'>\n<!ELEMENT shop (books,staff)>\n\
         <!ENTITY % books SYSTEM 'parts/books.mod'>\n%books;\n\
         <!ELEMENT staff (person+)>\n<!ELEMENT person %text;>",
    );
    sandbox.write(
        "dtd/parts/books.mod",
        b"<?xml encoding='ISO-8859-1'?><!ELEMENT books (book*)><!ELEMENT book (title,price)>\
          <!ATTLIST book id ID #REQUIRED\n shelf CDATA 'caf\xe9'>\
          <!ELEMENT title %text;><!ELEMENT price %text;>",
    );
    sandbox
}

#[test]
fn a_schema_is_set_shown_enforced_and_removed() {
    let sandbox = with_dtd(Sandbox::with_shop());
    assert_eq!(sandbox.run(&["schema", "shop"]).says(0, &["shop has no schema"]).stdout, "");
    sandbox.run(&["schema", "shop", "dtd/shop.dtd"]).says(0, &["set the schema of shop"]);
    let shown = sandbox.run(&["schema", "shop"]).ok().to_owned();
    assert!(shown.starts_with("<!ELEMENT shop (books, staff)>\n<!ELEMENT books (book*)>\n"));
    assert!(shown.contains("<!ATTLIST book id ID #REQUIRED shelf CDATA \"café\">\n"), "{shown}");
    sandbox.pipe(&["schema", "shop", "-"], &shown).ok();

    sandbox.write("bad.xml", "<shop>\n  <staff/></shop>");
    let load = ["load", "shop", "bad.xml"];
    sandbox.run(&load).says(1, &["bad.xml:2:3: 'shop' has 'staff' where 'books'", "Element Valid"]);
    sandbox.run(&["schema", "shop", "--remove"]).says(0, &["removed"]);
    sandbox.run(&load).ok();
    sandbox.run(&["schema", "shop", "dtd/shop.dtd"]).says(1, &["bad.xml, at /shop[1]/staff[1]"]);
    sandbox.run(&["schema", "other", "dtd/shop.dtd"]).says(1, &["NotFound", "load --schema"]);
}

#[test]
fn a_schema_may_hold_for_one_path() {
    let sandbox = Sandbox::with_shop();
    let dtd = "<!ELEMENT staff (person, person)>\n<!ELEMENT person (#PCDATA)>\n";
    let at = |path| sandbox.pipe(&["schema", "shop", "-", "--at", path], dtd);
    at("/shop/staff").ok();
    at("/shop/books").says(1, &["does not declare 'books'"]);
    at("//staff").says(2, &["--at takes element names"]);
    assert_eq!(sandbox.run(&["schema", "shop", "--at", "/shop/staff"]).ok(), dtd);
    assert_eq!(sandbox.run(&["schema", "shop"]).ok(), format!("<!-- at /shop/staff -->\n{dtd}"));
    sandbox.pipe(&["load", "shop", "-"], "<shop><staff/></shop>").says(1, &["at /shop/staff)"]);
    sandbox.pipe(&["load", "shop", "-"], "<shop><anything/></shop>").ok();
    sandbox.run(&["schema", "shop", "--remove"]).says(1, &["no schema for whole documents"]);
}

#[test]
fn a_dtd_reaches_only_its_own_folder_and_the_entity_directories() {
    let sandbox = with_dtd(Sandbox::new());
    sandbox.write("other/outer.dtd", "<!ENTITY % shop SYSTEM '../dtd/shop.dtd'>\n%shop;");
    let load = ["load", "shop", "shop.xml", "--schema", "other/outer.dtd"];
    sandbox.run(&load).says(1, &["outer.dtd:2:1: ", "--entity-dir"]);
    sandbox.run(&[&load[..], &["--entity-dir", "dtd"]].concat()).ok();
    sandbox.run(&["load", "shop", "shop.xml", "--replace"]).says(0, &["; replaced 1 document"]);
    sandbox.run(&["load", "shop", "-", "--schema", "-"]).says(2, &["only once"]);
}

#[test]
fn a_label_is_printed_and_looked_up() {
    let sandbox = with_dtd(Sandbox::new());
    let ask = |rest: &[&str]| {
        sandbox.run(&[&["query", "shop.xml", "--schema", "dtd/shop.dtd"], rest].concat())
    };
    assert_eq!(ask(&["//book[2]/title", "--format", "label"]).ok(), "1.2.6-2.24\n");
    assert_eq!(ask(&["1.2.6-2.24", "--lang", "label"]).ok(), "<title>Q &amp; A</title>\n");
}
