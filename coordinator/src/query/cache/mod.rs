//! The cache of results that all clients and collections share. [`kakera_cache`] decides; this is
//! its lock, its background work and its service.

mod accesses;
mod keeper;
mod service;

use std::sync::Arc;

use kakera_cache::{Analysis, Candidate, Ledger, Material, Settings, Store, Version, View};
use kakera_plan::{Format, Notation};
use kakera_xpath::Expr;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use self::accesses::{Books, Pending};
pub(crate) use self::{
    accesses::standing,
    keeper::{Keeper, tend},
    service::{SERVICES, add_to},
};
use crate::catalog::Snapshot;

pub(crate) struct Cache {
    settings: Settings,
    store: Mutex<Store>,
    pub ledger: Ledger,
    pending: Mutex<Pending>,
    /// Locked for long, and never by a query.
    books: Mutex<Books>,
    /// Tells the keeper that queries have come.
    activity: Notify,
}

impl Cache {
    pub fn new(settings: Settings) -> Self {
        let ledger = Ledger::default();
        Self {
            settings,
            store: Mutex::new(Store::new(settings, ledger.clone())),
            ledger,
            pending: Mutex::default(),
            books: Mutex::default(),
            activity: Notify::new(),
        }
    }

    pub fn is_on(&self) -> bool {
        self.settings.capacity > 0
    }

    pub fn store(&self) -> MutexGuard<'_, Store> {
        self.store.lock()
    }

    /// A candidate's view, which is kept if it is worth its room. Blocks while it is built.
    pub fn build_view(&self, candidate: &Candidate, snapshot: &Snapshot) -> Option<Arc<View>> {
        let answer = match &candidate.material {
            Material::View(view) => return Some(view.clone()),
            Material::Answer(answer) => answer,
        };
        let _span = tracing::info_span!("view").entered();
        let view = View::of(&candidate.region, answer, snapshot.layout.guide(), &self.ledger);
        self.store().offer_view(candidate, view.clone());
        view
    }
}

pub(crate) fn version(snapshot: &Snapshot) -> Version<'_> {
    Version {
        name: &snapshot.name,
        lineage: snapshot.lineage,
        number: snapshot.version,
        guide: snapshot.layout.guide(),
        stamps: &snapshot.stamps,
    }
}

/// `document` is empty if the query asks them all.
pub(crate) fn analyse(
    query: Arc<Expr>,
    snapshot: &Snapshot,
    format: Format,
    document: &str,
    notation: &Notation,
) -> Option<Analysis> {
    let (guide, context) = (snapshot.layout.guide(), (snapshot.lineage, document, notation));
    Analysis::new(query, guide, format, context, !document.is_empty())
}
