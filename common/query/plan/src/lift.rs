//! Plans node-sets that differ from row to row, as groups: the loop-lifting of a predicate.

use kakera_guide::{PathSet, ROOT};
use kakera_xpath::{Axis, Comparison, Expr, Function, NodeTest, Start, Type};

use crate::{
    Distance, Op, OpId, Order, Planner, Relation, Rewrite, Scalar, Test,
    analysis::{Constant, Uses, conjuncts, is_positional, split_predicates},
    hop::Hop,
    set::Set,
};

/// A node-set for each row.
#[derive(Debug, Clone, Default)]
pub(crate) struct Lifted {
    /// `None` means that row i holds just item i.
    pub groups: Option<OpId>,
    /// Holds every group's members, and maybe other nodes.
    pub items: Set,
}

/// The rows that an expression is evaluated for.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    pub nodes: Lifted,
    pub position: Scalar,
    pub size: Scalar,
    /// The one row of the query itself, whose context is every document.
    pub top: bool,
}

impl Context {
    /// A row for each node, for expressions that use no position.
    pub fn each(items: Set) -> Self {
        let nodes = Lifted { groups: None, items };
        Self { nodes, position: Scalar::number(1.0), size: Scalar::number(1.0), top: false }
    }
}

impl Planner<'_> {
    pub(crate) fn top_context(&mut self) -> Context {
        Context {
            nodes: self.one_group(self.root.clone()),
            top: true,
            ..Context::each(Set::default())
        }
    }

    pub(crate) fn one_group(&mut self, items: Set) -> Lifted {
        let table = self.table(&items);
        Lifted { groups: Some(self.add(Op::All { items: table })), items }
    }

    pub(crate) fn groups(&mut self, lifted: &Lifted) -> OpId {
        lifted.groups.unwrap_or_else(|| self.link(&lifted.items, Relation::Same, &lifted.items))
    }

    fn link(&mut self, nodes: &Set, relation: Relation, others: &Set) -> OpId {
        let join = self.join(nodes, relation, others);
        self.add(Op::Link(join))
    }

    /// `inner` has a row for each item of `outer`.
    fn compose(&mut self, outer: Option<OpId>, inner: Lifted) -> Lifted {
        self.compose_as(outer, inner, false)
    }

    fn compose_as(&mut self, outer: Option<OpId>, inner: Lifted, loose: bool) -> Lifted {
        let groups = match (outer, inner.groups) {
            (Some(outer), Some(inner)) => Some(self.add(Op::Compose { outer, inner, loose })),
            (outer, inner) => outer.or(inner),
        };
        Lifted { groups, ..inner }
    }

    /// The same groups over other items. Members that are not among them are dropped.
    fn rebase(&mut self, lifted: &Lifted, items: Set) -> Lifted {
        if self.table(&items) == self.table(&lifted.items) {
            return Lifted { groups: lifted.groups, items };
        }
        let groups = Some(self.link(&lifted.items, Relation::Same, &items));
        self.compose(lifted.groups, Lifted { groups, items })
    }

    /// The nodes that are in any group.
    pub(crate) fn reached(&mut self, lifted: &Lifted) -> Set {
        let items = self.table(&lifted.items);
        match lifted.groups {
            Some(groups) if *self.graph.op(groups) != (Op::All { items }) => {
                Set::of(self.add(Op::Reached { groups, items }), lifted.items.paths())
            }
            _ => lifted.items.clone(),
        }
    }

    /// Narrows every group by a filter on the members.
    pub(crate) fn keep_items(
        &mut self,
        lifted: &Lifted,
        keep: impl FnOnce(&mut Self, &Set) -> Set,
    ) -> Lifted {
        let members = self.reached(lifted);
        let kept = keep(self, &members);
        self.rebase(lifted, kept)
    }

    pub(crate) fn lift(&mut self, context: &Context, nodes: &Expr) -> Lifted {
        self.lift_as(context, nodes, false)
    }

    /// With `loose`, a group's members may repeat and be in any order.
    pub(crate) fn lift_as(&mut self, context: &Context, nodes: &Expr, loose: bool) -> Lifted {
        let invariant = context.top || self.has_one_root() && Uses::of(nodes).only_root();
        match nodes {
            Expr::Call(Function::Id, arguments) => self.identify(context, &arguments[0]),
            _ if invariant => {
                if !context.top {
                    self.note(Rewrite::HoistInvariant);
                }
                let set = self.select(nodes);
                self.one_group(set)
            }
            Expr::Path(start, steps) => {
                let from = match start {
                    Start::Context => context.nodes.clone(),
                    Start::Root => self.lift_root(&context.nodes),
                    Start::Nodes(inner) => self.lift(context, inner),
                };
                match self.hops(&from.items.paths(), steps) {
                    Some(hops) => self.lift_hops(from, &hops, loose),
                    None => self.one_group(Set::default()),
                }
            }
            Expr::Union(all) => {
                let all: Vec<_> = all.iter().map(|each| self.lift(context, each)).collect();
                self.lift_union(&all)
            }
            Expr::Filter(inner, predicates) => {
                let (filters, positional) = split_predicates(predicates);
                let mut lifted = self.lift(context, inner);
                if !filters.is_empty() {
                    lifted = self
                        .keep_items(&lifted, |planner, items| planner.filter_all(items, filters));
                }
                self.apply_positional(lifted, positional, false)
            }
            _ => self.one_group(Set::default()),
        }
    }

    fn lift_union(&mut self, all: &[Lifted]) -> Lifted {
        let sets: Vec<_> = all.iter().map(|each| each.items.clone()).collect();
        let items = self.union(&sets);
        let rebase = |each| {
            let rebased = self.rebase(each, items.clone());
            self.groups(&rebased)
        };
        let merge = Op::Merge(all.iter().map(rebase).collect());
        Lifted { groups: Some(self.add(merge)), items }
    }

    /// Each row's document.
    pub(crate) fn lift_root(&mut self, nodes: &Lifted) -> Lifted {
        if nodes.items.paths() == PathSet::one(ROOT) {
            return nodes.clone();
        }
        let items = self.documents_of(&nodes.items);
        let groups = Some(self.link(&nodes.items, Relation::Above(Distance::ZeroOrMore), &items));
        self.compose(nodes.groups, Lifted { groups, items })
    }

    pub(crate) fn lift_hops(&mut self, from: Lifted, hops: &[Hop<'_>], loose: bool) -> Lifted {
        hops.iter().fold(from, |lifted, hop| {
            let lifted = self.compact(lifted);
            let inner = self.lift_hop(&lifted.items, hop);
            self.compose_as(lifted.groups, inner, loose)
        })
    }

    /// What the hop selects from each of the nodes.
    pub(crate) fn lift_hop(&mut self, from: &Set, hop: &Hop<'_>) -> Lifted {
        let near = self.options.order == Order::Forward || self.should_narrow(from, hop, false);
        let candidates = self.candidates(from, hop, near);
        let mut items = self.filter_all(&candidates, hop.filters);
        // With one context node, its first members are the first of all.
        let has_one_origin = matches!(hop.relation, Relation::Below(_))
            && !hop.irregular
            && from.paths().paths().all(|path| self.guide.kind(path).is_container())
            && self.guide.count(&from.paths()) == 1;
        if has_one_origin && let Some(count) = hop.positional.first().and_then(Self::last_position)
        {
            items = self.first(&items, count);
        }
        let lifted = if has_one_origin && self.is_whole(from) {
            self.note(Rewrite::OneOrigin);
            self.one_group(items)
        } else if hop.irregular {
            let guide = self.guide;
            let below = self.restrict(&items, |path| guide.kind(path).is_child());
            let below =
                Lifted { groups: Some(self.link(from, hop.relation, &below)), items: below };
            let same = Lifted { groups: Some(self.link(from, Relation::Same, &items)), items };
            self.lift_union(&[below, same])
        } else if hop.relation == Relation::Same && self.table(&items) == self.table(from) {
            Lifted { groups: None, items }
        } else {
            Lifted { groups: Some(self.link(from, hop.relation, &items)), items }
        };
        self.apply_positional(lifted, hop.positional, hop.last().axis.is_reverse())
    }

    pub(crate) fn apply_positional(
        &mut self,
        mut lifted: Lifted,
        predicates: &[Expr],
        reverse: bool,
    ) -> Lifted {
        for predicate in predicates {
            let (positional, plain): (Vec<_>, Vec<_>) = match predicate {
                Expr::And(all) => conjuncts(all).into_iter().partition(|each| {
                    let uses = Uses::of(each);
                    uses.position || uses.size
                }),
                _ => [predicate].into_iter().partition(|each| is_positional(each)),
            };
            if !positional.is_empty() {
                let bounds = match predicate.value_type() {
                    Type::Number => vec![(Comparison::Equal, predicate)],
                    _ => positional.iter().filter_map(|each| position_bound(each)).collect(),
                };
                let by_group = |(_, bound): &(Comparison, &Expr)| {
                    Uses { size: false, ..Uses::of(bound) } == Uses::default()
                };
                lifted = if bounds.len() == positional.len() && bounds.iter().all(by_group) {
                    self.slice(&lifted, &bounds, reverse)
                } else {
                    let positional = match predicate {
                        Expr::And(_) => &Expr::And(positional.into_iter().cloned().collect()),
                        whole => whole,
                    };
                    self.keep_pairs(&lifted, positional, reverse)
                };
            }
            // A number here is an operand of `and`, and no position.
            let plain: Vec<_> = plain
                .into_iter()
                .map(|each| Expr::Call(Function::Boolean, vec![each.clone()]))
                .collect();
            if !plain.is_empty() {
                lifted =
                    self.keep_items(&lifted, |planner, items| planner.filter_all(items, &plain));
            }
        }
        lifted
    }

    /// The same groups without the items that are in none, if those are expected to be most.
    pub(crate) fn compact(&mut self, lifted: Lifted) -> Lifted {
        const WORTHWHILE: f64 = 8.0;
        let members = self.reached(&lifted);
        let pays = match self.options.order {
            Order::Auto => self.rows(&members) * WORTHWHILE < self.rows(&lifted.items),
            Order::Forward => self.rows(&members) < self.rows(&lifted.items),
            Order::Backward => false,
        };
        if pays { self.rebase(&lifted, members) } else { lifted }
    }

    /// A position past which the predicate is false, if it has one.
    pub(crate) fn last_position(predicate: &Expr) -> Option<u64> {
        let (comparison, bound) = match predicate.value_type() {
            Type::Number => (Comparison::Equal, predicate),
            _ => position_bound(predicate)?,
        };
        let limited =
            matches!(comparison, Comparison::Equal | Comparison::Less | Comparison::LessOrEqual);
        Constant::of(bound).filter(|_| limited).map(|bound| bound.number() as u64)
    }

    fn slice(&mut self, lifted: &Lifted, bounds: &[(Comparison, &Expr)], reverse: bool) -> Lifted {
        self.note(Rewrite::PositionSlice);
        let groups = self.groups(lifted);
        let size = Scalar::Column(self.add(Op::Count { groups }), Type::Number);
        let context = Context { size, ..Context::each(Set::default()) };
        let (mut firsts, mut lasts) = (Vec::new(), Vec::new());
        for &(comparison, bound) in bounds {
            let bound = self.scalar(&context, bound, Type::Number);
            let past = |rounding, step: f64| {
                let rounded = Box::new(Scalar::Call(rounding, vec![bound.clone()]));
                Scalar::Arithmetic(
                    kakera_xpath::Arithmetic::Add,
                    rounded,
                    Box::new(Scalar::number(step)),
                )
            };
            match comparison {
                Comparison::Greater => firsts.push(past(Function::Floor, 1.0)),
                Comparison::Less => lasts.push(past(Function::Ceiling, -1.0)),
                Comparison::GreaterOrEqual => firsts.push(bound),
                Comparison::LessOrEqual => lasts.push(bound),
                Comparison::Equal | Comparison::NotEqual => {
                    firsts.push(bound.clone());
                    lasts.push(bound);
                }
            }
        }
        let first = firsts.into_iter().map(|each| self.column(each)).collect();
        let last = lasts.into_iter().map(|each| self.column(each)).collect();
        Lifted {
            groups: Some(self.add(Op::Slice { groups, reverse, first, last })),
            items: lifted.items.clone(),
        }
    }

    /// Evaluates the predicate for each member of each group.
    fn keep_pairs(&mut self, lifted: &Lifted, predicate: &Expr, reverse: bool) -> Lifted {
        let groups = self.groups(lifted);
        let position = Scalar::Column(self.add(Op::Positions { groups, reverse }), Type::Number);
        let context = Context {
            nodes: Lifted {
                groups: Some(self.add(Op::Pairs { groups })),
                items: lifted.items.clone(),
            },
            position: position.clone(),
            size: Scalar::Column(self.add(Op::Sizes { groups }), Type::Number),
            top: false,
        };
        let test = match predicate.value_type() {
            Type::Number => {
                let wanted = self.scalar(&context, predicate, Type::Number);
                Scalar::Compare(Comparison::Equal, Box::new(position), Box::new(wanted))
            }
            _ => self.scalar(&context, predicate, Type::Boolean),
        };
        let mask = self.column(test);
        Lifted { groups: Some(self.add(Op::Keep { groups, mask })), items: lifted.items.clone() }
    }

    /// `id()`.
    fn identify(&mut self, context: &Context, argument: &Expr) -> Lifted {
        let paths = self.id_paths();
        if paths.is_empty() || self.root.is_empty() {
            self.note(Rewrite::ImpossiblePath);
            return self.one_group(Set::default());
        }
        let (outer, rows, tokens) = if argument.value_type() == Type::Nodes {
            let nodes = self.lift(context, argument);
            let tokens = self.string_values(&nodes.items);
            (nodes.groups, Lifted { groups: None, items: nodes.items }, tokens)
        } else {
            (None, context.nodes.clone(), self.scalar(context, argument, Type::String))
        };
        let root = self.root.clone();
        let ids = self.within(&paths, &root);
        let mut ids = self.test_values(&ids, &Test::Id);
        if let Scalar::String(text) = &tokens {
            let wanted = kakera_values::tokens(text).map(str::to_owned).collect();
            ids = self.test_values(&ids, &Test::Equals(wanted));
        }
        let documents = (!self.has_one_root()).then(|| self.table(&root));
        let scope = (!self.has_one_root() && !context.top).then(|| {
            let roots = self.lift_root(&rows);
            let groups = Some(self.link(&roots.items, Relation::Below(Distance::ZeroOrMore), &ids));
            let scope = self.compose(roots.groups, Lifted { groups, items: ids.clone() });
            self.groups(&scope)
        });
        let values = self.string_values(&ids);
        let (tokens, values, table) = (self.column(tokens), self.column(values), self.table(&ids));
        let found = self.add(Op::Identify { tokens, ids: table, values, documents, scope });
        let found = self.compose(outer, Lifted { groups: Some(found), items: ids });
        let found = self.keep_items(&found, |_, items| items.clone());
        let owners = self.guide.step(&paths, Axis::Parent, &NodeTest::Node);
        let items = self.around(&owners, &found.items);
        let groups = Some(self.link(&found.items, Relation::Above(Distance::Exactly(1)), &items));
        self.compose(found.groups, Lifted { groups, items })
    }
}

/// `position() < bound` and the like, where positions are compared as numbers.
fn position_bound(predicate: &Expr) -> Option<(Comparison, &Expr)> {
    let Expr::Compare(comparison, left, right) = predicate else { return None };
    let (comparison, bound) = match (&**left, &**right) {
        (Expr::Call(Function::Position, _), bound) => (*comparison, bound),
        (bound, Expr::Call(Function::Position, _)) => (comparison.flipped(), bound),
        _ => return None,
    };
    let numeric = matches!(bound.value_type(), Type::Number | Type::String);
    (numeric && comparison != Comparison::NotEqual).then_some((comparison, bound))
}
