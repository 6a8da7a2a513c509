//! The paths that a query reads.

use kakera_guide::{Guide, Kind, PathId, ROOT, XML_NAMESPACE, stored};
use kakera_xpath::{Axis, Expr, Function, NodeTest, Start, Step, Type, is_positional};

use crate::steps::Paths;

/// The subtrees of a query's result, the operands of its predicates and functions, and the bare
/// nodes that join them. Steps that the guide answers alone, such as all of `/a/b//`, read nothing.
pub struct Footprint {
    /// In order.
    pub reads: Vec<(PathId, Need)>,
    /// The nodes on the result's own paths.
    pub items: u64,
    /// Whether the result is all of those nodes.
    pub is_whole: bool,
}

/// How much a query wants of the nodes on a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// Only that they exist, where they are, or what they are called.
    Bare,
    /// Their text, to compute with.
    Value,
    /// Their text, to send.
    Result,
}

impl Footprint {
    pub fn of(guide: &Guide, query: &Expr) -> Self {
        let mut walk = Walk { guide, needs: vec![None; guide.size()], nesting: 0 };
        let Selection { paths, whole } = walk.select(query, &Selection::root(guide));
        walk.mark(&paths.subtrees(guide), Need::Result);
        let reads = (0..).zip(walk.needs).filter_map(|(path, need)| Some((path, need?)));
        Self {
            reads: reads.filter(|&(path, _)| guide.stats(path).count > 0).collect(),
            items: paths.iter().map(|path| guide.stats(path).count).sum(),
            is_whole: whole,
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = PathId> + '_ {
        self.reads.iter().map(|&(path, _)| path)
    }
}

struct Walk<'a> {
    guide: &'a Guide,
    needs: Vec<Option<Need>>,
    /// How many predicates deep it is.
    nesting: usize,
}

#[derive(Clone)]
struct Selection {
    paths: Paths,
    /// Every node on the paths, taken together. A downward step from here needs no join.
    whole: bool,
}

impl Selection {
    fn root(guide: &Guide) -> Self {
        Self { paths: Paths::of(guide, [ROOT]), whole: true }
    }

    fn part_of(paths: Paths) -> Self {
        Self { paths, whole: false }
    }

    fn nothing(guide: &Guide) -> Self {
        Self::part_of(Paths::of(guide, []))
    }
}

impl Walk<'_> {
    fn mark(&mut self, paths: &Paths, need: Need) {
        for path in paths.iter() {
            let known = &mut self.needs[stored(path) as usize];
            *known = (*known).max(Some(need));
        }
    }

    /// For what must stay within a node's own document.
    fn mark_documents(&mut self) {
        if self.guide.stats(ROOT).count > 1 {
            self.mark(&Paths::of(self.guide, [ROOT]), Need::Bare);
        }
    }

    /// Marks what `expr` reads, and what its user needs of the nodes that it selects.
    fn operand(&mut self, expr: &Expr, context: &Selection, need: Need) {
        let paths = self.select(expr, context).paths;
        self.mark(&if need == Need::Bare { paths } else { paths.subtrees(self.guide) }, need);
    }

    fn operands(&mut self, list: &[Expr], context: &Selection, need: Need) {
        list.iter().for_each(|expr| self.operand(expr, context, need));
    }

    /// Marks what `expr` reads on the way to its result. Only a node-set selects any paths.
    fn select(&mut self, expr: &Expr, context: &Selection) -> Selection {
        match expr {
            Expr::Number(_) | Expr::Literal(_) => {}
            Expr::Or(list) | Expr::And(list) => self.operands(list, context, Need::Bare),
            Expr::Compare(_, left, right) => {
                for (side, other) in [(left, right), (right, left)] {
                    let as_boolean = other.value_type() == Type::Boolean;
                    self.operand(side, context, if as_boolean { Need::Bare } else { Need::Value });
                }
            }
            Expr::Arithmetic(_, left, right) => {
                self.operand(left, context, Need::Value);
                self.operand(right, context, Need::Value);
            }
            Expr::Negate(operand) => self.operand(operand, context, Need::Value),
            Expr::Call(function, arguments) => return self.call(*function, arguments, context),
            Expr::Union(list) => {
                let mut all = Selection { whole: true, ..Selection::nothing(self.guide) };
                for operand in list {
                    let Selection { paths, whole } = self.select(operand, context);
                    all = Selection { paths: all.paths.union(&paths), whole: all.whole && whole };
                }
                return all;
            }
            Expr::Filter(nodes, predicates) => {
                let paths = self.select(nodes, context).paths;
                return self.filter(paths, predicates);
            }
            Expr::Path(start, steps) => {
                if *start == Start::Root && self.nesting > 0 {
                    self.mark_documents();
                }
                let start = match start {
                    Start::Root => Selection::root(self.guide),
                    Start::Context => context.clone(),
                    Start::Nodes(nodes) => self.select(nodes, context),
                };
                return self.steps(start, steps);
            }
        }
        Selection::nothing(self.guide)
    }

    fn filter(&mut self, paths: Paths, predicates: &[Expr]) -> Selection {
        self.mark(&paths, Need::Bare);
        let tested = Selection::part_of(paths);
        self.nesting += 1;
        self.operands(predicates, &tested, Need::Bare);
        self.nesting -= 1;
        tested
    }

    fn steps(&mut self, start: Selection, steps: &[Step]) -> Selection {
        let (guide, mut whole) = (self.guide, start.whole);
        let steps = fused(steps);
        let Some(mut trail) = trail(guide, start.paths, &steps) else {
            return Selection::nothing(guide);
        };
        for (&(axis, step), ends) in steps.iter().zip(trail.windows(2)) {
            whole &= is_downward(axis);
            let positional = step.predicates.iter().any(is_positional);
            if !whole || positional {
                self.mark(&ends[0], Need::Bare);
            }
            if positional {
                // Nodes that lead nowhere still take up positions.
                self.mark(&ends[0].step(guide, axis, &step.test), Need::Bare);
            }
            match axis {
                Axis::FollowingSibling | Axis::PrecedingSibling => {
                    self.mark(&ends[0].along(guide, Axis::Parent), Need::Bare);
                }
                Axis::Following | Axis::Preceding => self.mark_documents(),
                _ => {}
            }
            if !step.predicates.is_empty() {
                whole = self.filter(ends[1].clone(), &step.predicates).whole;
            }
        }
        trail.pop().map_or_else(|| Selection::nothing(guide), |paths| Selection { paths, whole })
    }

    fn call(&mut self, function: Function, arguments: &[Expr], context: &Selection) -> Selection {
        use Function::*;
        let bare = matches!(function, Count | Boolean | Not | Name | LocalName | NamespaceUri);
        self.operands(arguments, context, if bare { Need::Bare } else { Need::Value });
        let guide = self.guide;
        let attributes = match function {
            Id => {
                self.mark_documents();
                let tagged = guide.live().filter(|&path| guide.stats(path).tagged > 0);
                Paths::of(guide, tagged.filter(|&path| guide.kind(path) == Kind::Attribute))
            }
            Lang => {
                let test = NodeTest::Name { uri: XML_NAMESPACE.into(), local: "lang".into() };
                context.paths.along(guide, Axis::AncestorOrSelf).step(guide, Axis::Attribute, &test)
            }
            _ => return Selection::nothing(guide),
        };
        let owners = attributes.along(guide, Axis::Parent);
        self.mark(&attributes, Need::Value);
        self.mark(&owners, Need::Bare);
        if function == Id { Selection::part_of(owners) } else { Selection::nothing(guide) }
    }
}

/// The paths before each step and after the last, without those that lead to no result. `None` if
/// there is no result.
fn trail(guide: &Guide, start: Paths, steps: &[(Axis, &Step)]) -> Option<Vec<Paths>> {
    let mut trail = vec![start];
    for (index, &(axis, step)) in steps.iter().enumerate() {
        trail.push(Some(trail[index].step(guide, axis, &step.test)).filter(|to| !to.is_empty())?);
    }
    for (index, &(axis, _)) in steps.iter().enumerate().rev() {
        let (from, to) = (&trail[index], &trail[index + 1]);
        let back = |axis| to.along(guide, axis).intersection(from);
        let under = |parents: &Paths| {
            from.filter(|path| guide.parent(path).is_some_and(|parent| parents.has(parent)))
        };
        trail[index] = match axis {
            Axis::Itself => to.clone(),
            Axis::Child | Axis::Attribute | Axis::Namespace => back(Axis::Parent),
            Axis::Descendant => back(Axis::Ancestor),
            Axis::DescendantOrSelf => back(Axis::AncestorOrSelf),
            Axis::Parent => under(to),
            Axis::Ancestor | Axis::AncestorOrSelf => {
                let below = to.subtrees(guide);
                from.filter(|path| below.has(stored(path)) || to.has(path))
            }
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                under(&to.along(guide, Axis::Parent))
            }
            Axis::Following | Axis::Preceding => from.clone(),
        };
    }
    Some(trail)
}

/// Each step with the axis to take it on. Where no position matters `//a` becomes `descendant::a`,
/// which spares listing the whole guide.
fn fused(steps: &[Step]) -> Vec<(Axis, &Step)> {
    let mut fused: Vec<(Axis, &Step)> = Vec::new();
    for step in steps {
        let fuses = step.axis == Axis::Child && !step.predicates.iter().any(is_positional);
        let skipped = fused.pop_if(|(_, last)| fuses && last.is_any(Axis::DescendantOrSelf));
        fused.push((if skipped.is_some() { Axis::Descendant } else { step.axis }, step));
    }
    fused
}

fn is_downward(axis: Axis) -> bool {
    use Axis::*;
    matches!(axis, Child | Attribute | Namespace | Descendant | DescendantOrSelf | Itself)
}
