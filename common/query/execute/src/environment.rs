//! What a query runs against, and where its answer goes.

use std::{collections::BTreeMap, sync::Arc};

use kakera_functions::Resource;
use kakera_model::{Atomic, Flow, Item, Node, Receiver, Result, Sequence};

use crate::{SpillFolder, exchange::Collections};

/// Everything outside the program that its answer can depend on.
#[derive(Clone)]
pub struct Environment<'a> {
    pub database: &'a dyn Database,
    /// The values of external variables, by their names as written after the `$`. A value is cast if
    /// its variable is declared with another atomic type.
    pub variables: &'a BTreeMap<String, Atomic>,
    /// What the client sent with the query, by URI.
    pub resources: &'a BTreeMap<String, Resource>,
    /// What `current-dateTime()` gives.
    pub now: Atomic,
    /// The seed of a `random-number-generator()` that is given none.
    pub seed: u64,
    /// With no folder, a sort, a grouping or a join that outgrows its memory fails.
    pub spill: Option<Arc<SpillFolder>>,
}

/// The stored documents. The same request must always give the same nodes.
pub trait Database {
    /// The documents that are the main module's context, in document order.
    fn context(&self) -> Result<Sequence>;

    /// The document that `doc(name)` means, if there is one.
    fn document(&self, name: &str) -> Result<Option<Node>>;

    /// The documents that `collection(name)` means, in document order, if there is such a
    /// collection.
    fn collection(&self, name: Option<&str>) -> Result<Option<Sequence>>;

    /// The same documents as stored collections, whose scans can run range by range.
    fn collections(&self) -> Option<&Collections> {
        None
    }
}

/// Takes the items of an answer, and says after each whether it wants another.
pub trait Output {
    fn item(&mut self, item: &Item) -> Result<Flow>;

    /// Offers the next item, a new element, as events, so that it need not be held. An output that
    /// takes the offer calls `build` once. One that declines gives `None`, and gets the node.
    fn element(
        &mut self,
        _build: &mut dyn FnMut(&mut dyn Receiver) -> Result<()>,
    ) -> Result<Option<Flow>> {
        Ok(None)
    }
}
