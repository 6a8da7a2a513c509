//! Whether a write can have changed an answer.

use kakera_guide::{Guide, Kind, PathId};
use kakera_plan::Format;

use crate::{footprint::Footprint, pattern::sorted};

/// How much of the nodes on a path an answer depends on. Each includes the one before.
#[derive(Clone, Copy)]
enum Extent {
    Own = 0,
    Text = 1,
    Subtree = 2,
}

const EXTENT_BITS: u32 = 2;

/// Paths, each with its [`Extent`] in the low bits.
#[derive(Debug, Clone)]
pub(crate) struct Reads(Box<[u32]>);

impl Reads {
    pub fn new(footprint: &Footprint, format: Format, guide: &Guide) -> Self {
        let Footprint { result, nodes, texts, .. } = footprint;
        let mark = |extent: Extent| move |&path: &PathId| path << EXTENT_BITS | extent as u32;
        let mut all: Vec<_> = nodes.iter().map(mark(Extent::Own)).collect();
        all.extend(texts.iter().map(mark(Extent::Text)));
        match format {
            Format::Xml => all.extend(result.iter().map(mark(Extent::Subtree))),
            Format::Text => all.extend(result.iter().map(mark(Extent::Text))),
            Format::Place => all.extend(namesakes(result, guide).iter().map(mark(Extent::Own))),
            Format::Count | Format::Nodes => {}
        }
        let all = sorted(all);
        let widest = all.chunk_by(|one, two| one >> EXTENT_BITS == two >> EXTENT_BITS);
        Self(widest.map(|same_path| same_path[same_path.len() - 1]).collect())
    }

    pub fn unchanged_since(&self, version: u64, stamps: &Stamps) -> bool {
        self.0.iter().all(|&read| {
            let stamp = stamps.0.get((read >> EXTENT_BITS) as usize);
            stamp.is_some_and(|stamp| stamp[read as usize % (1 << EXTENT_BITS)] <= version)
        })
    }

    pub fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}

/// What a location path depends on: the nodes that it counts, and the names that it tells apart.
fn namesakes(result: &[PathId], guide: &Guide) -> Vec<PathId> {
    let ancestors = result.iter().flat_map(|&path| guide.ancestors(path));
    let line = sorted(ancestors.chain(result.iter().copied()).collect());
    let name = |path: PathId| (guide.parent(path), guide.label(path).local);
    let names = sorted(line.iter().map(|&path| name(path)).collect());
    let children = line.iter().flat_map(|&path| guide.children(path));
    children.filter(|&child| names.binary_search(&name(child)).is_ok()).collect()
}

/// For each path and [`Extent`], a version since which nothing in it has changed.
#[derive(Default)]
pub(crate) struct Stamps(Vec<[u64; 3]>);

impl Stamps {
    /// `own` is by path. Paths whose last node was removed count too.
    pub fn new(own: &[u64], guide: &Guide) -> Self {
        let mut stamps: Vec<_> = own.iter().map(|&stamp| [stamp; 3]).collect();
        let mut texts = vec![0; own.len()];
        for path in (0..own.len()).rev() {
            if guide.kind(path as PathId) == Kind::Text {
                texts[path] = own[path];
            }
            stamps[path][Extent::Text as usize] = own[path].max(texts[path]);
            if let Some(parent) = guide.parent(path as PathId).map(|parent| parent as usize) {
                let below = stamps[path][Extent::Subtree as usize];
                let subtree = &mut stamps[parent][Extent::Subtree as usize];
                (*subtree, texts[parent]) = (below.max(*subtree), texts[parent].max(texts[path]));
            }
        }
        Self(stamps)
    }
}
