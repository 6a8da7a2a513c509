//! Plans predicates that depend on the node alone. Each narrows a set, and none builds pairs of
//! nodes unless it has to compute with them.

use std::collections::BTreeMap;

use kakera_guide::{Kind, PathId, PathSet};
use kakera_xpath::{Axis, Comparison, Expr, Function, NodeTest, Start, Step, Type};

use crate::{
    Distance, Join, Op, Order, Planner, Relation, Rewrite, Scalar, Scan, Scope, Test,
    analysis::{
        Constant, Uses, ValueConstraint, bare_step, conjuncts, is_context_node, with_predicate,
        with_step,
    },
    hop::follow,
    lift::{Context, Lifted},
    set::{Part, Set},
};

/// Each site's part gets a plan of its own down to this nesting. Deeper, that would multiply.
const SEPARATE_NESTING: u32 = 2;

impl Planner<'_> {
    pub(crate) fn filter_all(&mut self, set: &Set, predicates: &[Expr]) -> Set {
        if predicates.is_empty() || set.is_empty() {
            return set.clone();
        }
        self.nesting += 1;
        let shares = if self.nesting <= SEPARATE_NESTING {
            self.by_site(set).parts.into_iter().map(Set::from).collect()
        } else {
            vec![set.clone()]
        };
        let kept = shares.iter().map(|share| self.filter_conjuncts(share, predicates)).collect();
        self.nesting -= 1;
        kept
    }

    fn filter_conjuncts(&mut self, set: &Set, predicates: &[Expr]) -> Set {
        let mut conjuncts = conjuncts(predicates);
        let auto = self.options.order == Order::Auto;
        if auto && conjuncts.len() > 1 {
            let paths = set.paths();
            let mut ranked: Vec<_> =
                conjuncts.iter().map(|&each| (self.guess(&paths, each).rank(), each)).collect();
            if !ranked.is_sorted_by(|left, right| left.0 <= right.0) {
                ranked.sort_by(|left, right| left.0.total_cmp(&right.0));
                conjuncts = ranked.into_iter().map(|(_, conjunct)| conjunct).collect();
                self.note(Rewrite::OrderConjuncts);
            }
        }
        // Computed conjuncts run as one filter, since they often share their paths and numbers.
        let together = |one: &&Expr, two: &&Expr| auto && is_computed(one) && is_computed(two);
        conjuncts.chunk_by(together).fold(set.clone(), |set, run| match run {
            [only] => self.filter(&set, only),
            _ if set.is_empty() => set,
            _ => self
                .compute_filter(&set, &Expr::And(run.iter().map(|&each| each.clone()).collect())),
        })
    }

    /// The nodes for which `boolean(predicate)` is true.
    fn filter(&mut self, set: &Set, predicate: &Expr) -> Set {
        if set.is_empty() || self.exhausted() {
            return Set::default();
        }
        if let Some(passing) = self.decide_by_guide(&set.paths(), predicate) {
            self.note(Rewrite::PredicateFromGuide);
            return self.restrict(set, |path| passing.has(path));
        }
        match predicate {
            Expr::And(all) => self.filter_conjuncts(set, all),
            Expr::Or(all) | Expr::Union(all) => match one_of(all) {
                Some((nodes, values)) if self.is_indexable(&set.paths(), nodes) => {
                    self.filter_one_of(set, nodes, values)
                }
                _ => {
                    let sets: Vec<_> = all.iter().map(|each| self.filter(set, each)).collect();
                    self.union(&sets)
                }
            },
            Expr::Call(Function::Boolean, arguments) => self.filter(set, &arguments[0]),
            Expr::Call(Function::Not, arguments) => {
                let passing = self.filter(set, &arguments[0]);
                self.except(set, &passing)
            }
            Expr::Call(
                Function::Contains | Function::StartsWith | Function::EndsWith,
                arguments,
            ) => {
                let candidates = self.sift(set, arguments);
                self.compute_filter(&candidates, predicate)
            }
            Expr::Path(Start::Context, steps) => self.exists(set, steps, None),
            Expr::Path(Start::Root, steps) if !self.has_one_root() => {
                self.note(Rewrite::HoistInvariant);
                let documents = self.documents_of(set);
                let documents = self.exists(&documents, steps, None);
                self.having(set, Relation::Above(Distance::ZeroOrMore), &documents)
            }
            _ => match ValueConstraint::of(predicate) {
                Some(constraint) if is_context_node(constraint.nodes) => {
                    self.filter_values(set, &constraint)
                }
                Some(constraint) => {
                    let passing = self.passing_nodes(&set.paths(), &constraint);
                    self.filter(set, &passing)
                }
                None => self.compute_filter(set, predicate),
            },
        }
    }

    fn except(&mut self, set: &Set, others: &Set) -> Set {
        let subtract = |part: &Part| {
            let others = self.restrict(others, |path| part.paths.has(path));
            if self.is_whole(&others) {
                let paths = others.paths();
                return self.restrict(&part.clone().into(), |path| !paths.has(path));
            }
            let others = self.table(&others);
            Set::of(self.add(Op::Except { nodes: part.op, others }), part.paths.clone())
        };
        set.parts.iter().map(subtract).collect()
    }

    /// Drops the nodes for which the text index shows that the first argument cannot contain the
    /// second.
    fn sift(&mut self, set: &Set, arguments: &[Expr]) -> Set {
        const TRIGRAM: usize = 3;
        let usable = self.guide.has_text_index && !self.options.no_index;
        let [nodes @ Expr::Path(Start::Context, steps), Expr::Literal(needle)] = arguments else {
            return set.clone();
        };
        if !usable || needle.len() < TRIGRAM || steps.iter().any(|step| !step.predicates.is_empty())
        {
            return set.clone();
        }
        // A block indexes only its own text.
        let (guide, paths) = (self.guide, self.reach(&set.paths(), nodes));
        let is_indexed =
            |path| !matches!(guide.kind(path), Kind::Comment | Kind::Instruction | Kind::Namespace);
        let is_whole_in_fragment = |(fragment, paths): (u32, Vec<PathId>)| {
            self.text_paths(&paths.into_iter().collect())
                .paths()
                .all(|text| guide.fragment(text) == fragment)
        };
        let mut by_fragment = BTreeMap::<u32, Vec<PathId>>::new();
        paths
            .paths()
            .for_each(|path| by_fragment.entry(guide.fragment(path)).or_default().push(path));
        if !paths.paths().all(is_indexed) || !by_fragment.into_iter().all(is_whole_in_fragment) {
            return set.clone();
        }
        self.note(Rewrite::TextIndex);
        self.exists(set, steps, Some(Test::MayContain(needle.clone())))
    }

    /// Evaluates the predicate for each node.
    fn compute_filter(&mut self, set: &Set, predicate: &Expr) -> Set {
        let context = Context::each(set.clone());
        let test = self.scalar(&context, predicate, Type::Boolean);
        self.filter_by(set, test)
    }

    /// `test` has a row for each node of the set.
    fn filter_by(&mut self, set: &Set, test: Scalar) -> Set {
        let (nodes, test) = (self.table(set), self.on_one_site(test));
        Set::of(self.add(Op::Filter { nodes, test, limit: None }), set.paths())
    }

    /// The paths that pass, if the predicate has one value for all the nodes of each path.
    fn decide_by_guide(&mut self, paths: &PathSet, predicate: &Expr) -> Option<PathSet> {
        let guide = self.guide;
        match predicate {
            Expr::Call(Function::True, _) => Some(paths.clone()),
            Expr::Call(Function::False, _) => Some(PathSet::default()),
            Expr::Path(Start::Context, steps) => {
                let climbs = |step: &Step| {
                    step.predicates.is_empty()
                        && matches!(
                            step.axis,
                            Axis::Itself | Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf
                        )
                };
                if !steps.iter().all(climbs) {
                    return None;
                }
                // Work back from the paths that the last step reaches to those that lead there.
                let mut reached = vec![paths.clone()];
                for step in steps {
                    reached.push(follow(
                        guide,
                        &reached[reached.len() - 1],
                        std::slice::from_ref(step),
                    ));
                    self.effort += guide.size().min(paths.len() * 16);
                    if self.exhausted() {
                        return None;
                    }
                }
                let last = reached.pop()?;
                Some(steps.iter().zip(reached).rev().fold(last, |next, (step, from)| {
                    let leads = |path: PathId| match step.axis {
                        Axis::Itself => next.has(path),
                        Axis::Parent => guide.parent(path).is_some_and(|parent| next.has(parent)),
                        axis => {
                            axis == Axis::AncestorOrSelf && next.has(path)
                                || guide.ancestors(path).any(|above| next.has(above))
                        }
                    };
                    from.filter(leads)
                }))
            }
            Expr::Compare(comparison, left, right) if comparison.is_equality() => {
                let ((Expr::Call(function, arguments), Expr::Literal(wanted))
                | (Expr::Literal(wanted), Expr::Call(function, arguments))) = (&**left, &**right)
                else {
                    return None;
                };
                let known = |path| match function {
                    _ if guide.kind(path) == Kind::Namespace => None,
                    Function::Name if !guide.label(path).uri.is_empty() => None,
                    Function::Name | Function::LocalName => Some(guide.label(path).local),
                    Function::NamespaceUri => Some(guide.label(path).uri),
                    _ => None,
                };
                let decided = arguments.first().is_some_and(is_context_node)
                    && paths.paths().all(|path| known(path).is_some());
                decided.then(|| paths.filter(|path| comparison.holds(known(path), Some(wanted))))
            }
            _ => None,
        }
    }

    /// The nodes from which the steps reach something that passes `test`.
    fn exists(&mut self, set: &Set, steps: &[Step], test: Option<Test>) -> Set {
        let Some(hops) = self.hops(&set.paths(), steps) else { return Set::default() };
        let joined = hops.iter().position(|hop| hop.needs_groups()).unwrap_or(hops.len());
        if joined > 0 {
            self.note(Rewrite::SemiJoin);
        }
        // Down the path, each level narrowed by the one before if that pays; then back up.
        let mut levels = vec![set.clone()];
        for (index, hop) in hops[..joined].iter().enumerate() {
            let from = levels[index].clone();
            let near = self.should_narrow(&from, hop, test.is_some() && index + 1 == hops.len());
            let candidates = self.candidates(&from, hop, near);
            levels.push(self.filter_all(&candidates, hop.filters));
        }
        let mut found = levels.pop().unwrap_or_default();
        if joined < hops.len() {
            let lifted = self.lift_hops(
                Lifted { groups: None, items: found.clone() },
                &hops[joined..],
                true,
            );
            let lifted = match &test {
                Some(test) => {
                    self.keep_items(&lifted, |planner, items| planner.test_values(items, test))
                }
                None => lifted,
            };
            let groups = self.groups(&lifted);
            found = self.filter_by(&found, Scalar::Exists(groups));
        } else if let Some(test) = &test {
            found = self.test_values(&found, test);
        }
        for (level, hop) in levels.iter().zip(&hops).rev() {
            found = match hop.relation {
                Relation::Same => found,
                relation => self.having_some(level, relation, &found),
            };
        }
        found
    }

    /// Like `having`, but a part is joined only with the others that the guide lets it be.
    fn having_some(&mut self, nodes: &Set, relation: Relation, others: &Set) -> Set {
        let Relation::Below(_) = relation else { return self.having(nodes, relation, others) };
        let above = self.guide.step(&others.paths(), Axis::AncestorOrSelf, &NodeTest::Node);
        let nodes = self.restrict(nodes, |path| above.has(path));
        self.having(&nodes, relation, others)
    }

    /// An expression for the nodes that satisfy the constraint, or for their text.
    pub(crate) fn passing_nodes(
        &mut self,
        context: &PathSet,
        constraint: &ValueConstraint<'_>,
    ) -> Expr {
        let nodes = self.value_nodes(context, constraint.nodes, constraint.holds_for_empty());
        with_predicate(nodes, constraint.on_context())
    }

    /// Compares each node's own value with a constant.
    fn filter_values(&mut self, set: &Set, constraint: &ValueConstraint<'_>) -> Set {
        let Some(test) = constraint.test() else {
            return self.compute_filter(set, &constraint.on_context());
        };
        let (guide, needs_text) = (self.guide, constraint.holds_for_empty());
        let is_value =
            |path| !guide.kind(path).is_container() && guide.kind(path) != Kind::Namespace;
        let leaf_paths = set.paths().filter(|path| self.is_leaf(path, needs_text));
        let values = self.restrict(set, is_value);
        let leaves = self.restrict(set, |path| leaf_paths.has(path));
        let others = self.restrict(set, |path| !is_value(path) && !leaf_paths.has(path));
        let mut kept = vec![self.test_values(&values, &test)];
        if !leaves.is_empty() {
            self.note(Rewrite::LeafValue);
            kept.push(self.exists(&leaves, &[bare_step(Axis::Child, NodeTest::Text)], Some(test)));
        }
        if !others.is_empty() {
            kept.push(self.compute_filter(&others, &constraint.on_context()));
        }
        self.union(&kept)
    }

    /// Whether every node that the relative path reaches has its value in an index.
    fn is_indexable(&mut self, context: &PathSet, nodes: &Expr) -> bool {
        let paths = self.reach(context, nodes);
        let is_value = |path| matches!(self.guide.kind(path), Kind::Attribute | Kind::Text);
        matches!(nodes, Expr::Path(Start::Context, _))
            && (paths.paths().all(is_value) || paths.paths().all(|path| self.is_leaf(path, false)))
    }

    fn filter_one_of(&mut self, set: &Set, nodes: &Expr, values: Vec<String>) -> Set {
        let paths = self.reach(&set.paths(), nodes);
        let nodes = match paths.first().map(|&path| self.guide.kind(path)) {
            Some(Kind::Element) => with_step(nodes, bare_step(Axis::Child, NodeTest::Text)),
            _ => nodes.clone(),
        };
        let Expr::Path(_, steps) = &nodes else { return Set::default() };
        self.exists(set, steps, Some(Test::Equals(values)))
    }

    /// The nodes that pass a test, which must suit their kind.
    pub(crate) fn test_values(&mut self, set: &Set, test: &Test) -> Set {
        let set = self.by_site(set);
        let indexed = !self.options.no_index;
        if indexed && !set.is_empty() && matches!(test, Test::Equals(_) | Test::Number(..)) {
            self.note(Rewrite::ValueIndex);
        }
        self.narrow(&set, |planner, part| {
            let open = planner
                .graph
                .open_scan(part.op)
                .filter(|scan| !matches!(scan.scope, Scope::Around(_)));
            let mut scan = open.cloned().unwrap_or_else(|| Scan {
                paths: part.paths.clone(),
                scope: Scope::Within(part.op),
                tests: Vec::new(),
                indexed,
                limit: None,
            });
            scan.tests.push(test.clone());
            if scan.scope != Scope::Within(part.op) || !planner.guide.nests(&part.paths) {
                return Op::Scan(scan);
            }
            // The scan also finds nodes that only lie inside the part's.
            let others = planner.add(Op::Scan(scan));
            Op::Having(Join { nodes: part.op, relation: Relation::Same, others, bounds: None })
        })
    }
}

/// A comparison of numbers that no index or join answers.
fn is_computed(predicate: &Expr) -> bool {
    matches!(predicate, Expr::Compare(_, left, right) if [left, right].iter().all(|side| side.value_type() == Type::Number))
}

/// `a = 'x' or a = 'y'`, as `a` and the strings, none of which is empty.
fn one_of(operands: &[Expr]) -> Option<(&Expr, Vec<String>)> {
    let nodes = ValueConstraint::of(operands.first()?)?.nodes;
    let value = |operand| match ValueConstraint::of(operand)? {
        ValueConstraint {
            nodes: same,
            comparison: Comparison::Equal,
            constant: Constant::String(text),
        } if same == nodes && !text.is_empty() => Some(text),
        _ => None,
    };
    let values = operands.iter().map(value).collect::<Option<_>>()?;
    Uses::of(nodes).node.then_some((nodes, values))
}
