//! SPIDERS-Dewey labels: the paper's numbers, and the way back from a label to its node.

use std::collections::HashSet;

use super::*;

/// The paper's Figure 3, with the leaves declared, and the several persons of its Figure 4.
pub(super) const PERSONNEL: &str = "
    <!ELEMENT personnel (company, business, person+)>
    <!ELEMENT person (name+, email?, person*)>
    <!ELEMENT name (family, given)>
    <!ELEMENT company (#PCDATA)> <!ELEMENT business (#PCDATA)> <!ELEMENT email (#PCDATA)>
    <!ELEMENT family (#PCDATA)> <!ELEMENT given (#PCDATA)>";

pub(super) const NAME: &str = "<name><family>F</family><given>G</given></name>";

const EVERY_NODE: &str = "/ | //node() | //@* | //namespace::*";

impl Cluster {
    pub(super) async fn labels(&self, collection: &str, query: &str) -> Vec<String> {
        self.items_of(asking(collection, query, Format::Label)).await.unwrap()
    }

    async fn look_up(&self, label: &str, document: &str) -> Result<Vec<String>, Status> {
        let (language, document) = (Language::Label.into(), document.into());
        self.items_of(QueryRequest { language, document, ..asking("c", label, Format::Label) })
            .await
    }

    /// Every node has a label of its own, which selects it and nothing else.
    async fn assert_labels_are_addresses(&self) -> Vec<String> {
        let labels = self.labels("c", EVERY_NODE).await;
        assert_eq!(labels.iter().collect::<HashSet<_>>().len(), labels.len(), "{labels:?}");
        for label in &labels {
            assert_eq!(self.look_up(label, "").await.unwrap(), [label.as_str()]);
        }
        labels
    }
}

#[tokio::test]
async fn path_numbers_are_those_of_the_papers_table_1() {
    let cluster = Cluster::new(64).await;
    let document = format!(
        "<personnel><company/><business/><person>{NAME}</person><person>{NAME}<email/>\
         <person>{NAME}</person></person><person>{NAME}</person></personnel>"
    );
    cluster.load(with_schema("c", PERSONNEL), &[("d", &document)]).await;
    assert_eq!(cluster.labels("c", "/*/*").await, ["1.2", "1.3", "1.4-1", "1.4-2", "1.4-3"]);
    assert_eq!(
        cluster.labels("c", "/*/person[2]/*").await,
        ["1.4-2.15-1", "1.4-2.16", "1.4-2.17-1"]
    );
    assert_eq!(
        cluster.labels("c", "/*/person[1]/name/*").await,
        ["1.4-1.15-1.58", "1.4-1.15-1.59"]
    );
    assert_eq!(cluster.look_up("1.4-2.15.", "").await.unwrap(), ["1.4-2.15-1"]);
    cluster.assert_labels_are_addresses().await;
}

#[tokio::test]
async fn attributes_are_numbered_as_in_the_papers_table_2() {
    let dtd = "<!ELEMENT books (book+)> <!ELEMENT book (title, editor, author, summary)>
        <!ELEMENT title (#PCDATA)> <!ELEMENT editor (family, given)>
        <!ELEMENT author (family, given)+> <!ELEMENT summary (#PCDATA | keyword)*>
        <!ELEMENT family (#PCDATA)> <!ELEMENT given (#PCDATA)> <!ELEMENT keyword (#PCDATA)>
        <!ATTLIST book style CDATA #IMPLIED>";
    let document = "<books><book style='textbook'><title/><editor><family/><given/></editor>\
        <author><family/><given/><family/><given/></author><summary/></book></books>";
    let cluster = Cluster::new(64).await;
    cluster.load(with_schema("c", dtd), &[("d", document)]).await;
    let steps =
        ["7", "8", "9", "9.42", "9.43", "10", "10.48-1", "10.49-1", "10.48-2", "10.49-2", "11"];
    let expected = steps.map(|steps| format!("1.2-1.{steps}"));
    assert_eq!(cluster.labels("c", "//book/@* | //book//*").await, expected);
}

#[tokio::test]
async fn numbers_grow_past_any_integer_in_a_recursive_schema() {
    let cluster = Cluster::new(256).await;
    let persons = format!("<person>{NAME}").repeat(100) + &"</person>".repeat(100);
    let document = format!("<personnel><company/><business/>{persons}</personnel>");
    cluster.load(with_schema("c", PERSONNEL), &[("d", &document)]).await;
    let label = cluster.labels("c", "//person[not(person)]").await.remove(0);
    // Each level takes p to 4p + 1, so the hundredth is (13 * 4^99 - 1) / 3.
    let last = "1740849547947239465170458933369592819399053243264692238243157-1";
    assert_eq!(label.rsplit('.').next(), Some(last));
    assert_eq!(cluster.look_up(&label, "").await.unwrap(), [label.as_str()]);
}

#[tokio::test]
async fn without_a_dtd_numbers_come_from_the_guide_and_stay() {
    let cluster = Cluster::new(16).await;
    let document =
        "<?a?><r xmlns:p.q='urn:p' k='v'>x<b/><?a?><?b?><!--c--><p.q:b/><b>y</b>z</r><!---->";
    cluster.load(into("c"), &[("d", document)]).await;
    let labels = cluster.assert_labels_are_addresses().await;
    let expected = "0 p1-1 2 2.xmlns:p.q 2.xmlns:xml 2.3 2.t-1 2.5-1 2.5-1.xmlns:p.q 2.5-1.xmlns:xml \
                    2.p6-1 2.p7-1 2.c-1 2.9-1";
    assert!(labels.join(" ").starts_with(expected), "{labels:?}");

    cluster.load(into("c"), &[("a#b%\n", NOTE), ("-", SHOP)]).await;
    let cluster = cluster.restart().await;
    let all = cluster.assert_labels_are_addresses().await;
    assert!(labels.iter().zip(&all).all(|(before, after)| *after == format!("d#{before}")));
    assert_eq!(all[labels.len()], "a#b%25%0A#0");
    assert_eq!(cluster.look_up("2.5-2", "d").await.unwrap(), ["d#2.5-2"]);
    assert_eq!(cluster.look_up("-#0", "-").await.unwrap(), ["-#0"]);
    for absent in ["d#2.5-3", "d#2.99", "-#2", "d#2.3.t", "d#2.xmlns"] {
        assert_eq!(cluster.look_up(absent, "").await.unwrap(), [""; 0], "{absent}");
    }
    for (label, document) in [("2", ""), ("d#2", "-")] {
        assert_eq!(
            cluster.look_up(label, document).await.unwrap_err().code(),
            Code::InvalidArgument
        );
    }
    for bad in
        ["", "#2", "d#", "%#2", "/r", "2..5", "2.5-0", "2.05", "2-99999999999999999999", "2.é"]
    {
        let refused = cluster.look_up(bad, "d").await.unwrap_err();
        assert!(refused.message().contains("is not a label"), "{bad}: {refused}");
    }
}

#[tokio::test]
async fn paths_that_no_dtd_covers_keep_the_guides_numbers() {
    let cluster = Cluster::new(16).await;
    let dtd = "<!ELEMENT s (a*, any)> <!ELEMENT a EMPTY> <!ATTLIST a xmlns CDATA #IMPLIED>
               <!ELEMENT any ANY> <!ATTLIST any k CDATA #IMPLIED>";
    let document = "<r><x/><s><a/><a xmlns='urn:a'/><any k='v'><a/></any></s></r>";
    cluster.load(into("c"), &[("d", document)]).await;
    cluster.set_schema("c", &["r", "s"], dtd).await.unwrap();
    let expected = "1 1.2-1 1.3-1 1.3-1.2-1 1.3-1.g5-1 1.3-1.3 1.3-1.3.6 1.3-1.3.g8-1";
    assert_eq!(cluster.labels("c", "//* | //@*").await.join(" "), expected);
    cluster.assert_labels_are_addresses().await;

    // Root elements of different names are each 1.
    cluster.remove("c", "").await.unwrap();
    cluster.load(with_schema("c", dtd), &[("d", "<s><a/><any/></s>"), ("e", "<any k=''/>")]).await;
    assert_eq!(cluster.labels("c", "/*/a | /*/@k").await, ["d#1.2-1", "e#1.2"]);
    cluster.assert_labels_are_addresses().await;
}
