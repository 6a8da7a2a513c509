//! Plans node-sets whose context is itself a set: nobody asks which node led to which.

use kakera_guide::{Kind, PathSet, ROOT, namespaces_of, stored};
use kakera_xpath::{Axis, Expr, NodeTest, Start, Step};

use crate::{
    Distance, Join, Op, OpId, Order, Planner, Relation, Rewrite, Scan, Scope,
    analysis::{conjuncts, split_predicates},
    hop::{Hop, cover_implies},
    set::{Part, Set},
};

impl Planner<'_> {
    /// A node-set at the top level of the query.
    pub(crate) fn select(&mut self, nodes: &Expr) -> Set {
        match nodes {
            Expr::Path(start, steps) => {
                let from = match start {
                    Start::Root | Start::Context => self.root.clone(),
                    Start::Nodes(inner) => self.select(inner),
                };
                self.walk(from, steps)
            }
            Expr::Union(all) => {
                let sets: Vec<_> = all.iter().map(|each| self.select(each)).collect();
                self.union(&sets)
            }
            Expr::Filter(inner, predicates) => {
                let (filters, positional) = split_predicates(predicates);
                let set = self.select(inner);
                let mut set = self.filter_all(&set, filters);
                let Some(first) = positional.first() else { return set };
                if let Some(count) = Self::last_position(first) {
                    set = self.first(&set, count);
                }
                let all = self.one_group(set);
                let kept = self.apply_positional(all, positional, false);
                self.reached(&kept)
            }
            _ => {
                let context = self.top_context();
                let lifted = self.lift(&context, nodes);
                self.reached(&lifted)
            }
        }
    }

    fn walk(&mut self, mut set: Set, steps: &[Step]) -> Set {
        let Some(hops) = self.hops(&set.paths(), steps) else { return Set::default() };
        let prefixed = self.prefixed_hop(steps, &hops);
        let seed = if prefixed.is_some() { None } else { self.seed(&hops) };
        for (index, hop) in hops.iter().enumerate() {
            if hop.needs_groups() {
                // Each site's nodes find their own groups, unless those range over the document.
                let shares = match hop.relation {
                    Relation::Following | Relation::Preceding => vec![set],
                    _ => set.parts.into_iter().map(Set::from).collect(),
                };
                let select = |share: &Set| {
                    let lifted = self.lift_hop(share, hop);
                    self.reached(&lifted)
                };
                let selected: Vec<_> = shares.iter().map(select).collect();
                set = self.union(&selected);
                continue;
            }
            let seeded =
                seed.as_ref().filter(|(before, _)| index < *before && !hop.filters.is_empty());
            set = if let Some((_, count)) = prefixed.filter(|(hop, _)| *hop == index) {
                let reached = self.step(&set, hop);
                let reached = self.take(&reached, count);
                self.filter_all(&reached, hop.filters)
            } else if let Some((_, seed)) = seeded {
                let reached = self.step(&set, hop);
                let reached = self.having(&reached, Relation::Below(Distance::ZeroOrMore), seed);
                self.filter_all(&reached, hop.filters)
            } else if self.options.order == Order::Backward && !hop.filters.is_empty() {
                let solved = self.candidates(&set, hop, false);
                let solved = self.filter_all(&solved, hop.filters);
                self.having(&solved, hop.relation.inverse(), &set)
            } else {
                let reached = self.step(&set, hop);
                self.filter_all(&reached, hop.filters)
            };
        }
        set
    }

    /// The hop whose indexed constraints are best solved before the filters above it, if there is
    /// one, and the nodes that pass them.
    fn seed(&mut self, hops: &[Hop<'_>]) -> Option<(usize, Set)> {
        if self.options.order != Order::Auto {
            return None;
        }
        let leads_down = |hop: &&Hop<'_>| {
            matches!(hop.relation, Relation::Below(_) | Relation::Same)
                && !hop.needs_groups()
                && hop.last().axis != Axis::Namespace
        };
        let (mut best, mut least, mut cost_above) = (None, f64::INFINITY, 0.0);
        for (index, hop) in hops.iter().take_while(leads_down).enumerate() {
            let mut cost = 0.0;
            for conjunct in conjuncts(hop.filters) {
                let guess = self.guess(&hop.paths, conjunct);
                // Solving it alone must cost less than it saves on the filters above.
                let total = guess.cost - cost_above * (1.0 - guess.selectivity);
                if guess.indexed && total < least.min(0.0) {
                    (best, least) = (Some((index, conjunct)), total);
                }
                cost += guess.cost;
            }
            cost_above += cost;
        }
        let (index, conjunct) = best?;
        self.note(Rewrite::StartAtSelective);
        let all = self.whole(&hops[index].paths);
        Some((index, self.filter_all(&all, std::slice::from_ref(conjunct))))
    }

    /// Exactly the nodes that the hop's steps reach, before its predicates.
    fn step(&mut self, from: &Set, hop: &Hop<'_>) -> Set {
        if hop.relation == Relation::Same || hop.last().axis == Axis::Namespace {
            return self.candidates(from, hop, true);
        }
        let guide = self.guide;
        let reached: Vec<_> = from.parts.iter().map(|part| hop.reach(guide, &part.paths)).collect();
        let candidates = self.candidates(from, hop, false);
        let join = |target: &Part| {
            let leads_here =
                |(_, paths): &(&Part, &PathSet)| paths.paths().any(|path| target.paths.has(path));
            let parts = from.parts.iter().zip(&reached).filter(leads_here);
            let origins = Set { parts: parts.map(|(part, _)| part.clone()).collect() };
            if matches!(hop.relation, Relation::Below(_)) && self.is_whole(&origins) {
                return target.clone().into();
            }
            let target = match hop.relation {
                Relation::Below(_) | Relation::Above(_) => target.clone().into(),
                _ => {
                    let near = self.candidates(&origins, hop, self.is_sparse(&origins));
                    self.restrict(&near, |path| target.paths.has(path))
                }
            };
            self.having(&target, hop.relation.inverse(), &origins)
        };
        candidates.parts.iter().map(join).collect()
    }

    /// At least the nodes that the hop's steps reach. With `near`, few others.
    pub(crate) fn candidates(&mut self, from: &Set, hop: &Hop<'_>, near: bool) -> Set {
        let guide = self.guide;
        let paths = hop.reach(guide, &from.paths());
        self.effort += paths.len();
        if hop.relation == Relation::Same {
            return self.restrict(from, |path| paths.has(path));
        }
        if hop.last().axis == Axis::Namespace {
            return self.namespaces(from, &paths, &hop.last().test);
        }
        let scanned = paths.filter(|path| guide.kind(path) != Kind::Namespace);
        let scope = match hop.relation {
            _ if !near || self.is_whole(from) => Scope::Everywhere,
            Relation::Below(_) => Scope::Within(self.table(from)),
            Relation::Above(_) => Scope::Around(self.table(from)),
            relation => self.bounds(from, relation).map_or(Scope::Everywhere, Scope::Within),
        };
        // Namespace nodes are not stored, and only an `-or-self` step can reach them again.
        let unstored = self.restrict(from, |path| paths.has(path) && stored(path) != path);
        [self.scan(&scanned, scope), unstored].into_iter().collect()
    }

    fn namespaces(&mut self, from: &Set, paths: &PathSet, test: &NodeTest) -> Set {
        let prefix = match test {
            NodeTest::Name { local, .. } => Some(local.clone()),
            _ => None,
        };
        let elements =
            self.restrict(from, |path| stored(path) == path && paths.has(namespaces_of(path)));
        let list = |Part { op, paths }| {
            let reached = paths.paths().map(namespaces_of).collect();
            let op = Op::Namespaces { elements: op, paths, prefix: prefix.clone() };
            (op, reached)
        };
        let lists: Vec<_> = self.by_site(&elements).parts.into_iter().map(list).collect();
        lists.into_iter().map(|(op, paths)| Set::of(self.add(op), paths)).collect()
    }

    /// The nodes that are related to any of the others.
    pub(crate) fn having(&mut self, nodes: &Set, relation: Relation, others: &Set) -> Set {
        if others.is_empty() {
            return Set::default();
        }
        let join = |part: &Part| {
            let join = self.join(&part.clone().into(), relation, others);
            // A join that needs only starts and ends becomes the scope of the scan that feeds it.
            let scan = self.graph.open_scan(part.op).filter(|scan| scan.scope == Scope::Everywhere);
            let scope = match (join.relation, scan) {
                (Relation::Above(Distance::ZeroOrMore), Some(_)) => Scope::Within(join.others),
                (Relation::Below(Distance::ZeroOrMore), Some(scan)) if scan.tests.is_empty() => {
                    Scope::Around(join.others)
                }
                _ => {
                    let nodes = self.near(part, relation, join.others);
                    return Set::of(
                        self.add(Op::Having(Join { nodes, ..join })),
                        part.paths.clone(),
                    );
                }
            };
            let op = scan.map_or(Op::Nothing, |scan| Op::Scan(Scan { scope, ..scan.clone() }));
            Set::of(self.add(op), part.paths.clone())
        };
        nodes.parts.iter().map(join).collect()
    }

    /// The part, without the nodes that a scan can tell are unrelated.
    fn near(&mut self, part: &Part, relation: Relation, others: OpId) -> OpId {
        let scope = match relation {
            _ if !self.graph.is_whole(part.op) || self.graph.is_whole(others) => return part.op,
            Relation::Above(_) | Relation::Same => Scope::Within(others),
            Relation::Below(_) => Scope::Around(others),
            _ => return part.op,
        };
        let near = self.scan(&part.paths, scope);
        self.table(&near)
    }

    /// The join of two sets, with the weakest relation that gives the same pairs.
    pub(crate) fn join(&mut self, nodes: &Set, relation: Relation, others: &Set) -> Join {
        let (mine, theirs) = (nodes.paths(), others.paths());
        let relation = match relation {
            Relation::Below(distance) if cover_implies(self.guide, &mine, &theirs, distance) => {
                Relation::Below(Distance::ZeroOrMore)
            }
            Relation::Above(distance) if cover_implies(self.guide, &theirs, &mine, distance) => {
                Relation::Above(Distance::ZeroOrMore)
            }
            other => other,
        };
        let smaller = if self.rows(nodes) <= self.rows(others) { nodes } else { others };
        let bounds = self.bounds(smaller, relation);
        Join { nodes: self.table(nodes), relation, others: self.table(others), bounds }
    }

    /// The nodes that a sideways relation cannot leave.
    fn bounds(&mut self, from: &Set, relation: Relation) -> Option<OpId> {
        let bounds = match relation {
            Relation::FollowingSibling | Relation::PrecedingSibling => {
                let parents = self.guide.step(&from.paths(), Axis::Parent, &NodeTest::Node);
                self.around(&parents, from)
            }
            Relation::Following | Relation::Preceding if self.guide.stats(ROOT).count > 1 => {
                self.documents_of(from)
            }
            _ => return None,
        };
        Some(self.table(&bounds))
    }

    /// At least the documents of the set's nodes.
    pub(crate) fn documents_of(&mut self, set: &Set) -> Set {
        if self.has_one_root() { self.root.clone() } else { self.around(&PathSet::one(ROOT), set) }
    }

    /// At least the nodes on the paths that cover one of the set's.
    pub(crate) fn around(&mut self, paths: &PathSet, set: &Set) -> Set {
        let scope =
            if self.is_sparse(set) { Scope::Around(self.table(set)) } else { Scope::Everywhere };
        self.scan(paths, scope)
    }
}
