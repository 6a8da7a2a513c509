//! Schemas on loads and on stored data. Labels and updates have modules of their own.

mod changes;
mod labels;

use kakera_proto::v1::{
    query_service_client::QueryServiceClient, schema_service_client::SchemaServiceClient,
};

use super::*;

const LIBRARY: &str = "
    <!ELEMENT library (title, (book | p:map)+, note?)>
    <!ATTLIST library xmlns:p CDATA #FIXED 'urn:p&amp;q'>
    <!ELEMENT title (#PCDATA)>
    <!ELEMENT book (title, part*)>
    <!ATTLIST book id ID #REQUIRED cites IDREFS #IMPLIED state (new | used) 'new'>
    <!ELEMENT part (title, part*)>
    <!ATTLIST part see IDREF #IMPLIED>
    <!ELEMENT p:map EMPTY>
    <!ATTLIST p:map p:of IDREF #REQUIRED>
    <!ELEMENT note ANY>";

const VALID: &str = "<library xmlns:p='urn:p&amp;q'>&#13;\n&#13;<title>A &lt; B</title><!--c-->\
    <book id='first' cites='second first'><title/></book><p:map p:of='second'/>\
    <book id='second' state='used'><title/> <part see='first'><title/></part></book></library>";

impl Cluster {
    fn schemas(&self) -> SchemaServiceClient<Transport> {
        SchemaServiceClient::new(in_process(self.coordinator.routes()))
    }

    async fn set_schema(&self, collection: &str, path: &[&str], dtd: &str) -> Result<(), Status> {
        let name = |&local: &&str| ElementName { local_name: local.into(), ..Default::default() };
        let schema = Some(Schema { path: path.iter().map(name).collect(), dtd: dtd.into() });
        let request = SetSchemaRequest { collection: collection.into(), schema };
        self.schemas().set_schema(request).await.map(drop)
    }

    async fn schema_count(&self, collection: &str) -> usize {
        let request = ListSchemasRequest { collection: collection.into() };
        self.schemas().list_schemas(request).await.unwrap().into_inner().schemas.len()
    }

    async fn items_of(&self, request: QueryRequest) -> Result<Vec<String>, Status> {
        let mut client = QueryServiceClient::new(in_process(self.coordinator.routes()));
        let (mut replies, mut items) = (client.query(request).await?.into_inner(), Vec::new());
        while let Some(reply) = replies.message().await? {
            assert!(!reply.continued);
            items.extend(reply.items);
        }
        Ok(items)
    }
}

fn asking(collection: &str, query: &str, format: Format) -> QueryRequest {
    let (collection, query) = (collection.into(), query.into());
    QueryRequest { collection, query, format: format.into(), ..Default::default() }
}

fn with_schema(collection: &str, dtd: &str) -> LoadOptions {
    LoadOptions { schema: dtd.into(), ..into(collection) }
}

#[tokio::test]
async fn stored_data_gets_the_verdict_of_a_load_wherever_segments_end() {
    let cases = [
        ("state='used'", "state='old'", "/library[1]/book[2]", "Enumeration"),
        ("id='second'", "id='first'", "/library[1]/book[2]", "ID"),
        ("see='first'", "see='third'", "/library[1]/book[2]/part[1]", "IDREF"),
        (" p:of='second'", "", "/library[1]/p:map[1]", "Required Attribute"),
        ("urn:p&amp;q", "urn:p", "/library[1]", "Fixed Attribute Default"),
        ("&#13;\n", "&amp;#13;\n", "/library[1]", "Element Valid"),
        ("<title/></part>", "</part>", "/library[1]/book[2]/part[1]", "Element Valid"),
        ("<!--c-->", "<title/>", "/library[1]/title[2]", "Element Valid"),
    ];
    for segment_bytes in [5, 60, 1 << 20] {
        let cluster = Cluster::new(segment_bytes).await;
        cluster.load(into("good"), &[("a", VALID), ("b", VALID)]).await;
        cluster.set_schema("good", &[], LIBRARY).await.unwrap();
        cluster.load(into("bad"), &[("a", VALID)]).await;
        for (old, new, place, rule) in cases {
            let (broken, rule) = (VALID.replace(old, new), format!("(rule \"{rule}\""));
            let refused = cluster.send(parts(into("good"), &[("c", &broken)])).await.unwrap_err();
            assert_eq!(refused.code(), Code::InvalidArgument);
            assert!(refused.message().contains(&rule), "{refused}");

            cluster.load(LoadOptions { replace: true, ..into("bad") }, &[("c", &broken)]).await;
            let refused = cluster.set_schema("bad", &[], LIBRARY).await.unwrap_err();
            assert_eq!(refused.code(), Code::FailedPrecondition);
            let named = refused.message().contains(&format!(": c, at {place}: "));
            assert!(named && refused.message().contains(&rule), "{refused}");
        }
        assert_eq!(cluster.documents("good").await.len(), 2);
        assert_eq!(cluster.schema_count("bad").await, 0);
    }
}

#[tokio::test]
async fn a_load_sets_a_schema_only_if_what_stays_follows_it() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("old", "<other/>"), ("kept", VALID)]).await;
    let refused = cluster.send(parts(with_schema("c", LIBRARY), &[("new", VALID)])).await;
    assert!(refused.unwrap_err().message().contains("old, at /other[1]"));
    assert_eq!((cluster.documents("c").await.len(), cluster.schema_count("c").await), (2, 0));

    // The last document has a reference to an ID that only the one before it has.
    let dangling = "<part see='first'><title/></part>";
    let documents = [("bad", "<book><title/></book>"), ("old", VALID), ("dangling", dangling)];
    let options = LoadOptions { replace: true, skip_bad: true, ..with_schema("c", LIBRARY) };
    let (summary, warnings) = cluster.send(parts(options, &documents)).await.unwrap();
    assert_eq!((summary.documents, summary.replaced, summary.skipped), (1, 1, 2));
    assert!(warnings[0].starts_with("skipped bad:1:7: 'book' lacks"), "{warnings:?}");
    assert!(warnings[1].starts_with("skipped dangling, at (//*)[1]: "), "{warnings:?}");

    let cluster = cluster.restart().await;
    cluster.remove("c", "kept").await.unwrap();
    assert!(cluster.send(parts(into("c"), &[("x", "<other/>")])).await.is_err());
    // A default is not added.
    let states = cluster.items_of(asking("c", "//@state", Format::Text)).await.unwrap();
    assert_eq!(states, ["used"]);
    let request = RemoveSchemaRequest { collection: "c".into(), path: Vec::new() };
    cluster.schemas().remove_schema(request.clone()).await.unwrap();
    assert_eq!(cluster.schemas().remove_schema(request).await.unwrap_err().code(), Code::NotFound);
    cluster.load(into("c"), &[("x", "<other/>")]).await;
}

#[tokio::test]
async fn the_server_opens_no_file_that_a_dtd_names() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("a", "<a/>")]).await;
    let part = cluster.folder.path().join("part.dtd");
    std::fs::write(&part, "<!ELEMENT a EMPTY>").unwrap();
    let dtd = format!("<!ENTITY % part SYSTEM '{}'> %part;", part.display());
    let refused = cluster.set_schema("c", &[], &dtd).await.unwrap_err();
    assert!(refused.message().contains("is not available"), "{refused}");
}
