//! Reshapes the entries to the way that they are used: the papers' Figure 16 and their δ.
//!
//! No two entries are compared. Each knows its homes, the paths that would have to be cached whole
//! to answer it, so one pass up the DataGuide finds all that a view contains.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use foldhash::HashMap;
use kakera_guide::{Guide, Kind, PathId};
use kakera_xpath::{Axis, Expr, NodeTest, Start, Step};

use super::{
    BYTES_PER_MISS, Fill, Store, Version,
    entry::{twin, worth},
    shelf::Shelf,
};
use crate::{Candidate, Key, Material, View, pattern::line};

const MOST_JOBS: usize = 4;
/// Fewer misses under a path than this say too little.
const LEAST_MISSES: f32 = 16.0;
/// Uses that make an entry hot.
const HOT: f32 = 3.0;

/// All the elements on a path are to be fetched, and their view given to [`Store::complete`].
pub struct Job {
    pub query: Expr,
    path: PathId,
    uses: f32,
    /// The wider view that it replaces.
    narrows: Option<Key>,
}

/// Sums over a path and all below it.
#[derive(Clone, Copy, Default)]
struct Load {
    asked: f32,
    missed: f32,
    /// Of the entries.
    weight: f32,
}

/// One collection's entries, arranged by path.
struct Survey<'a> {
    guide: &'a Guide,
    shelf: &'a Shelf,
    locality: f64,
    loads: HashMap<PathId, Load>,
    /// The entries that have all the elements on a path. A view goes before an answer.
    whole: HashMap<PathId, Key>,
}

impl Store {
    /// A pass visits every entry, so there are a few queries between two for each.
    pub fn is_due_for_reorganising(&self, is_idle: bool) -> bool {
        self.unorganised > 0 && (is_idle || self.unorganised >= (self.entries.len() / 2).max(200))
    }

    /// Drops duplicates if room is short, and says what to fetch.
    pub fn reorganise(&mut self, at: &Version<'_>) -> Vec<Job> {
        self.unorganised = 0;
        if !self.advance(at) {
            return Vec::new();
        }
        let survey = self.survey(at);
        let (mut jobs, mut duplicates) = (Vec::new(), Vec::new());
        if self.is_crowded() {
            jobs = self.narrowings(&survey);
            duplicates = self.duplicates(&survey, at.lineage, &jobs);
        }
        let mut merges = self.merges_by_misses(&survey);
        merges.extend(self.merges_of_siblings(&survey));
        for (path, uses) in merges {
            let overlaps =
                |job: &Job| survey.is_within(path, job.path) || survey.is_within(job.path, path);
            if survey.is_wanted(path) && !jobs.iter().any(overlaps) {
                jobs.push(Job { query: all_on(path, at.guide), path, uses, narrows: None });
            }
        }
        jobs.truncate(MOST_JOBS);
        self.counters.duplicates += duplicates.len() as u64;
        duplicates.into_iter().for_each(|key| self.remove(key));
        if let Some(shelf) = self.shelves.get_mut(&at.lineage) {
            shelf.tried.extend(jobs.iter().map(|job| job.path));
        }
        jobs
    }

    pub fn complete(&mut self, job: &Job, at: &Version<'_>, fill: Fill<'_>, view: Arc<View>) {
        let key = twin(fill.analysis.key(None));
        let Some(mut entry) = self.entry(fill, Material::View(view)) else { return };
        entry.uses = job.uses;
        entry.weigh();
        job.narrows.into_iter().for_each(|wider| self.remove(wider));
        // Its duplicates make room for it, so that others need not.
        let is_inside = |path| line(path, at.guide).contains(&job.path);
        if self.weight + entry.weight > self.room()
            && self.would_admit(worth(job.uses, 0.0, 1.0), entry.weight)
        {
            let inside = self.entries.iter().filter(|(_, other)| {
                other.lineage == at.lineage
                    && !other.homes.is_empty()
                    && other.born <= at.number
                    && other.homes.paths().all(is_inside)
            });
            let inside: Vec<_> = inside.map(|(key, _)| *key).collect();
            self.counters.duplicates += inside.len() as u64;
            inside.into_iter().for_each(|key| self.remove(key));
        }
        if self.admit(key, entry) {
            let Self { counters, .. } = self;
            *if job.narrows.is_some() { &mut counters.narrowed } else { &mut counters.merged } += 1;
        }
        for (&home, demand) in
            self.shelves.get_mut(&at.lineage).into_iter().flat_map(|it| &mut it.demand)
        {
            if at.guide.contains(home) && is_inside(home) {
                demand.missed = 0.0;
            }
        }
    }

    /// A large answer whose view is worth building while nothing else is going on, because there
    /// is room to spare and a query would otherwise wait for it.
    pub fn unparsed(&self, lineage: u64) -> Option<Candidate> {
        const LARGE: usize = 256 << 10;
        self.entries.iter().find_map(|(&key, entry)| {
            let region = entry.region.as_ref().filter(|_| entry.weight >= LARGE)?;
            let wanted = entry.lineage == lineage
                && !entry.is_view()
                && region.debt.load(Relaxed) == 0
                && !self.is_crowded()
                && self.weight + region.view_weight <= self.room() / 2
                && !self.entries.contains_key(&twin(key));
            wanted.then(|| Candidate {
                key,
                region: region.clone(),
                material: entry.material.clone(),
            })
        })
    }

    fn survey<'a>(&'a self, at: &Version<'a>) -> Survey<'a> {
        let (guide, shelf) = (at.guide, &self.shelves[&at.lineage]);
        let (mut own, mut whole) = (HashMap::<PathId, Load>::default(), HashMap::default());
        for (&home, demand) in &shelf.demand {
            own.insert(home, Load { asked: demand.asked, missed: demand.missed, weight: 0.0 });
        }
        for (&key, entry) in self.entries.iter().filter(|(_, entry)| entry.lineage == at.lineage) {
            for home in entry.homes.paths() {
                own.entry(home).or_default().weight +=
                    entry.weight as f32 / entry.homes.len() as f32;
            }
            for top in entry.whole_region().into_iter().flat_map(|region| region.tops.paths()) {
                let known = whole.entry(top).or_insert(key);
                if entry.is_view() {
                    *known = key;
                }
            }
        }
        let mut loads = HashMap::<PathId, Load>::default();
        for (home, load) in own {
            for path in guide.ancestors(home).chain([home]) {
                let sum = loads.entry(path).or_default();
                (sum.asked, sum.missed) = (sum.asked + load.asked, sum.missed + load.missed);
                sum.weight += load.weight;
            }
        }
        Survey { guide, shelf, locality: self.settings.locality, loads, whole }
    }

    /// Views whose use is nearly all in one part.
    fn narrowings(&self, survey: &Survey<'_>) -> Vec<Job> {
        let narrow = |(&top, &key): (&PathId, &Key)| {
            let entry = &self.entries[&key];
            let path =
                std::iter::successors(survey.local_child(top), |&path| survey.local_child(path))
                    .last()?;
            let worthwhile = entry.is_view()
                && entry.homes.len() == 1
                && !survey.shelf.tried.contains(&path)
                && survey.view_weight(path)? * 3 < entry.weight * 2;
            let uses = survey.load(path).asked;
            worthwhile.then(|| Job {
                query: all_on(path, survey.guide),
                path,
                uses,
                narrows: Some(key),
            })
        };
        survey.whole.iter().filter_map(narrow).collect()
    }

    /// Entries that a view contains, unless that view is about to be narrowed.
    fn duplicates(&self, survey: &Survey<'_>, lineage: u64, narrowings: &[Job]) -> Vec<Key> {
        let stays = |key: &Key| {
            self.entries[key].is_view() && narrowings.iter().all(|job| job.narrows != Some(*key))
        };
        let outermost = |home: PathId| {
            let line = line(home, survey.guide).into_iter();
            line.filter_map(|path| survey.whole.get(&path)).find(|key| stays(key)).copied()
        };
        let mut containers = HashMap::default();
        let mut container = |home| *containers.entry(home).or_insert_with(|| outermost(home));
        let mut duplicates = Vec::new();
        for (&key, entry) in self.entries.iter().filter(|(_, entry)| entry.lineage == lineage) {
            let first = entry.homes.first().and_then(|&home| container(home));
            if first.is_some_and(|other| other != key)
                && entry.homes.paths().all(|home| container(home) == first)
            {
                duplicates.push(key);
            }
        }
        duplicates
    }

    /// Paths under which many different queries miss, the most rewarding first.
    fn merges_by_misses(&self, survey: &Survey<'_>) -> Vec<(PathId, f32)> {
        let gain = |(&path, load): (&PathId, &Load)| {
            let weight = survey.view_weight(path).filter(|&weight| weight <= self.budget / 2)?;
            let growth = (weight as f32 - load.weight).max(weight as f32 / 4.0);
            let pays = load.missed >= LEAST_MISSES.max((weight / BYTES_PER_MISS) as f32)
                && self.would_admit(worth(load.missed, 0.0, 1.0) / 2.0, growth as usize)
                && self.would_admit(worth(load.asked, 0.0, 1.0), weight);
            pays.then_some((load.missed / growth, path, load.asked))
        };
        let mut gains: Vec<_> = survey.loads.iter().filter_map(gain).collect();
        gains.sort_unstable_by(|one, two| two.0.total_cmp(&one.0));
        gains.into_iter().map(|(_, path, uses)| (path, uses)).collect()
    }

    /// Parents that are mostly cached already, as several hot children.
    fn merges_of_siblings(&self, survey: &Survey<'_>) -> Vec<(PathId, f32)> {
        let bytes =
            |path: PathId| survey.shelf.standing.sizes.get(path as usize).map_or(0, |size| size.0);
        let mut families = HashMap::<PathId, (usize, u64)>::default();
        for (&top, key) in &survey.whole {
            let is_hot = self.entries[key].homes.len() == 1 && survey.load(top).asked >= HOT;
            if let Some(parent) = survey.guide.parent(top).filter(|_| is_hot) {
                let (children, cached) = families.entry(parent).or_default();
                (*children, *cached) = (*children + 1, *cached + bytes(top));
            }
        }
        let merge = |(parent, (children, cached)): (PathId, (usize, u64))| {
            let (weight, uses) = (survey.view_weight(parent)?, survey.load(parent).asked);
            let pays = children > 1
                && cached * 2 >= bytes(parent)
                && weight <= self.budget / 2
                && self.would_admit(worth(uses, 0.0, 1.0) / 2.0, weight);
            pays.then_some((parent, uses))
        };
        families.into_iter().filter_map(merge).collect()
    }
}

impl Survey<'_> {
    fn load(&self, path: PathId) -> Load {
        self.loads.get(&path).copied().unwrap_or_default()
    }

    /// `None` unless the path has elements.
    fn view_weight(&self, path: PathId) -> Option<usize> {
        let &(bytes, nodes, paths) = self.shelf.standing.sizes.get(path as usize)?;
        (self.guide.kind(path) == Kind::Element && nodes > 0)
            .then(|| View::weight_for(bytes, nodes, paths))
    }

    /// The child that has nearly all of a path's use, both by SAC and by the queries that a view
    /// of it would answer.
    fn local_child(&self, parent: PathId) -> Option<PathId> {
        self.guide.children(parent).find(|&child| {
            f64::from(self.load(child).asked) > self.locality * f64::from(self.load(parent).asked)
                && self.shelf.standing.is_local(parent, child, self.locality)
        })
    }

    /// Whether a view of the path is missing, and one of a child would not do.
    fn is_wanted(&self, path: PathId) -> bool {
        !self.shelf.tried.contains(&path)
            && self.local_child(path).is_none()
            && !line(path, self.guide).iter().any(|path| self.whole.contains_key(path))
    }

    fn is_within(&self, path: PathId, top: PathId) -> bool {
        line(path, self.guide).contains(&top)
    }
}

/// The query for every element on a path.
fn all_on(path: PathId, guide: &Guide) -> Expr {
    let step = |&path: &PathId| {
        let label = guide.label(path);
        let test = NodeTest::Name { uri: label.uri.into(), local: label.local.into() };
        Step { axis: Axis::Child, test, predicates: Vec::new() }
    };
    Expr::Path(Start::Root, line(path, guide)[1..].iter().map(step).collect())
}
