//! Binds a path's steps to the guide, and fuses them into hops: the edges of the query graph.

use kakera_guide::{Guide, Kind, PathSet, ROOT};
use kakera_xpath::{Axis, Expr, Function, NodeTest, Start, Step};

use crate::{
    Distance, Planner, Relation, Rewrite,
    analysis::{is_positional, split_predicates},
};

/// What planning one step costs, beside the paths that it visits.
const STEP_EFFORT: usize = 32;

/// Steps that one structural join answers.
pub(crate) struct Hop<'a> {
    /// Never empty. Only the last has predicates.
    pub steps: &'a [Step],
    pub relation: Relation,
    /// The paths that it reaches and that the later steps can go on from.
    pub paths: PathSet,
    /// The predicates that depend on the node alone, and those from the first positional one on.
    pub filters: &'a [Expr],
    pub positional: &'a [Expr],
    /// `descendant-or-self` from a mix of elements and attributes: an attribute is reached from
    /// itself, but not from the element around it. No single relation says that.
    pub irregular: bool,
}

impl Hop<'_> {
    pub fn last(&self) -> &Step {
        &self.steps[self.steps.len() - 1]
    }

    /// Whether the result depends on which context node reached which node.
    pub fn needs_groups(&self) -> bool {
        self.irregular || !self.positional.is_empty()
    }

    pub fn reach(&self, guide: &Guide, from: &PathSet) -> PathSet {
        follow(guide, from, self.steps).intersection(&self.paths)
    }
}

/// The paths that steps can reach, whatever their predicates.
pub(crate) fn follow(guide: &Guide, from: &PathSet, steps: &[Step]) -> PathSet {
    steps.iter().fold(from.clone(), |paths, step| guide.step(&paths, step.axis, &step.test))
}

impl Planner<'_> {
    /// `None` if the steps can reach nothing.
    pub(crate) fn hops<'a>(&mut self, from: &PathSet, steps: &'a [Step]) -> Option<Vec<Hop<'a>>> {
        let guide = self.guide;
        let mut paths = vec![from.clone()];
        for step in steps {
            let mut next = guide.step(&paths[paths.len() - 1], step.axis, &step.test);
            if let Some((outermost, only)) = &self.only
                && paths.len() == steps.len()
                && outermost.iter().any(|&each| std::ptr::eq(each, steps))
                && !step.predicates.iter().any(is_positional)
            {
                next = next.intersection(only);
            }
            let local =
                matches!(step.axis, Axis::Child | Axis::Attribute | Axis::Itself | Axis::Parent);
            self.effort += STEP_EFFORT + if local { next.len() } else { guide.size() };
            if next.is_empty() || self.exhausted() {
                self.note(Rewrite::ImpossiblePath);
                return None;
            }
            paths.push(next);
        }
        // Positions count the nodes that lead nowhere too, so those stay.
        for index in (1..steps.len()).rev() {
            if !steps[index - 1].predicates.iter().any(is_positional) {
                let back = match steps[index].axis {
                    Axis::Child | Axis::Attribute | Axis::Namespace => Axis::Parent,
                    Axis::Descendant => Axis::Ancestor,
                    Axis::DescendantOrSelf => Axis::AncestorOrSelf,
                    Axis::Itself => Axis::Itself,
                    _ => continue,
                };
                let useful = guide.step(&paths[index + 1], back, &NodeTest::Node);
                paths[index] = paths[index].intersection(&useful);
            }
        }

        let (mut hops, mut at) = (Vec::new(), 0);
        while at < steps.len() {
            let (length, relation) = fuse(guide, &paths[at], &steps[at..]);
            if length > 1 {
                self.note(Rewrite::FuseSteps);
            }
            let (steps, reached) = (&steps[at..at + length], paths[at + length].clone());
            let (filters, positional) = split_predicates(&steps[length - 1].predicates);
            let irregular = length == 1
                && steps[0].axis == Axis::DescendantOrSelf
                && reached.paths().any(|path| path != ROOT && !guide.kind(path).is_child())
                && guide.nests(&paths[at]);
            hops.push(Hop { steps, relation, paths: reached, filters, positional, irregular });
            at += length;
        }
        Some(hops)
    }

    /// The paths that a node-set's nodes can be on, given its context's.
    pub(crate) fn reach(&mut self, context: &PathSet, nodes: &Expr) -> PathSet {
        let guide = self.guide;
        match nodes {
            _ if self.exhausted() => PathSet::default(),
            Expr::Path(start, steps) => {
                let from = match start {
                    Start::Root => PathSet::one(ROOT),
                    Start::Context => context.clone(),
                    Start::Nodes(inner) => self.reach(context, inner),
                };
                match self.hops(&from, steps) {
                    Some(mut hops) => hops.pop().map_or(from, |hop| hop.paths),
                    None => PathSet::default(),
                }
            }
            Expr::Filter(inner, _) => self.reach(context, inner),
            Expr::Union(all) => {
                all.iter().flat_map(|each| self.reach(context, each).to_vec()).collect()
            }
            Expr::Call(Function::Id, _) => {
                guide.step(&self.id_paths(), Axis::Parent, &NodeTest::Node)
            }
            _ => PathSet::default(),
        }
    }

    /// The paths that have attributes of type ID.
    pub(crate) fn id_paths(&mut self) -> PathSet {
        let guide = self.guide;
        self.effort += guide.size();
        let has_ids =
            |&path: &u32| guide.kind(path) == Kind::Attribute && guide.stats(path).tagged > 0;
        guide.live().filter(has_ids).collect()
    }
}

/// How many of the steps the next hop takes, and its relation.
fn fuse(guide: &Guide, from: &PathSet, steps: &[Step]) -> (usize, Relation) {
    // A run ends at a step with predicates, and before one that counts positions.
    let run = |accepts: &dyn Fn(Axis) -> bool| {
        let mut length = 0;
        for step in steps {
            if !accepts(step.axis) || step.predicates.iter().any(is_positional) {
                break;
            }
            length += 1;
            if !step.predicates.is_empty() {
                break;
            }
        }
        length
    };
    let is_child = |axis| matches!(axis, Axis::Child | Axis::Attribute);
    let is_downward = |axis| {
        is_child(axis) || matches!(axis, Axis::Descendant | Axis::DescendantOrSelf | Axis::Itself)
    };

    // Where context nodes never nest, a node on a reached path has one possible origin.
    let length = run(&is_downward);
    if length > 1 && !guide.nests(from) {
        let stays = steps[..length].iter().all(|step| step.axis == Axis::Itself);
        return (
            length,
            if stays { Relation::Same } else { Relation::Below(Distance::ZeroOrMore) },
        );
    }
    if let [first, second, ..] = steps
        && (first.axis, &first.test) == (Axis::DescendantOrSelf, &NodeTest::Node)
        && is_child(second.axis)
        && length > 1
    {
        return (2, Relation::Below(Distance::OneOrMore));
    }
    let length = run(&is_child);
    if length > 1 {
        return (length, Relation::Below(Distance::Exactly(length as u32)));
    }
    let relation = match steps[0].axis {
        Axis::Itself => Relation::Same,
        Axis::Child | Axis::Attribute | Axis::Namespace => Relation::Below(Distance::Exactly(1)),
        Axis::Descendant => Relation::Below(Distance::OneOrMore),
        Axis::DescendantOrSelf => Relation::Below(Distance::ZeroOrMore),
        Axis::Parent => Relation::Above(Distance::Exactly(1)),
        Axis::Ancestor => Relation::Above(Distance::OneOrMore),
        Axis::AncestorOrSelf => Relation::Above(Distance::ZeroOrMore),
        Axis::Following => Relation::Following,
        Axis::Preceding => Relation::Preceding,
        Axis::FollowingSibling => Relation::FollowingSibling,
        Axis::PrecedingSibling => Relation::PrecedingSibling,
    };
    (1, relation)
}

/// Whether every upper node that covers a lower one lies at this distance from it. The join then
/// needs only starts and ends.
pub(crate) fn cover_implies(
    guide: &Guide,
    upper: &PathSet,
    lower: &PathSet,
    distance: Distance,
) -> bool {
    let disjoint = || lower.paths().all(|path| !upper.has(path));
    match distance {
        Distance::ZeroOrMore => true,
        Distance::OneOrMore => disjoint(),
        Distance::Exactly(levels) => {
            let highest = upper.paths().map(|path| guide.depth(path)).min().unwrap_or(0);
            disjoint()
                && lower.paths().all(|path| {
                    let above =
                        guide.ancestors(path).take_while(|&above| guide.depth(above) >= highest);
                    above.zip(1..).all(|(above, level)| level == levels || !upper.has(above))
                })
        }
    }
}
