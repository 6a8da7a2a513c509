//! The paths that a query's answer depends on. It may list too many, and never too few.

use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT, XML_NAMESPACE, stored};
use kakera_xpath::{Axis, Expr, Function, NodeTest, Start, Step, Type, is_positional};

/// Paths that a walk may visit. The planner refuses a query long before this.
const MOST_EFFORT: usize = 30_000_000;

#[derive(Default)]
pub(crate) struct Footprint {
    /// Empty unless the query gives nodes.
    pub result: PathSet,
    /// Where it matters which nodes there are, and their own names and values.
    pub nodes: Vec<PathId>,
    /// Where the text below the nodes matters too.
    pub texts: Vec<PathId>,
    /// The ends of the paths in predicates and arguments, once for each use.
    pub touched: Vec<PathId>,
}

impl Footprint {
    /// `None` if the query is too large to follow.
    pub fn of(query: &Expr, guide: &Guide) -> Option<Self> {
        let mut walk = Walk { guide, found: Self::default(), effort: 0 };
        let root = PathSet::one(ROOT);
        if query.value_type() == Type::Nodes {
            walk.found.result = walk.nodes(query, &root).paths().map(stored).collect();
        } else {
            walk.value(query, &root, false);
        }
        (walk.effort <= MOST_EFFORT).then_some(walk.found)
    }
}

struct Walk<'a> {
    guide: &'a Guide,
    found: Footprint,
    effort: usize,
}

impl Walk<'_> {
    /// `as_text` says that a node-set here is turned into strings or numbers.
    fn value(&mut self, expr: &Expr, context: &PathSet, as_text: bool) {
        use Function::*;
        match expr {
            _ if context.is_empty() || self.effort > MOST_EFFORT => {}
            _ if expr.value_type() == Type::Nodes => {
                let paths = self.nodes(expr, context);
                self.found.touched.extend(paths.paths().map(stored));
                self.found.texts.extend(paths.paths().filter(|_| as_text).map(stored));
            }
            Expr::Or(all) | Expr::And(all) => self.values(all, context, false),
            Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
                self.value(left, context, true);
                self.value(right, context, true);
            }
            Expr::Negate(inner) => self.value(inner, context, true),
            Expr::Call(Count | Not | Boolean | Name | LocalName | NamespaceUri, all) => {
                self.values(all, context, false);
            }
            Expr::Call(Position | Last, _) => self.note(context),
            Expr::Call(function, all) => {
                if *function == Lang {
                    let line = self.step(context, Axis::AncestorOrSelf, &NodeTest::Node);
                    let test = NodeTest::Name { uri: XML_NAMESPACE.into(), local: "lang".into() };
                    let languages = self.step(&line, Axis::Attribute, &test);
                    self.note(&languages);
                    self.note(context);
                }
                self.values(all, context, true);
            }
            _ => {}
        }
    }

    fn values(&mut self, all: &[Expr], context: &PathSet, as_text: bool) {
        all.iter().for_each(|each| self.value(each, context, as_text));
    }

    /// The paths of a node-set, which it notes.
    fn nodes(&mut self, expr: &Expr, context: &PathSet) -> PathSet {
        let guide = self.guide;
        match expr {
            Expr::Path(start, steps) => {
                let from = match start {
                    Start::Root => PathSet::one(ROOT),
                    Start::Context => context.clone(),
                    Start::Nodes(inner) => self.nodes(inner, context),
                };
                self.steps(from, steps)
            }
            Expr::Filter(inner, predicates) => {
                let paths = self.nodes(inner, context);
                self.values(predicates, &paths, false);
                paths
            }
            Expr::Union(all) => {
                all.iter().flat_map(|each| self.nodes(each, context).to_vec()).collect()
            }
            Expr::Call(Function::Id, arguments) => {
                self.values(arguments, context, true);
                self.effort += guide.size();
                let is_id =
                    |&path: &_| guide.kind(path) == Kind::Attribute && guide.stats(path).tagged > 0;
                let ids: PathSet = guide.live().filter(is_id).collect();
                let elements = self.step(&ids, Axis::Parent, &NodeTest::Node);
                self.note(&ids);
                self.note(&elements);
                elements
            }
            _ => PathSet::default(),
        }
    }

    /// A node stands for all its ancestors, so steps on the way down are noted only where their
    /// positions count.
    fn steps(&mut self, from: PathSet, steps: &[Step]) -> PathSet {
        let mut reached = vec![from];
        for step in steps {
            let next = self.step(&reached[reached.len() - 1], step.axis, &step.test);
            reached.push(next);
        }
        let last = reached[steps.len()].clone();
        self.note(&last);
        let mut useful = last.clone();
        for (index, step) in steps.iter().enumerate().rev() {
            if step.predicates.iter().any(is_positional) && !useful.is_empty() {
                useful = reached[index + 1].clone();
                self.note(&useful);
            }
            self.values(&step.predicates, &useful, false);
            let back = match step.axis {
                Axis::Child | Axis::Attribute | Axis::Namespace => Axis::Parent,
                Axis::Descendant => Axis::Ancestor,
                Axis::DescendantOrSelf => Axis::AncestorOrSelf,
                Axis::Itself => continue,
                _ => {
                    useful = reached[index].clone();
                    self.note(&useful);
                    continue;
                }
            };
            useful = self.step(&useful, back, &NodeTest::Node).intersection(&reached[index]);
        }
        last
    }

    fn step(&mut self, from: &PathSet, axis: Axis, test: &NodeTest) -> PathSet {
        if self.effort > MOST_EFFORT {
            return PathSet::default();
        }
        let reached = self.guide.step(from, axis, test);
        let near = matches!(axis, Axis::Child | Axis::Attribute | Axis::Itself | Axis::Parent);
        self.effort += if near { from.len() + reached.len() } else { self.guide.size() };
        reached
    }

    fn note(&mut self, paths: &PathSet) {
        self.effort += paths.len();
        self.found.nodes.extend(paths.paths().map(stored));
    }
}
