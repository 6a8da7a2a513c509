//! The normal form of a downward path. Every node on a DataGuide path has the same line of
//! ancestors, so the steps reduce to this: which paths the result is on, and for each, which
//! predicates must hold at which depth. `//person[age]/name` and `/site/*/person[age]/name` then
//! come out the same.

use std::sync::Arc;

use kakera_guide::{Guide, PathId, PathSet, ROOT};
use kakera_xpath::{
    Axis, Comparison, Expr, Function, NodeTest, Step, Type, conjuncts, is_positional,
};

use crate::{
    climb::{climb_all, climb_steps},
    imply,
    key::{self, Key, Trees},
};

/// Beyond these a query has no normal form, and gets exact hits only.
const MOST_STOPS: usize = 16;
const MOST_ATOMS: usize = 64;
const MOST_BRANCHES: usize = 1024;
const MOST_PARTIAL_MATCHES: usize = 256;

/// For each step that has predicates, the depth of its node.
type Depths = [u8; MOST_STOPS];

#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    /// How many of the path's steps it stands for. The others are its tail.
    pub length: usize,
    /// The levels that the tail, and the query around the path, read above its nodes.
    pub climb: u32,
    pub atoms: Vec<Arc<Atom>>,
    /// By path. A node is selected if it passes any branch of its path.
    pub branches: Vec<Branch>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Branch {
    pub path: PathId,
    depths: Depths,
}

/// A condition that depends on nothing but the node.
#[derive(Debug)]
pub(crate) struct Atom {
    pub step: usize,
    /// Its step's place among those that have predicates.
    stop: usize,
    /// One, unless it is positional. Then they are all up to the step's last positional one.
    pub predicates: Vec<Expr>,
    /// If it is positional, the siblings that count.
    pub among: Option<(Axis, NodeTest)>,
    pub climb: Option<u32>,
    id: Key,
}

impl Pattern {
    /// `need` is the levels that are read above the nodes which the whole path reaches.
    pub fn new(steps: &[Step], need: u32, guide: &Guide) -> Option<Self> {
        let (steps, tail) = steps.split_at(steps.iter().take_while(|step| is_plain(step)).count());
        let climb = climb_steps(tail, need)?;
        let stops: Vec<_> =
            steps.iter().enumerate().filter(|(_, step)| !step.predicates.is_empty()).collect();
        let predicates: usize = stops.iter().map(|(_, step)| step.predicates.len()).sum();
        if stops.len() > MOST_STOPS || predicates > MOST_ATOMS {
            return None;
        }
        let atoms: Vec<_> = (stops.iter().enumerate())
            .flat_map(|(stop, &(index, step))| atoms(step, index, stop))
            .collect();
        let reached = reach(steps, guide);
        let (mut branches, last) = (Vec::new(), &reached[steps.len()]);
        if atoms.len() > MOST_ATOMS || last.len() > MOST_BRANCHES {
            return None;
        }
        for path in last.paths() {
            let matches = match stops[..] {
                [] => vec![Depths::default()],
                _ => matches(steps, &reached, &line(path, guide), guide)?,
            };
            branches.extend(matches.into_iter().map(|depths| Branch { path, depths }));
        }
        let pattern = Self { length: steps.len(), climb, atoms, branches };
        (pattern.branches.len() <= MOST_BRANCHES).then_some(pattern)
    }

    /// Each atom in order, with the depth at which the branch tests it.
    pub fn conditions(&self, branch: &Branch) -> impl Iterator<Item = (u32, &Atom)> + Clone {
        self.atoms.iter().map(|atom| (u32::from(branch.depths[atom.stop]), &**atom))
    }

    /// The same for any way of writing the same selection that the normal form sees through.
    pub fn key(&self) -> Key {
        let describe = |branch: &Branch| {
            let conditions = self.conditions(branch).map(|(depth, atom)| (depth, atom.id));
            (branch.path, sorted(conditions.collect()))
        };
        Key::of(sorted(self.branches.iter().map(describe).collect()))
    }

    pub fn weight(&self) -> usize {
        let predicates = self.atoms.iter().flat_map(|atom| &atom.predicates).map(key::weight);
        size_of::<Self>()
            + size_of_val(&*self.branches)
            + self.atoms.len() * (size_of::<Atom>() + 32)
            + predicates.sum::<usize>()
    }
}

impl Atom {
    pub fn implies(&self, other: &Atom) -> bool {
        self.id == other.id
            || (self.plain().zip(other.plain()))
                .is_some_and(|(known, wanted)| imply::implies(known, wanted))
    }

    /// Its predicate, unless it is positional.
    pub fn plain(&self) -> Option<&Expr> {
        self.predicates.first().filter(|_| self.among.is_none())
    }

    pub fn is_range(&self) -> bool {
        self.plain().and_then(imply::comparison).is_some_and(|how| !how.is_equality())
    }

    /// What to file a region under, so that the queries that imply this atom find it: one of
    /// their [`Atom::probes`]. An `or` has none.
    pub fn anchor(&self) -> Option<u64> {
        match self.plain() {
            Some(Expr::Or(_)) => None,
            Some(predicate) if imply::comparison(predicate) != Some(Comparison::Equal) => {
                self.subject().or(Some(self.id.0[0]))
            }
            _ => Some(self.id.0[0]),
        }
    }

    /// Whether few other regions share its anchor.
    pub fn is_distinctive(&self) -> bool {
        self.anchor() == Some(self.id.0[0])
    }

    pub fn probes(&self) -> impl Iterator<Item = u64> {
        self.subject().into_iter().chain([self.id.0[0]])
    }

    fn subject(&self) -> Option<u64> {
        let step = imply::subject(self.plain()?)?;
        Some(Key::of((step.axis, &step.test)).0[0])
    }
}

/// Whether the step goes down, and what it keeps does not depend on where it came from.
fn is_plain(step: &Step) -> bool {
    match step.axis {
        Axis::Child | Axis::Attribute => true,
        Axis::Itself | Axis::Descendant | Axis::DescendantOrSelf => {
            !step.predicates.iter().any(is_positional)
        }
        _ => false,
    }
}

fn atoms(step: &Step, index: usize, stop: usize) -> Vec<Arc<Atom>> {
    let atom = |predicates: Vec<Expr>, among: Option<(Axis, NodeTest)>| {
        let (id, climb) = (Key::of((&among, Trees(&predicates))), climb_all(&predicates));
        Arc::new(Atom { step: index, stop, predicates, among, climb, id })
    };
    let counted = step.predicates.iter().rposition(is_positional).map_or(0, |last| last + 1);
    let (positional, rest) = step.predicates.split_at(counted);
    let first =
        (counted > 0).then(|| atom(positional.to_vec(), Some((step.axis, step.test.clone()))));
    // Alone in a predicate, a number would be a position.
    let alone = |conjunct: &Expr| match conjunct.value_type() {
        Type::Number => Expr::Call(Function::Boolean, vec![conjunct.clone()]),
        _ => conjunct.clone(),
    };
    first
        .into_iter()
        .chain(conjuncts(rest).into_iter().map(|it| atom(vec![alone(it)], None)))
        .collect()
}

/// The paths before the first step, and after each.
pub(crate) fn reach(steps: &[Step], guide: &Guide) -> Vec<PathSet> {
    let mut reached = vec![PathSet::one(ROOT)];
    for step in steps {
        reached.push(guide.step(&reached[reached.len() - 1], step.axis, &step.test));
    }
    reached
}

/// A path's ancestors and itself, by depth.
pub(crate) fn line(path: PathId, guide: &Guide) -> Vec<PathId> {
    let mut line: Vec<_> = [path].into_iter().chain(guide.ancestors(path)).collect();
    line.reverse();
    line
}

/// Every way for the steps to walk down the line to its end.
fn matches(
    steps: &[Step],
    reached: &[PathSet],
    line: &[PathId],
    guide: &Guide,
) -> Option<Vec<Depths>> {
    let end = u8::try_from(line.len() - 1).ok().filter(|&end| end < u8::MAX)?;
    let (mut states, mut next, mut stop) = (vec![(0, Depths::default())], Vec::new(), 0);
    for (step, reached) in steps.iter().zip(&reached[1..]) {
        for &(from, mut depths) in &states {
            let (first, last) = match step.axis {
                Axis::Itself => (from, from),
                Axis::DescendantOrSelf => (from, end),
                Axis::Descendant => (from + 1, end),
                _ => (from + 1, end.min(from + 1)),
            };
            for depth in first..=last {
                let path = line[usize::from(depth)];
                let descends = depth > from && step.axis == Axis::DescendantOrSelf;
                if reached.has(path) && (!descends || guide.kind(path).is_child()) {
                    if !step.predicates.is_empty() {
                        depths[stop] = depth;
                    }
                    next.push((depth, depths));
                }
            }
        }
        stop += usize::from(!step.predicates.is_empty());
        states.clear();
        next = std::mem::replace(&mut states, sorted(next));
        if states.len() > MOST_PARTIAL_MATCHES {
            return None;
        }
    }
    Some(states.into_iter().filter(|state| state.0 == end).map(|state| state.1).collect())
}

pub(crate) fn sorted<T: Ord>(mut all: Vec<T>) -> Vec<T> {
    all.sort_unstable();
    all.dedup();
    all
}
