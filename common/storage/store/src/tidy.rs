//! Moves values into new packs: out of the journal, out of packs that are largely deleted, and
//! out of small ones.
//!
//! It runs in the call that gave it cause, after that call's own change is safe, and holds up no
//! other. Nothing depends on it, so a failure only puts it off.

use std::{
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use crate::{
    Error, Log, Role, Room, Store,
    edit::{Edit, weight},
    pack::{LEGACY, unless_damaged},
    state::{Listed, Place, State},
};

const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);
/// sled's file is a whole number of these.
const FILE_UNIT: u64 = 1 << 20;
/// Small packs are merged with their like, so that a value is copied only a few times on its way
/// to a large one. Each class has the fraction of a full pack that its members stay under, and
/// how many of them make a merge.
const CLASSES: [(u64, usize); 3] = [(64, 4), (16, 4), (4, 8)];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Open,
    Write,
    Delete,
    Close,
}

/// Entries that are to make one pack.
type Job = Vec<(Vec<u8>, Place)>;

/// A deletion that takes a good part of a pack at once is a drop, whose space is expected back.
pub(crate) fn note_deletions(state: &State, edit: &Edit) {
    for deletion in &edit.deletions {
        if let Some(Listed { pack, .. }) = state.packs.get(&deletion.pack)
            && deletion.weight >= (pack.record.weight / 10).max(FILE_UNIT)
        {
            pack.is_due.store(true, Relaxed);
        }
    }
}

impl Store {
    pub(crate) fn tidy(&self, occasion: Occasion) {
        let tidying = match occasion {
            Occasion::Write => self.tidying.try_lock(),
            _ => Some(self.tidying.lock()),
        };
        let Some(mut resume) = tidying else { return };
        if occasion == Occasion::Write && resume.is_some_and(|time| Instant::now() < time) {
            return;
        }
        if let Err(error) = self.try_tidy(occasion) {
            *resume = Some(Instant::now() + PAUSE_AFTER_FAILURE);
            if !error.is_full() {
                tracing::warn!(%error, "cannot tidy the store");
            }
        }
    }

    fn try_tidy(&self, occasion: Occasion) -> Result<(), Error> {
        match &mut *self.log.lock() {
            Log::Journal(journal) if journal.is_stale() => self.restart(journal)?,
            Log::Nowhere if occasion == Occasion::Close => return Ok(()),
            Log::Refused => return Ok(()),
            _ => {}
        }
        loop {
            self.empty_journal(occasion)?;
            let job = self.next_job(occasion)?;
            // A write pays for one job, and leaves any others to the next.
            if job.is_empty() || self.run(job).map(|()| occasion == Occasion::Write)? {
                return Ok(());
            }
        }
    }

    /// Starts the journal afresh if it is long, and moves its values out unless they are few.
    fn empty_journal(&self, occasion: Occasion) -> Result<(), Error> {
        let log = self.log.lock();
        let held = self.state.read().recent_weight;
        let (bytes, appended) = match &*log {
            Log::Journal(journal) => (journal.bytes(), journal.appended_bytes()),
            _ => (held, held),
        };
        drop(log);
        let is_long = appended >= self.sizes.journal.max(bytes - appended);
        let is_mostly_dead = occasion == Occasion::Delete && bytes > FILE_UNIT + 4 * held;
        // At rest, all of a node's blocks are in sled.
        let is_last = occasion == Occasion::Close && self.directory.role == Role::Node;
        if !(is_long || is_mostly_dead || is_last) {
            return Ok(());
        }
        let least = if is_last { 1 } else { self.sizes.journal / 4 };
        let job = if is_long || is_last { self.journal_job(least)? } else { Job::new() };
        if job.is_empty() && !is_long && !is_mostly_dead {
            return Ok(());
        }
        self.run(job)?;
        match &mut *self.log.lock() {
            Log::Journal(journal) => self.restart(journal),
            _ => Ok(()),
        }
    }

    /// The journal's values and the smallest packs, if the values weigh at least `least`.
    fn journal_job(&self, least: u64) -> Result<Job, Error> {
        let state = self.state.read();
        let movable = state.recent.iter().filter(|(key, _)| !key.starts_with(self.vital));
        let total: u64 = movable.clone().map(|(key, value)| weight(key, value.len())).sum();
        if total < least {
            return Ok(Job::new());
        }
        let room = self.room().checked_sub(total);
        let room = room.ok_or_else(|| self.no_room())?;
        let smallest = self.candidates(&state).filter(|listed| self.class(listed) == Some(0));
        let mut job = entries(self.fitting(smallest.collect(), room))?;
        job.extend(movable.map(|(key, value)| (key.clone(), Place::Journal(value.clone()))));
        Ok(job)
    }

    /// Empty if there is nothing to do, or no room to do it in.
    fn next_job(&self, occasion: Occasion) -> Result<Job, Error> {
        let state = self.state.read();
        if matches!(occasion, Occasion::Open | Occasion::Delete)
            && let Some(legacy) = state.packs.get(&LEGACY)
            && !legacy.pack.is_stuck.load(Relaxed)
            // Its file goes only with its last entry, so moving a part would waste room.
            && legacy.live_weight() <= self.room()
        {
            return first_entries(legacy, self.sizes.pack);
        }
        if matches!(occasion, Occasion::Open | Occasion::Close) {
            return Ok(Job::new());
        }
        let wasteful: Vec<_> = self.candidates(&state).filter(|it| self.is_wasteful(it)).collect();
        let crowds = CLASSES.iter().enumerate().filter_map(|(class, &(_, enough))| {
            let members = self.candidates(&state).filter(|it| self.class(it) == Some(class));
            Some(members.collect::<Vec<_>>()).filter(|members| members.len() >= enough)
        });
        let groups = [(wasteful, 1)].into_iter().chain(crowds.map(|crowd| (crowd, 2)));
        let mut chosen =
            groups.filter(|(group, _)| !group.is_empty()).filter_map(|(group, least)| {
                Some(self.fitting(group, self.room())).filter(|fitting| fitting.len() >= least)
            });
        entries(chosen.next().unwrap_or_default())
    }

    fn candidates<'a>(&self, state: &'a State) -> impl Iterator<Item = &'a Listed> + use<'a> {
        let listed = state.packs.values();
        listed.filter(|it| it.pack.record.id != LEGACY && !it.pack.is_stuck.load(Relaxed))
    }

    fn is_wasteful(&self, listed: &Listed) -> bool {
        let worthwhile = (listed.pack.record.weight / 3).max(self.sizes.pack / 256);
        listed.dead_weight >= worthwhile || listed.pack.is_due.load(Relaxed)
    }

    fn class(&self, listed: &Listed) -> Option<usize> {
        CLASSES.iter().position(|(fraction, _)| listed.live_weight() < self.sizes.pack / fraction)
    }

    /// As many as make one pack and fit in `room`, the cheapest first, and then in key order.
    fn fitting<'a>(&self, mut packs: Vec<&'a Listed>, room: u64) -> Vec<&'a Listed> {
        packs.sort_by_key(|listed| listed.live_weight());
        let mut total = 0;
        packs.retain(|listed| {
            let is_first = total == 0;
            total += listed.live_weight();
            total <= room && (is_first || total <= self.sizes.pack)
        });
        packs.sort_by_key(|listed| listed.heads);
        packs
    }

    /// The weight of values that the disk has room for.
    fn room(&self) -> u64 {
        let available = fs2::available_space(&self.directory.path).unwrap_or(u64::MAX);
        (available / u64::from(self.packs.copies)).saturating_sub(2 * FILE_UNIT) / 8 * 7
    }

    fn no_room(&self) -> Error {
        Error::io(&self.directory.path, std::io::ErrorKind::StorageFull.into())
    }

    /// Copies entries to a new pack. One that cannot be read stays where it is.
    fn run(&self, job: Job) -> Result<(), Error> {
        let (mut load, mut moved) = (self.load(), Job::new());
        for (key, place) in job {
            if let Some(value) = unless_damaged(place.read())? {
                load.add(&key, &value)?;
                moved.push((key, place));
            } else if let Place::Pack { pack, .. } = place {
                pack.is_stuck.store(true, Relaxed);
            }
        }
        if moved.is_empty() {
            return Ok(());
        }
        let pack = load.seal()?;
        let (id, index) = (pack.record.id, pack.index()?);
        self.change(Some(pack), Room::Reserve, || {
            let (state, mut edit) = (self.state.read(), Edit::default());
            let mut is_live = vec![false; index.all().len()];
            for (key, place) in &moved {
                is_live[index.rank(key) as usize] |= vacate(&state, key, place, &mut edit);
            }
            // These were replaced or deleted while they were being copied.
            let outdated = index.all().filter(|&rank| !is_live[rank as usize]);
            outdated.for_each(|rank| edit.delete(id, rank, index.weight(rank)));
            Ok(edit)
        })
    }
}

/// Deletes an entry from its place, and returns false if it is no longer there.
fn vacate(state: &State, key: &[u8], place: &Place, edit: &mut Edit) -> bool {
    match place {
        Place::Journal(value) if state.recent.get(key) == Some(value) => {
            edit.removals.push(key.to_vec());
        }
        Place::Pack { pack, index, rank }
            if state.packs.get(&pack.record.id).is_some_and(|it| it.is_live(*rank)) =>
        {
            edit.delete(pack.record.id, *rank, index.weight(*rank));
        }
        _ => return false,
    }
    true
}

fn entries(packs: Vec<&Listed>) -> Result<Job, Error> {
    let mut job = Job::new();
    for listed in packs {
        job.extend(first_entries(listed, u64::MAX)?);
    }
    Ok(job)
}

/// A pack's live entries, until they weigh `most`.
fn first_entries(listed: &Listed, most: u64) -> Result<Job, Error> {
    let index = unless_damaged(listed.pack.index())?.unwrap_or_default();
    let (mut job, mut total) = (Job::new(), 0);
    for rank in index.all().filter(|&rank| listed.is_live(rank)) {
        if total >= most {
            break;
        }
        total += index.weight(rank);
        job.push((index.key(rank).to_vec(), listed.place(&index, rank)));
    }
    listed.pack.is_stuck.fetch_or(job.is_empty(), Relaxed);
    Ok(job)
}
