//! Answerability: which regions answer a query, what to ask of each, and what is left for the
//! nodes.
//!
//! A region answers a branch of the query if the branch implies the region's conditions, so that
//! no node is missing, and if each of the branch's predicates either follows from those conditions
//! or reads only what is inside the region's elements.

use std::sync::Arc;

use kakera_block::Layout;
use kakera_guide::{Guide, PathId, PathSet};
use kakera_plan::Format;
use kakera_xpath::{Expr, Function, Start, Step};

use crate::{
    Analysis, Answer, Key, Region, View,
    climb::map_paths,
    pattern::{Atom, Branch, Pattern, line, reach},
};

const MOST_SHARES: usize = 12;
/// Merging costs more than a smaller part of the bytes than one in this many saves.
const LEAST_PART: u64 = 64;

/// An entry that may help.
#[derive(Clone)]
pub struct Candidate {
    pub(crate) key: Key,
    pub region: Arc<Region>,
    pub material: Material,
}

#[derive(Clone)]
pub enum Material {
    Answer(Arc<Answer>),
    View(Arc<View>),
}

pub struct Route {
    pub shares: Vec<Share>,
    /// What the nodes are asked, and on which paths. Absent if one share is the whole answer;
    /// on no path if several are.
    pub remainder: Option<(Expr, PathSet)>,
}

/// A query for one view.
pub struct Share {
    pub candidate: Candidate,
    pub query: Expr,
    /// The collection's paths on which its result counts, unless it counts on all.
    pub only: Option<PathSet>,
}

impl Route {
    pub fn needs_nodes(&self) -> bool {
        self.remainder.as_ref().is_some_and(|(_, paths)| !paths.is_empty())
    }
}

/// The first of the candidates that will do is taken.
pub fn route(analysis: &Analysis, candidates: &[Candidate], layout: &Layout) -> Option<Route> {
    let guide = layout.guide();
    for candidate in candidates {
        if let Some(query) = whole(analysis, &candidate.region, guide) {
            let share = Share { candidate: candidate.clone(), query, only: None };
            return Some(Route { shares: vec![share], remainder: None });
        }
    }
    if !(analysis.is_plain && matches!(analysis.format, Format::Xml | Format::Text)) {
        return None;
    }
    let mergeable: Vec<_> =
        candidates.iter().filter(|candidate| candidate.region.can_be_merged(layout)).collect();
    by_paths(analysis, &mergeable, guide)
        .or_else(|| mergeable.iter().find_map(|it| by_predicates(analysis, it, guide)))
}

fn whole(analysis: &Analysis, region: &Region, guide: &Guide) -> Option<Expr> {
    let fits = |pattern: &Pattern| -> Option<Vec<Fit>> {
        let fit = |branch| Fit::of(pattern, branch, region, guide).filter(|fit| fit.is_complete);
        pattern.branches.iter().map(fit).collect()
    };
    let fits: Option<Vec<_>> = analysis.patterns.iter().map(fits).collect();
    rewrite(analysis, &fits?)
}

/// Each region takes all the results under some of its tops, and the nodes take the other paths.
/// No two share an element, so its order ID is enough to merge by.
fn by_paths(analysis: &Analysis, candidates: &[&Candidate], guide: &Guide) -> Option<Route> {
    let (mut shares, mut left) = (Vec::new(), analysis.result.clone());
    for &candidate in candidates {
        let region = &*candidate.region;
        let (mut fits, mut spoiled) = (Vec::new(), Vec::new());
        for pattern in &analysis.patterns {
            let mut own = Vec::new();
            for branch in &pattern.branches {
                let Some(top) = region.top_of(branch.path, guide) else { continue };
                match Fit::of(pattern, branch, region, guide) {
                    Some(fit) if fit.is_complete && left.has(branch.path) => own.push(fit),
                    _ => spoiled.push(top),
                }
            }
            fits.push(own);
        }
        let spoiled: PathSet = spoiled.into_iter().collect();
        fits.iter_mut().for_each(|own| own.retain(|fit| !spoiled.has(fit.top)));
        let only: PathSet = fits.iter().flatten().map(|fit| fit.path).collect();
        if !only.is_empty()
            && shares.len() < MOST_SHARES
            && let Some(query) = rewrite(analysis, &fits)
        {
            left = left.filter(|path| !only.has(path));
            shares.push(Share { candidate: candidate.clone(), query, only: Some(only) });
        }
    }
    let bytes = |paths: &PathSet| guide.bytes(&guide.subtrees(paths));
    let cached = analysis.result.filter(|path| !left.has(path));
    (!shares.is_empty() && bytes(&cached) * LEAST_PART >= bytes(&analysis.result))
        .then(|| Route { shares, remainder: Some(((*analysis.query).clone(), left)) })
}

/// The region has some of the elements that the query goes through, as `a[x > 4]` has of
/// `a[x > 3]/b`. The nodes are asked for the others: `a[x > 3][not(x > 4)]/b`.
fn by_predicates(analysis: &Analysis, candidate: &Candidate, guide: &Guide) -> Option<Route> {
    let region = &*candidate.region;
    let ([pattern], Expr::Path(start, steps), &[top]) =
        (&analysis.patterns[..], &*analysis.query, &region.tops[..])
    else {
        return None;
    };
    let ([conditions], depth) = (&region.alternatives(top)[..], guide.depth(top)) else {
        return None;
    };
    let (own, above): (Vec<_>, Vec<_>) = conditions.iter().partition(|it| it.0 == depth);
    let mut fits = Vec::new();
    for branch in &pattern.branches {
        let (fit, asked) = (Fit::of(pattern, branch, region, guide)?, pattern.conditions(branch));
        let is_inside =
            |(index, (at, _)): (usize, (u32, _))| at > depth || fit.implied >> index & 1 == 1;
        let widens = |&(_, atom): &(u32, &Atom)| {
            let related = |(at, other): (u32, &Atom)| at == depth && atom.implies(other);
            follows((depth, atom), asked.clone()) || atom.is_range() && asked.clone().any(related)
        };
        let fits_well = asked.clone().enumerate().all(is_inside)
            && above.iter().all(|&condition| follows(condition, asked.clone()))
            && (region.is_broad || own.iter().all(widens));
        fits.push(Some(fit).filter(|_| fits_well)?);
    }
    let cached: Option<Vec<_>> = own.iter().map(|(_, atom)| atom.plain().cloned()).collect();
    let cached = cached?.into_iter().reduce(|one, two| Expr::And(vec![one, two]))?;

    let lines: PathSet = analysis.result.paths().flat_map(|path| line(path, guide)).collect();
    let at_top = |paths: &PathSet| paths.intersection(&lines)[..] == [top];
    let mut steps = steps.clone();
    let index = reach(&steps, guide)[1..].iter().position(at_top)?;
    steps[index].predicates.push(Expr::Call(Function::Not, vec![cached]));
    let share =
        Share { candidate: candidate.clone(), query: rewrite(analysis, &[fits])?, only: None };
    let remainder = (Expr::Path(start.clone(), steps), analysis.result.clone());
    Some(Route { shares: vec![share], remainder: Some(remainder) })
}

/// How a branch of the query stands to a region. The masks have a bit for each atom.
struct Fit {
    path: PathId,
    top: PathId,
    /// No node of the branch lies outside the region.
    is_complete: bool,
    /// True of all that the region holds.
    implied: u64,
    /// A view has all that these read.
    local: u64,
}

impl Fit {
    fn of(pattern: &Pattern, branch: &Branch, region: &Region, guide: &Guide) -> Option<Self> {
        let top = region.top_of(branch.path, guide)?;
        let floor = guide.depth(top);
        if guide.depth(branch.path) < floor + pattern.climb {
            return None;
        }
        let (alternatives, asked) = (region.alternatives(top), pattern.conditions(branch));
        let is_complete =
            alternatives.iter().any(|all| all.iter().all(|&each| follows(each, asked.clone())));
        let (mut implied, mut local) = (0, 0);
        for (index, (depth, atom)) in asked.enumerate() {
            let is_implied =
                alternatives.iter().all(|all| follows((depth, atom), all.iter().copied()));
            let has_siblings = |(axis, test): &_| {
                let parents = guide.parent(top).into_iter().collect();
                region.has_families
                    && guide.step(&parents, *axis, test).paths().all(|path| region.tops.has(path))
            };
            let is_local = atom.climb.is_some_and(|climb| depth >= floor + climb)
                && (depth > floor || atom.among.as_ref().is_none_or(has_siblings));
            if !(is_implied || is_local) {
                return None;
            }
            implied |= u64::from(is_implied) << index;
            local |= u64::from(is_local) << index;
        }
        Some(Self { path: branch.path, top, is_complete, implied, local })
    }
}

fn follows<'a>(wanted: (u32, &Atom), mut known: impl Iterator<Item = (u32, &'a Atom)>) -> bool {
    known.any(|(depth, atom)| depth == wanted.0 && atom.implies(wanted.1))
}

/// The query without the predicates that the region implies. `fits` are by pattern. `None` if a
/// predicate is only implied in one branch, and only local in another.
fn rewrite(analysis: &Analysis, fits: &[Vec<Fit>]) -> Option<Expr> {
    let mut patterns = analysis.patterns.iter().zip(fits);
    map_paths(&analysis.query, &mut |steps, _| {
        let (pattern, fits) = patterns.next()?;
        let all =
            |mask: fn(&Fit) -> u64| fits.iter().map(mask).fold(u64::MAX, |one, two| one & two);
        let (implied, local) = (all(|fit| fit.implied), all(|fit| fit.local));
        let bare =
            |step: &Step| Step { axis: step.axis, test: step.test.clone(), predicates: vec![] };
        let mut kept: Vec<_> = steps[..pattern.length].iter().map(bare).collect();
        for (index, atom) in pattern.atoms.iter().enumerate() {
            match (implied >> index & 1, local >> index & 1) {
                (0, 0) => return None,
                (0, _) => kept[atom.step].predicates.extend(atom.predicates.iter().cloned()),
                _ => {}
            }
        }
        kept.extend_from_slice(&steps[pattern.length..]);
        Some(Expr::Path(Start::Root, kept))
    })
}
