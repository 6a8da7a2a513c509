//! The semantic cache: what to keep, and what the kept answers can say about other queries.
//!
//! An [`Analysis`] binds a query to the DataGuide. The [`Store`] keeps [`Answer`]s under its key.
//! An answer made of whole elements also has a [`Region`], which says exactly which ones, and can
//! be parsed into a [`View`] that the evaluator reads like any stored data. [`route`] decides which
//! views answer a query. [`Counts`] are the semantic access counts (SAC).
//!
//! Nothing here waits, or talks to a node.

mod analysis;
mod answer;
mod climb;
mod footprint;
mod imply;
mod key;
mod pattern;
mod reads;
mod region;
mod route;
mod sac;
mod store;
#[cfg(test)]
mod tests;
mod view;

pub use crate::{
    analysis::Analysis,
    answer::{Answer, Ledger},
    key::Key,
    region::Region,
    route::{Candidate, Material, Route, Share, route},
    sac::{Counts, NodeId, Standing, node_ids},
    store::{Counters, Fill, Found, Job, Listed, Outcome, Settings, Store, Version},
    view::View,
};
