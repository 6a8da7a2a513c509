//! What the DataGuide says of a step: the paths on which its nodes can lie.
//!
//! It is worked out for one starting path at a time, when a node on that path first takes the step.
//! So planning costs nothing for the paths that a query never meets.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use foldhash::{HashMap, HashSet};
use kakera_guide::{FragmentId, Guide, Kind, PathId, ROOT};
use kakera_model::{Axis, NodeTest, Path, Step};

use super::{StoredTree, columns::FEW_PATHS, passes};

/// Bounds the memory of what is remembered, in paths.
const MOST_KNOWN: usize = 4 << 20;

pub(super) struct Targets {
    /// Tells it from the tree's other targets.
    pub number: u32,
    /// In order.
    pub paths: Vec<PathId>,
    pub fragments: Vec<FragmentId>,
    /// No target lies inside a node of this depth.
    pub deepest: u32,
    /// For many paths, all that pass the same node test. Steps from different paths then share one
    /// sorted list of a segment's nodes.
    pub superset: Option<Rc<Targets>>,
    /// Every node of the superset that lies inside the starting node is a target.
    is_all_inside: bool,
}

#[derive(Default)]
pub(super) struct Known {
    by_step: RefCell<HashMap<Path, HashMap<PathId, Rc<Targets>>>>,
    by_test: RefCell<HashMap<(NodeTest, bool), Rc<Targets>>>,
    subtrees: RefCell<HashMap<PathId, Rc<Targets>>>,
    made: Cell<u32>,
    weight: Cell<usize>,
}

impl Targets {
    /// Whether a path of the superset is one of these.
    #[inline]
    pub fn has_listed(&self, path: PathId) -> bool {
        self.superset.is_none() || self.is_all_inside || self.has(path)
    }

    #[inline]
    pub fn has(&self, path: PathId) -> bool {
        self.paths.binary_search(&path).is_ok()
    }
}

/// In order, the paths that downward steps reach from `from`.
pub fn paths_below(guide: &Guide, from: &[PathId], steps: &[Step]) -> Vec<PathId> {
    let mut paths = from.to_vec();
    for Step { axis, test } in steps {
        let children = paths.iter().flat_map(|&path| guide.children(path));
        paths = match axis {
            Axis::Child => children.filter(|&path| guide.kind(path).is_child()).collect(),
            Axis::Attribute => children.filter(|&path| !guide.kind(path).is_child()).collect(),
            Axis::Descendant => descendants(guide, &paths),
            Axis::DescendantOrSelf => [descendants(guide, &paths), paths].concat(),
            _ => paths,
        };
        paths.retain(|&path| passes(guide, path, test));
        paths.sort_unstable();
        paths.dedup();
    }
    paths
}

/// Each path below one of `tops`, once.
fn descendants(guide: &Guide, tops: &[PathId]) -> Vec<PathId> {
    let is_top: HashSet<PathId> = tops.iter().copied().collect();
    let (mut found, mut pending) = (Vec::new(), tops.to_vec());
    while let Some(path) = pending.pop() {
        for child in guide.children(path).filter(|&child| guide.kind(child).is_child()) {
            found.push(child);
            if !is_top.contains(&child) {
                pending.push(child);
            }
        }
    }
    found
}

impl StoredTree {
    /// The targets of a path, from the nodes on `from`. For a sibling axis `from` is their parent.
    #[inline]
    pub(super) fn targets(&self, from: PathId, path: &Path) -> Rc<Targets> {
        let known = self.targets.by_step.borrow();
        if let Some(targets) = known.get(path).and_then(|known| known.get(&from)) {
            return targets.clone();
        }
        drop(known);
        self.find_targets(from, path)
    }

    #[inline(never)]
    fn find_targets(&self, from: PathId, path: &Path) -> Rc<Targets> {
        let guide = self.guide();
        let (paths, is_all_inside) = match path.steps() {
            [Step { axis: Axis::FollowingSibling | Axis::PrecedingSibling, test }] => (
                paths_below(guide, &[from], &[Step { axis: Axis::Child, test: test.clone() }]),
                false,
            ),
            [Step { axis: Axis::Ancestor, test }] => {
                (guide.ancestors(from).filter(|&path| passes(guide, path, test)).collect(), false)
            }
            steps => {
                let is_plain = matches!(steps, [Step { axis: Axis::Descendant, .. }]);
                (paths_below(guide, &[from], steps), is_plain)
            }
        };
        let mut targets = self.new_targets(paths);
        // From the root there is nothing to share, and a superset would read more fragments.
        if let Some(last) = path.steps().last()
            && targets.paths.len() > FEW_PATHS
            && from != ROOT
            && !matches!(last.axis, Axis::SelfNode | Axis::DescendantOrSelf | Axis::Ancestor)
        {
            targets.superset = Some(self.passing(&last.test, last.axis == Axis::Attribute));
            targets.is_all_inside = is_all_inside;
        }
        let (targets, mut known) = (Rc::new(targets), self.targets.by_step.borrow_mut());
        known.entry(path.clone()).or_default().insert(from, targets.clone());
        targets
    }

    /// Every path that passes the test, among the attributes or among the children.
    pub(super) fn passing(&self, test: &NodeTest, is_attribute: bool) -> Rc<Targets> {
        let (guide, key) = (self.guide(), (test.clone(), is_attribute));
        if let Some(targets) = self.targets.by_test.borrow().get(&key) {
            return targets.clone();
        }
        let is_wanted = |&path: &PathId| {
            path != ROOT
                && (guide.kind(path) == Kind::Attribute) == is_attribute
                && passes(guide, path, test)
        };
        let targets = Rc::new(self.new_targets(guide.live().filter(is_wanted).collect()));
        self.targets.by_test.borrow_mut().insert(key, targets.clone());
        targets
    }

    /// The path and all below it, attributes included.
    pub(super) fn subtree(&self, top: PathId) -> Rc<Targets> {
        if let Some(targets) = self.targets.subtrees.borrow().get(&top) {
            return targets.clone();
        }
        let mut targets = self.new_targets(self.guide().preorder(top).collect());
        if top != ROOT && targets.paths.len() > FEW_PATHS {
            targets.superset = Some(self.subtree(ROOT));
            targets.is_all_inside = true;
        }
        let targets = Rc::new(targets);
        self.targets.subtrees.borrow_mut().insert(top, targets.clone());
        targets
    }

    pub(super) fn new_targets(&self, mut paths: Vec<PathId>) -> Targets {
        let (guide, Known { made, weight, .. }) = (self.guide(), &self.targets);
        if weight.replace(weight.get() + paths.len() + 32) > MOST_KNOWN {
            self.targets.by_step.borrow_mut().clear();
            self.targets.subtrees.borrow_mut().clear();
            weight.set(0);
        }
        paths.sort_unstable();
        let mut fragments = Vec::new();
        for &path in &paths {
            if !fragments.contains(&guide.fragment(path)) {
                fragments.push(guide.fragment(path));
            }
        }
        Targets {
            number: made.replace(made.get().wrapping_add(1)),
            deepest: paths.iter().map(|&path| guide.depth(path)).max().unwrap_or(0),
            superset: None,
            is_all_inside: false,
            fragments,
            paths,
        }
    }
}
