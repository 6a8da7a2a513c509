//! Chooses the nodes for a new collection or a move, and keeps data off those that are drained.
//!
//! A drain is stored in the node's record in the catalog. So every coordinator obeys it, it follows
//! the node to another address, and an empty node that takes over the address is free of it.

use futures::future::{join_all, try_join_all};
use tonic::{Code, Status};

use super::{GRACE, Known, Nodes, same_address, with_grace};
use crate::blocking;

impl Nodes {
    /// How many nodes may be given data, as far as is known.
    pub fn count(&self) -> usize {
        self.undrained().len()
    }

    /// As far as is known.
    pub fn is_drained(&self, id: u64) -> bool {
        self.drained.read().contains(&id)
    }

    /// Whether the node that is at an address, or was there last, is drained.
    pub fn is_drained_at(&self, url: &str) -> bool {
        self.ids_at(url).into_iter().any(|id| self.is_drained(id))
    }

    /// Learns of the drains that were made or undone through other coordinators.
    pub async fn read_drains(&self) -> Result<(), Status> {
        if self.catalog.is_shared() { self.read_records().await } else { Ok(()) }
    }

    /// Keeps new data off the nodes at these addresses from now on.
    pub async fn drain(&self, urls: &[String]) -> Result<(), Status> {
        for url in urls {
            self.set_drained(self.index_of(url)?, true).await?;
        }
        Ok(())
    }

    /// Lets the node at an address be given data again. Returns whether it was drained.
    pub async fn undrain(&self, url: &str) -> Result<bool, Status> {
        self.set_drained(self.index_of(url)?, false).await
    }

    /// The IDs at the first `count` addresses that are not drained, for a new collection.
    pub async fn first(&self, count: usize) -> Result<Vec<u64>, Status> {
        let mut indexes = self.usable(1).await?;
        indexes.truncate(count);
        self.distinct(indexes).await
    }

    /// The IDs at the addresses that answer and are not drained, for a new collection. Fails with
    /// fewer than `least`.
    pub async fn answering(&self, least: usize) -> Result<Vec<u64>, Status> {
        // A node that has been down for long is not one that is just starting.
        let probe = async |index: usize| {
            let is_there = |known: &&Known| known.url == self.addresses[index].url;
            let heard = self.known.read().values().filter(is_there).map(|known| known.heard).max();
            match heard.is_some_and(|heard| heard.elapsed() > GRACE) {
                true => (index, self.probe(index).await),
                false => (index, with_grace(|| self.probe(index)).await),
            }
        };
        let (mut found, mut failure) = (Vec::new(), None);
        for (index, answer) in join_all(self.usable(least).await?.into_iter().map(probe)).await {
            match answer {
                Ok(report) => found.push((index, report.node)),
                Err(status) if status.code() == Code::Unavailable => failure = Some(status),
                Err(status) => return Err(status),
            }
        }
        match failure {
            Some(status) if found.len() < least => Err(status),
            _ => self.without_repeats(found.into_iter().unzip()),
        }
    }

    /// The IDs at all addresses but those that are drained or `leaving`, which need not answer.
    pub async fn staying(&self, leaving: &[String], copies: usize) -> Result<Vec<u64>, Status> {
        let leaving: Vec<_> =
            leaving.iter().map(|url| self.index_of(url)).collect::<Result<_, _>>()?;
        let mut indexes = self.usable(copies).await?;
        indexes.retain(|index| !leaving.contains(index));
        if indexes.len() >= copies {
            return self.distinct(indexes).await;
        }
        let reason = match indexes.len() {
            0 => "draining every node leaves none for the data".to_owned(),
            _ => format!("draining leaves too few nodes for --replicas {copies}"),
        };
        Err(Status::invalid_argument(reason + &self.advice()))
    }

    /// The addresses that are not drained. Fails with fewer than `least`.
    async fn usable(&self, least: usize) -> Result<Vec<usize>, Status> {
        self.read_drains().await?;
        // One may have moved, or have given its address to another node.
        let drained = self.drained.read().clone();
        self.locate(drained.into_iter()).await;
        let indexes = self.undrained();
        if indexes.len() < least {
            let reason = "too few nodes are left for the data".to_owned();
            return Err(Status::failed_precondition(reason + &self.advice()));
        }
        Ok(indexes)
    }

    fn undrained(&self) -> Vec<usize> {
        self.addresses().filter(|&index| !self.is_drained_at(&self.addresses[index].url)).collect()
    }

    /// The end of a message, which names the drained nodes if there are any.
    fn advice(&self) -> String {
        let urls = self.addresses.iter().map(|address| address.url.as_str());
        match urls.filter(|url| self.is_drained_at(url)).collect::<Vec<_>>().join(", ") {
            urls if urls.is_empty() => urls,
            urls => format!("; `kakera undrain` undoes the earlier drain of {urls}"),
        }
    }

    /// Returns whether the node was drained before. It need not answer.
    async fn set_drained(&self, index: usize, is_drained: bool) -> Result<bool, Status> {
        self.read_drains().await?;
        let _ = self.probe(index).await;
        let url = &self.addresses[index].url;
        let (was_drained, ids) = (self.is_drained_at(url), self.ids_at(url));
        let catalog = self.catalog.clone();
        blocking(move || ids.into_iter().try_for_each(|id| catalog.set_drained(id, is_drained)))
            .await?;
        self.read_records().await.map(|()| was_drained)
    }

    async fn read_records(&self) -> Result<(), Status> {
        let catalog = self.catalog.clone();
        blocking(move || catalog.nodes()).await.map(|records| self.learn(records))
    }

    /// The node that answers at an address, or else all that were last heard there.
    fn ids_at(&self, url: &str) -> Vec<u64> {
        let known = self.known.read();
        let there = || known.iter().filter(|(_, known)| known.url == url);
        match there().find(|(_, known)| known.address.is_some()) {
            Some((&id, _)) => vec![id],
            None => there().map(|(&id, _)| id).collect(),
        }
    }

    fn index_of(&self, url: &str) -> Result<usize, Status> {
        let index = self.addresses.iter().position(|address| same_address(&address.url, url));
        index.ok_or_else(|| {
            let urls: Vec<_> = self.addresses.iter().map(|each| each.url.as_str()).collect();
            Status::invalid_argument(format!(
                "{url:?} is not a fragment node of this coordinator, which has: {}",
                urls.join(", ")
            ))
        })
    }

    async fn distinct(&self, indexes: Vec<usize>) -> Result<Vec<u64>, Status> {
        let ids = indexes.iter().map(|&index| with_grace(move || self.identify(index)));
        let ids = try_join_all(ids).await?.iter().map(|report| report.node).collect();
        self.without_repeats((indexes, ids))
    }

    fn without_repeats(&self, (indexes, ids): (Vec<usize>, Vec<u64>)) -> Result<Vec<u64>, Status> {
        for (index, id) in ids.iter().enumerate() {
            if let Some(earlier) = ids[..index].iter().position(|other| other == id) {
                return Err(Status::failed_precondition(format!(
                    "{} and {} are the same fragment node, or copies of one data directory",
                    self.addresses[indexes[earlier]].url, self.addresses[indexes[index]].url
                )));
            }
        }
        Ok(ids)
    }
}
