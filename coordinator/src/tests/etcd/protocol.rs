//! Coordinators of other protocols, as what they leave in etcd.

use kakera_proto::etcd::{Operation, Put, operation::Kind as Step};
use kakera_transport::PROTOCOL;
use prost::Message;
use tokio::time::timeout;

use super::*;
use crate::catalog::{
    Backend, Catalog, Transaction,
    etcd::{Client, Member, Records},
};

/// The cluster's record.
#[derive(Message)]
struct Versions {
    #[prost(uint32, tag = "3")]
    format: u32,
    #[prost(uint32, tag = "4")]
    protocol: u32,
}

/// Makes a member that, like those of the first protocol, names none.
async fn join_as_the_first_protocol(etcd: &Etcd) -> Client {
    let lease = Duration::from_secs(600);
    let client = Client::new(EtcdConfig { lease, ..etcd.config("").0 });
    eventually("etcd is up", async || client.grant().await.is_ok()).await;
    let value = Member { name: "old".into(), ..Member::default() }.encode_to_vec().into();
    let put = Put { key: client.key("member/old"), value, lease: client.lease() };
    client.run(vec![Operation { kind: Some(Step::Put(put)) }]).await.unwrap();
    client
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_coordinator_waits_for_older_ones_to_stop_and_then_shuts_them_out() {
    let (etcd, nodes) = (Etcd::start(), Vec::from_iter((0..3).map(TestNode::new)));
    let records = Records(Arc::new(Client::new(etcd.config("").0)));
    let versions = || Versions::decode(&records.get("cluster").unwrap().unwrap()[..]).unwrap();
    let old = join_as_the_first_protocol(&etcd).await;
    let refusal = Catalog::join(etcd.config("new").0).err().unwrap();
    assert!(refusal.message().contains("coordinator old speaks version 1"), "{refusal}");
    let mut opening = Box::pin(etcd.coordinator("first", &nodes));
    assert!(timeout(Duration::from_secs(1), &mut opening).await.is_err());
    assert_eq!(versions().format, 1);

    old.revoke().await.unwrap();
    let (first, _) = opening.await;
    first.load(into("c"), &[("shop", SHOP)]).await;
    assert_eq!((versions().format, versions().protocol), (2, PROTOCOL));

    // One that was only paused joins again, but it neither leads nor keeps another from starting.
    join_as_the_first_protocol(&etcd).await;
    let (second, _) = etcd.coordinator("second", &nodes).await;
    first.coordinator.close().await;
    eventually("the new one leads", async || second.shared().catalog.is_leader()).await;
    assert_eq!(second.status().await.coordinators[0].name, "second");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_coordinator_neither_starts_nor_goes_on_once_a_later_protocol_has_the_catalog() {
    let (etcd, nodes) = (Etcd::start(), Vec::from_iter((0..3).map(TestNode::new)));
    let (cluster, _) = etcd.coordinator("one", &nodes).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let writer = cluster.shared().catalog.writer("c").await.unwrap();
    let records = Records(Arc::new(Client::new(etcd.config("").0)));
    let mut record = records.get("cluster").unwrap().unwrap();
    Versions { format: 2, protocol: PROTOCOL + 1 }.encode(&mut record).unwrap();
    let changes = vec![("cluster".into(), Some(record))];
    records.apply(Transaction { expected: Vec::new(), changes }).unwrap();

    for refusal in [
        writer.remove().unwrap_err(),
        cluster.ask(query("/")).await.unwrap_err(),
        Catalog::join(etcd.config("two").0).err().unwrap(),
    ] {
        assert_eq!(refusal.code(), Code::FailedPrecondition);
        assert!(refusal.message().ends_with("upgrade this coordinator"), "{refusal}");
    }
}
