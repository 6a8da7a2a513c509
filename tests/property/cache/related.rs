//! Queries that are small changes of recent ones, so that they often lie inside each other, or
//! only just do not.

use fastrand::Rng;

use crate::{
    evaluator::{Context, answer},
    forest::{Forest, Kind},
    generator::Generator,
    pick,
    query::{Axis, Origin, Query, Step, Test, Value},
};

const REMEMBERED: usize = 10;

#[derive(Default)]
pub struct Related {
    recent: Vec<Vec<Step>>,
}

impl Related {
    pub fn next(&mut self, random: &mut Rng, forest: &Forest) -> Query {
        let mut maker = Maker { random, forest };
        let steps = match self.recall(maker.random) {
            Some(steps) if maker.random.u8(..6) > 0 => maker.changed(steps),
            _ => maker.fresh(),
        };
        if !maker.reached(&steps).is_empty() {
            self.recent.insert(0, steps.clone());
            self.recent.truncate(REMEMBERED);
        }
        let path = Query::Path(Origin::Root, steps.clone());
        match maker.random.u8(..24) {
            0 => Query::Call("count", vec![path]),
            1 => Query::Call(pick(maker.random, &["string", "name", "sum"]), vec![path]),
            2 => Query::Filter(path.into(), vec![maker.predicate(&steps)]),
            3 => Query::Path(Origin::Nodes(path.into()), vec![maker.step(&steps)]),
            4 | 5 => {
                let other = self.recall(maker.random).unwrap_or_default();
                Query::binary("|", path, Query::Path(Origin::Root, other))
            }
            6 => Generator { random: maker.random, forest }.query(),
            _ => path,
        }
    }

    fn recall(&self, random: &mut Rng) -> Option<Vec<Step>> {
        random.choice(&self.recent).cloned()
    }
}

struct Maker<'a> {
    random: &'a mut Rng,
    forest: &'a Forest,
}

fn bare(axis: Axis, test: Test) -> Step {
    Step { axis, test, predicates: Vec::new() }
}

fn relative(step: Step) -> Query {
    Query::Path(Origin::Context, vec![step])
}

impl Maker<'_> {
    fn reached(&self, steps: &[Step]) -> Vec<usize> {
        match answer(self.forest, &Query::Path(Origin::Root, steps.to_vec())) {
            Some(Value::Nodes(nodes)) => nodes,
            _ => Vec::new(),
        }
    }

    fn step_to(&self, node: usize) -> Step {
        let node = &self.forest.nodes[node];
        let name = Test::Name(node.uri, node.local().to_owned());
        match node.kind {
            Kind::Element => bare(Axis::Child, name),
            Kind::Attribute => bare(Axis::Attribute, name),
            Kind::Text => bare(Axis::Child, Test::Text),
            _ => bare(Axis::Child, Test::Node),
        }
    }

    /// The plain path to some element.
    fn fresh(&mut self) -> Vec<Step> {
        let nodes = &self.forest.nodes;
        let elements: Vec<_> =
            (0..nodes.len()).filter(|&node| nodes[node].kind == Kind::Element).collect();
        let line = std::iter::successors(self.random.choice(elements), |&node| nodes[node].parent);
        let mut steps: Vec<_> = line.map(|node| self.step_to(node)).collect();
        steps.pop();
        steps.reverse();
        steps
    }

    fn changed(&mut self, mut steps: Vec<Step>) -> Vec<Step> {
        let Some(last) = steps.len().checked_sub(1) else { return self.fresh() };
        let at = if self.random.bool() { last } else { self.random.usize(..=last) };
        match self.random.u8(..14) {
            0..3 => steps.push(self.step(&steps)),
            3..6 => {
                let predicate = self.predicate(&steps[..=at]);
                let place = self.random.usize(..=steps[at].predicates.len());
                steps[at].predicates.insert(place, predicate);
            }
            6 => drop(steps[at].predicates.pop()),
            7 | 8 => {
                for predicate in steps.iter_mut().flat_map(|step| &mut step.predicates) {
                    if let Query::Binary(operator @ ("<" | "<=" | ">" | ">=" | "="), _, constant) =
                        predicate
                    {
                        *operator = pick(self.random, &[*operator, *operator, ">", ">=", "<"]);
                        **constant = self.number();
                    }
                }
            }
            9 => steps[at].test = Test::AnyName,
            10 if at < last => steps[at] = bare(Axis::DescendantOrSelf, Test::Node),
            11 if steps[at].axis == Axis::Child => {
                steps.drain(..at);
                steps[0].axis = Axis::Descendant;
            }
            12 if last > 0 => drop(steps.pop()),
            _ => {}
        }
        steps
    }

    fn number(&mut self) -> Query {
        Query::Constant(Value::Number(pick(self.random, &[-1.0, 0.0, 1.0, 2.0, 3.0])))
    }

    /// Mostly to a child that is there.
    fn step(&mut self, from: &[Step]) -> Step {
        use Axis::*;
        let (parents, nodes) = (self.reached(from), &self.forest.nodes);
        let is_child = |&node: &usize| {
            nodes[node].kind != Kind::Namespace
                && nodes[node].parent.is_some_and(|it| parents.contains(&it))
        };
        let children: Vec<_> = (0..nodes.len()).filter(is_child).collect();
        match self.random.choice(children) {
            Some(child) if self.random.u8(..3) > 0 => self.step_to(child),
            _ => {
                let axes =
                    [Parent, Descendant, DescendantOrSelf, Itself, FollowingSibling, Ancestor];
                bare(
                    pick(self.random, &axes),
                    if self.random.bool() { Test::Node } else { Test::AnyName },
                )
            }
        }
    }

    fn predicate(&mut self, on: &[Step]) -> Query {
        let operator = pick(self.random, &[">", ">", ">=", "<", "<=", "=", "!="]);
        match self.random.u8(..12) {
            0..2 => relative(self.step(on)),
            2 => Query::Call("not", vec![relative(self.step(on))]),
            3..6 => Query::binary(operator, relative(self.step(on)), self.number()),
            6 => {
                Query::binary(operator, relative(bare(Axis::Descendant, Test::Text)), self.number())
            }
            7 => Query::Constant(Value::Number(pick(self.random, &[1.0, 2.0]))),
            8 => Query::Call("last", Vec::new()),
            9 => Query::binary(
                pick(self.random, &["or", "and"]),
                self.predicate(on),
                self.predicate(on),
            ),
            _ => match self.reached(on) {
                nodes if nodes.is_empty() => self.number(),
                nodes => Generator { random: self.random, forest: self.forest }
                    .nodes(&Context::at(&nodes, 0), 1),
            },
        }
    }
}
