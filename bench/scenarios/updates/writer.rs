//! One gRPC connection that sends updates, and the places in XMark that they go to.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use kakera_proto::v1::{
    Change, UpdateRequest,
    change::{Action, Insert, Position},
    update_service_client::UpdateServiceClient,
};
use kakera_transport as transport;
use kakera_transport::Transport;
use tokio::runtime::Runtime;

use crate::{
    scenarios::KAKERA_LIMIT,
    systems::{COLLECTION, Cluster, Session},
};

pub struct Writer {
    service: UpdateServiceClient<Transport>,
    runtime: Runtime,
}

impl Writer {
    pub fn new(cluster: &Cluster) -> Result<Writer> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let transport = runtime.block_on(async { transport::connect(&cluster.url()) })?;
        Ok(Writer { service: UpdateServiceClient::new(transport), runtime })
    }

    /// Times one transaction, which must change exactly one node.
    pub fn time(&mut self, target: &str, action: Action) -> Result<Duration> {
        let change =
            Change { target: target.to_owned(), action: Some(action), ..Change::default() };
        let (collection, changes) = (COLLECTION.to_owned(), vec![change]);
        let request = UpdateRequest { collection, changes, ..UpdateRequest::default() };
        let start = Instant::now();
        let response = self.runtime.block_on(self.service.update(request));
        let time = start.elapsed();
        let nodes = response.with_context(|| format!("cannot update {target}"))?.into_inner().nodes;
        ensure!(nodes == [1], "{target} selected {nodes:?} nodes");
        Ok(time)
    }
}

pub fn insert(xml: &str, position: Position) -> Action {
    Action::Insert(Insert { xml: xml.to_owned(), position: position.into() })
}

/// The records of XMark, which make up nearly all of it: their paths, a child that each has, and
/// how many there are.
pub struct Records(Vec<(&'static str, &'static str, usize)>);

impl Records {
    pub fn count(session: &mut dyn Session) -> Result<Records> {
        let kinds = [
            ("/site/regions/europe/item", "location"),
            ("/site/regions/namerica/item", "location"),
            ("/site/regions/asia/item", "location"),
            ("/site/people/person", "name"),
            ("/site/open_auctions/open_auction", "initial"),
            ("/site/closed_auctions/closed_auction", "price"),
        ];
        let mut records = Vec::new();
        for (path, child) in kinds {
            let answer = session.answer(&format!("count({path})"), KAKERA_LIMIT)?;
            let count = answer.items.concat().parse()?;
            ensure!(count > 0, "the data has no {path}, so it is not XMark");
            records.push((path, child, count));
        }
        Ok(Records(records))
    }

    /// A path to any one record, and the name of its child.
    pub fn pick(&self, random: &mut Rng) -> (String, &'static str) {
        let mut index = random.usize(..self.0.iter().map(|kind| kind.2).sum::<usize>());
        for &(path, child, count) in &self.0 {
            if index < count {
                return (format!("{path}[{}]", index + 1), child);
            }
            index -= count;
        }
        unreachable!("the index is below the sum of the counts")
    }
}
