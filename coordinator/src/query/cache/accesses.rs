//! Semantic access counts. A query only leaves a note; the counts are brought up to date in the
//! background, and before anyone reads them.

use std::{mem, sync::Arc};

use foldhash::HashMap;
use kakera_cache::{Counts, NodeId, Standing};
use kakera_xpath::Expr;
use tonic::{Code, Status};

use super::{Cache, version};
use crate::{Shared, blocking, catalog::Snapshot};

const TOPIC: &str = "sac";
/// The keeper is called for every so many notes.
const BATCH: u64 = 200;
/// If the keeper falls this far behind, new queries go uncounted.
const MOST_PENDING_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Pending {
    /// By lineage: the collection's name, and its accesses by the address of their query.
    collections: HashMap<u64, (String, HashMap<usize, Access>)>,
    bytes: usize,
    pub notes: u64,
    /// Whether the keeper waits for the next note.
    pub is_awaited: bool,
}

struct Access {
    query: Arc<Expr>,
    times: u64,
    /// The total of result nodes, if it is known.
    items: Option<u64>,
    nodes: Option<Arc<[NodeId]>>,
}

/// By lineage.
pub(super) type Books = HashMap<u64, Book>;

pub(super) struct Book {
    name: String,
    counts: Counts,
    /// The note that `counts` started from, and what has been credited here since.
    stored: Option<Vec<u8>>,
    news: Option<Counts>,
}

impl Book {
    /// Takes in what other coordinators have saved.
    fn follow(&mut self, stored: Option<&[u8]>) {
        if stored != self.stored.as_deref() {
            (self.counts, self.stored) =
                (Counts::decode(stored.unwrap_or_default()), stored.map(Vec::from));
            self.news.iter().for_each(|news| self.counts.add(news));
        }
    }
}

impl Cache {
    /// `weight` is the query's size in memory.
    pub fn note(
        &self,
        snapshot: &Snapshot,
        query: &Arc<Expr>,
        weight: usize,
        items: Option<u64>,
        nodes: &Option<Arc<[NodeId]>>,
    ) {
        let pending = &mut *self.pending.lock();
        let new = || (snapshot.name.clone(), HashMap::default());
        let (_, accesses) = pending.collections.entry(snapshot.lineage).or_insert_with(new);
        if let Some(access) = accesses.get_mut(&Arc::as_ptr(query).addr()) {
            access.times += 1;
            access.items = access.items.zip(items).map(|(before, more)| before + more);
        } else if pending.bytes < MOST_PENDING_BYTES {
            let access = Access { query: query.clone(), times: 1, items, nodes: nodes.clone() };
            accesses.insert(Arc::as_ptr(query).addr(), access);
            pending.bytes += weight;
        }
        pending.notes += 1;
        if mem::take(&mut pending.is_awaited) || pending.notes.is_multiple_of(BATCH) {
            self.activity.notify_one();
        }
    }
}

/// A collection's counts, with every query that was answered so far.
pub(crate) async fn standing(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
) -> Result<Standing, Status> {
    let (shared, snapshot) = (shared.clone(), snapshot.clone());
    blocking(move || {
        settle(&shared);
        let mut books = shared.cache.books.lock();
        let book = open(&mut books, &shared, &snapshot)?;
        if shared.catalog.is_shared() {
            book.follow(shared.catalog.note(&snapshot.name, TOPIC)?.as_deref());
        }
        Ok(book.counts.standing(snapshot.layout.guide()))
    })
    .await
}

/// Credits the pending accesses. Blocks.
pub(super) fn settle(shared: &Shared) {
    let mut books = shared.cache.books.lock();
    let collections = {
        let mut pending = shared.cache.pending.lock();
        pending.bytes = 0;
        mem::take(&mut pending.collections)
    };
    for (lineage, (name, accesses)) in collections {
        let Ok(Some(snapshot)) = current(shared, &name, lineage) else { continue };
        let Ok(book) = open(&mut books, shared, &snapshot) else { continue };
        let guide = snapshot.layout.guide();
        for Access { query, times, items, nodes } in accesses.into_values() {
            let (nodes, news) =
                (nodes.as_deref().unwrap_or_default(), book.news.get_or_insert_default());
            book.counts.credit(&query, guide, times, items, nodes);
            if shared.catalog.is_shared() {
                news.credit(&query, guide, times, items, nodes);
            }
        }
        if shared.cache.is_on() {
            let standing = Arc::new(book.counts.standing(guide));
            shared.cache.store().set_standing(&version(&snapshot), standing);
        }
    }
}

/// Stores the counts that have changed, and forgets those of dropped collections. Blocks.
pub(super) fn save(shared: &Shared) {
    shared.cache.books.lock().retain(|&lineage, book| {
        if book.news.is_some() {
            let mut note = None;
            let saved = shared.catalog.change_note(&book.name.clone(), lineage, TOPIC, |stored| {
                if shared.catalog.is_shared() {
                    book.follow(stored);
                }
                note = Some(book.counts.encode());
                note.clone()
            });
            match saved {
                Ok(()) => (book.stored, book.news) = (note, None),
                Err(status) => {
                    tracing::warn!(cause = status.message(), "the access counts are not saved");
                }
            }
        }
        !matches!(current(shared, &book.name, lineage), Ok(None))
    });
}

/// `None` if the collection was dropped, even if another now has its name.
pub(super) fn current(
    shared: &Shared,
    name: &str,
    lineage: u64,
) -> Result<Option<Arc<Snapshot>>, Status> {
    match shared.catalog.snapshot(name) {
        Err(status) if status.code() == Code::NotFound => Ok(None),
        other => other.map(|snapshot| Some(snapshot).filter(|it| it.lineage == lineage)),
    }
}

fn open<'a>(
    books: &'a mut Books,
    shared: &Shared,
    snapshot: &Snapshot,
) -> Result<&'a mut Book, Status> {
    use std::collections::hash_map::Entry;
    Ok(match books.entry(snapshot.lineage) {
        Entry::Occupied(entry) => entry.into_mut(),
        Entry::Vacant(entry) => {
            let stored = shared.catalog.note(&snapshot.name, TOPIC)?;
            let counts = Counts::decode(stored.as_deref().unwrap_or_default());
            entry.insert(Book { name: snapshot.name.clone(), counts, stored, news: None })
        }
    })
}
