//! The paths that a query reads.

use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT, XML_NAMESPACE, stored};
use kakera_syntax::{Axis, Expr, Function, NodeTest, Start, Step, Type};

/// The subtrees of the query's result, the operands of its predicates and functions, and the bare
/// nodes that join them. Steps that the guide answers alone, such as all of `/a/b//`, read nothing.
pub fn footprint(guide: &Guide, query: &Expr) -> PathSet {
    let mut walk = Walk { guide, read: vec![false; guide.size()] };
    walk.operand(query, &Selection::root(), Need::Subtree);
    let read = (0..).zip(walk.read).filter_map(|(path, read)| read.then_some(path));
    read.filter(|&path| guide.stats(path).count > 0).collect()
}

struct Walk<'a> {
    guide: &'a Guide,
    read: Vec<bool>,
}

#[derive(Clone, Copy)]
enum Need {
    /// Only that the nodes exist, where they are, or what they are called.
    Bare,
    Subtree,
}

#[derive(Clone)]
struct Selection {
    paths: PathSet,
    /// Every node on the paths, taken together. A downward step from here needs no join.
    whole: bool,
}

impl Selection {
    fn root() -> Self {
        Self { paths: PathSet::one(ROOT), whole: true }
    }

    fn part_of(paths: PathSet) -> Self {
        Self { paths, whole: false }
    }
}

impl Walk<'_> {
    fn mark(&mut self, paths: &PathSet) {
        paths.paths().for_each(|path| self.read[stored(path) as usize] = true);
    }

    /// Marks what `expr` reads, and what its user needs of the nodes that it selects.
    fn operand(&mut self, expr: &Expr, context: &Selection, need: Need) {
        let paths = self.select(expr, context).paths;
        match need {
            Need::Bare => self.mark(&paths),
            Need::Subtree => self.mark(&self.guide.subtrees(&paths)),
        }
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
                    let need = if as_boolean { Need::Bare } else { Need::Subtree };
                    self.operand(side, context, need);
                }
            }
            Expr::Arithmetic(_, left, right) => {
                self.operand(left, context, Need::Subtree);
                self.operand(right, context, Need::Subtree);
            }
            Expr::Negate(operand) => self.operand(operand, context, Need::Subtree),
            Expr::Call(function, arguments) => return self.call(*function, arguments, context),
            Expr::Union(list) => {
                let mut all = Selection { paths: PathSet::default(), whole: true };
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
                let start = match start {
                    Start::Root => Selection::root(),
                    Start::Context => context.clone(),
                    Start::Nodes(nodes) => self.select(nodes, context),
                };
                return self.steps(start, steps);
            }
        }
        Selection::part_of(PathSet::default())
    }

    fn filter(&mut self, paths: PathSet, predicates: &[Expr]) -> Selection {
        self.mark(&paths);
        let tested = Selection::part_of(paths);
        self.operands(predicates, &tested, Need::Bare);
        tested
    }

    fn steps(&mut self, start: Selection, steps: &[Step]) -> Selection {
        let mut whole = start.whole;
        let steps = fused(steps);
        let trail = self.trail(start.paths, &steps);
        for (&(axis, step), ends) in steps.iter().zip(trail.windows(2)) {
            whole &= is_downward(axis);
            let positional = step.predicates.iter().any(is_positional);
            if !whole || positional {
                self.mark(&ends[0]);
            }
            if positional {
                // Nodes that lead nowhere still take up positions.
                self.mark(&self.guide.step(&ends[0], axis, &step.test));
            }
            if !step.predicates.is_empty() && !ends[1].is_empty() {
                whole = self.filter(ends[1].clone(), &step.predicates).whole;
            }
        }
        Selection { paths: trail.last().cloned().unwrap_or_default(), whole }
    }

    /// The paths before each step and after the last, without those that lead to no result.
    fn trail(&self, start: PathSet, steps: &[(Axis, &Step)]) -> Vec<PathSet> {
        let guide = self.guide;
        let mut trail = vec![start];
        for (index, &(axis, step)) in steps.iter().enumerate() {
            trail.push(guide.step(&trail[index], axis, &step.test));
        }
        for (index, &(axis, _)) in steps.iter().enumerate().rev() {
            let (from, to) = (&trail[index], &trail[index + 1]);
            let back = |axis| guide.step(to, axis, &NodeTest::Node).intersection(from);
            let parent = |path: PathId| guide.parent(path).unwrap_or(ROOT);
            trail[index] = match axis {
                _ if to.is_empty() => PathSet::default(),
                Axis::Itself => to.clone(),
                Axis::Child | Axis::Attribute | Axis::Namespace => back(Axis::Parent),
                Axis::Descendant => back(Axis::Ancestor),
                Axis::DescendantOrSelf => back(Axis::AncestorOrSelf),
                Axis::Parent => from.filter(|path| to.has(parent(path))),
                Axis::Ancestor | Axis::AncestorOrSelf => {
                    let below = guide.subtrees(to);
                    from.filter(|path| below.has(stored(path)) || to.has(path))
                }
                Axis::FollowingSibling | Axis::PrecedingSibling => {
                    let parents: PathSet = to.paths().map(parent).collect();
                    from.filter(|path| parents.has(parent(path)))
                }
                Axis::Following | Axis::Preceding => from.clone(),
            };
        }
        trail
    }

    fn call(&mut self, function: Function, arguments: &[Expr], context: &Selection) -> Selection {
        use Function::*;
        let bare = matches!(function, Count | Boolean | Not | Name | LocalName | NamespaceUri);
        self.operands(arguments, context, if bare { Need::Bare } else { Need::Subtree });
        let guide = self.guide;
        let attributes: PathSet = match function {
            Id => {
                let tagged = guide.live().filter(|&path| guide.stats(path).tagged > 0);
                tagged.filter(|&path| guide.kind(path) == Kind::Attribute).collect()
            }
            Lang => {
                let above = guide.step(&context.paths, Axis::AncestorOrSelf, &NodeTest::Node);
                let test = NodeTest::Name { uri: XML_NAMESPACE.into(), local: "lang".into() };
                guide.step(&above, Axis::Attribute, &test)
            }
            _ => return Selection::part_of(PathSet::default()),
        };
        let owners = guide.step(&attributes, Axis::Parent, &NodeTest::Node);
        self.mark(&attributes);
        self.mark(&owners);
        Selection::part_of(if function == Id { owners } else { PathSet::default() })
    }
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

fn is_positional(predicate: &Expr) -> bool {
    predicate.value_type() == Type::Number || uses_position(predicate)
}

/// Predicates further in have positions of their own.
fn uses_position(expr: &Expr) -> bool {
    match expr {
        Expr::Call(Function::Position | Function::Last, _) => true,
        Expr::Or(list) | Expr::And(list) | Expr::Union(list) | Expr::Call(_, list) => {
            list.iter().any(uses_position)
        }
        Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
            uses_position(left) || uses_position(right)
        }
        Expr::Negate(inner) | Expr::Filter(inner, _) | Expr::Path(Start::Nodes(inner), _) => {
            uses_position(inner)
        }
        Expr::Number(_) | Expr::Literal(_) | Expr::Path(..) => false,
    }
}
