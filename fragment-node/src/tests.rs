//! The storage service, through its client.

use kakera_proto::node::{storage_service_client::StorageServiceClient, *};
use kakera_transport::{
    Transport, in_process,
    pages::{Joiner, Packer},
};
use tempfile::tempdir;
use tonic::Code;

use super::*;

type Client = StorageServiceClient<Transport>;
type Pages = Vec<(u64, u32, Vec<u8>)>;

fn open(path: &Path) -> Client {
    Client::new(in_process(Node::open(path, Config::default()).unwrap().routes()))
}

async fn identify(client: &mut Client, cluster: u64) -> Result<Option<Target>, Status> {
    let node =
        client.identify(IdentifyRequest { cluster, standing: None }).await?.into_inner().node;
    Ok(Some(Target { cluster, node }))
}

async fn write(client: &mut Client, target: Option<Target>, pages: &Pages) -> Result<u64, Status> {
    let (mut packer, mut runs) = (Packer::default(), Vec::new());
    for (block, number, data) in pages.clone() {
        runs.extend(packer.push(block, number, data.into()));
    }
    runs.extend(packer.take());
    let messages: Vec<_> =
        runs.into_iter().map(|pages| WriteRequest { target, pages, repair: false }).collect();
    Ok(client.write(futures::stream::iter(messages)).await?.into_inner().pages)
}

async fn read(
    client: &mut Client,
    target: Option<Target>,
    blocks: &[u64],
    heads_only: bool,
) -> Result<Pages, Status> {
    let request = ReadRequest { target, blocks: blocks.into(), heads_only };
    let mut messages = client.read(request).await?.into_inner();
    let (mut joiner, mut pages) = (Joiner::default(), Pages::new());
    while let Some(message) = messages.message().await? {
        let whole = message.pages.into_iter().filter_map(|page| joiner.push(page));
        pages.extend(whole.map(|page| (page.block, page.number, page.data.into())));
    }
    Ok(pages)
}

#[tokio::test]
async fn a_node_keeps_its_id_and_its_first_cluster() {
    let (folder, other) = (tempdir().unwrap(), tempdir().unwrap());
    let target = identify(&mut open(folder.path()), 7).await.unwrap();
    assert_ne!(identify(&mut open(other.path()), 7).await.unwrap(), target);
    let mut client = open(folder.path());
    assert_eq!(identify(&mut client, 8).await.unwrap_err().code(), Code::FailedPrecondition);
    assert_eq!(identify(&mut client, 7).await.unwrap(), target);

    let node = target.unwrap().node;
    let (stranger, mistaken) = (Target { cluster: 8, node }, Target { cluster: 7, node: !node });
    for target in [None, Some(stranger), Some(mistaken)] {
        let refusals = [
            write(&mut client, target, &vec![(1, 0, vec![1])]).await.unwrap_err(),
            read(&mut client, target, &[1], false).await.unwrap_err(),
            client.delete(DeleteRequest { target, ranges: Vec::new() }).await.unwrap_err(),
        ];
        assert_eq!(refusals.map(|status| status.code()), [Code::FailedPrecondition; 3]);
    }
}

#[tokio::test]
async fn blocks_are_kept_until_deleted() {
    let folder = tempdir().unwrap();
    let mut client = open(folder.path());
    let target = identify(&mut client, 7).await.unwrap();
    let huge = (0..5 << 20).map(|index| (index % 251) as u8).collect();
    let pages = vec![(1, 0, vec![1]), (1, 1, huge), (1, 2, vec![]), (2, 0, vec![2])];
    assert_eq!(write(&mut client, target, &pages).await.unwrap(), 4);
    drop(client);

    let mut client = open(folder.path());
    assert!(read(&mut client, target, &[1, 2], false).await.unwrap() == pages);
    let heads = read(&mut client, target, &[2, 1], true).await.unwrap();
    assert_eq!(heads, [(2, 0, vec![2]), (1, 0, vec![1])]);

    let ranges = vec![BlockRange { start: 0, end: 2 }];
    client.delete(DeleteRequest { target, ranges }).await.unwrap();
    let late = write(&mut client, target, &vec![(1, 0, vec![1])]).await;
    assert_eq!(late.unwrap_err().code(), Code::Aborted);
    assert_eq!(read(&mut client, target, &[1], false).await.unwrap_err().code(), Code::DataLoss);
    assert_eq!(read(&mut client, target, &[2], false).await.unwrap(), pages[3..]);
}
