//! Random changes, each as the model takes it and as the product does.

use fastrand::Rng;
use kakera_proto::v1::{
    self,
    change::{self, Position},
};

use super::tree::{Action, Tree};
use crate::{
    cluster::workload_query,
    evaluator::{Context, answer},
    forest::{Forest, Kind, XML_URI},
    generator::Generator,
    pick,
    query::{Axis, Origin, Query, Spelling, Step, Test, Value},
    source::{URIS, WORDS},
};

/// Past this many nodes, a collection only shrinks.
const MOST_NODES: usize = 400;

pub struct Change {
    pub action: Action,
    pub targets: Vec<usize>,
    pub request: v1::Change,
}

pub struct Changes<'a> {
    pub random: &'a mut Rng,
    pub forest: &'a Forest,
    /// What is inserted comes from here.
    pub donor: &'a Forest,
    pub namespaces: bool,
    /// Among all the nodes, the place that this transaction's targets gather round.
    pub focus: usize,
}

impl Changes<'_> {
    pub fn change(&mut self) -> Change {
        loop {
            let query = self.target();
            let Some(Value::Nodes(targets)) = answer(self.forest, &query) else { continue };
            let kinds: Vec<_> = targets.iter().map(|&node| self.forest.nodes[node].kind).collect();
            let attributes = kinds.iter().filter(|&&kind| kind == Kind::Attribute).count();
            // The default namespace would catch the names in inserted XML too.
            let mut spelling = Spelling::new(&query, false);
            let bindings = ["q", "z"].map(|prefix| (prefix, pick(self.random, &URIS)));
            let has_room = self.forest.nodes.len() + 10 * targets.len() <= MOST_NODES;
            let (action, written) = match self.random.u8(..12) {
                0..=3 if has_room => self.insert(&bindings),
                4 if has_room && (attributes == 0 || attributes == targets.len()) => {
                    let (trees, xml) =
                        if attributes == 0 { self.nodes() } else { self.attributes(&bindings) };
                    (Action::Replace(trees), change::Action::Replace(xml))
                }
                5 | 6 => {
                    let value =
                        if self.random.u8(..5) == 0 { "" } else { pick(self.random, &WORDS) };
                    (Action::Set(value), change::Action::Set(value.to_owned()))
                }
                7 | 8 => (Action::Delete, change::Action::Delete(change::Delete {})),
                9..=11 => {
                    spelling = Spelling::new(&query, self.namespaces);
                    let (name, uri) = self.name(&["a", "b", "k", "名"], &bindings);
                    let uri = if uri.is_empty() { spelling.default_namespace } else { uri };
                    (Action::Rename(name.clone(), uri), change::Action::Rename(name))
                }
                _ => continue,
            };
            let is_useful = !targets.is_empty() && kinds.iter().all(|&kind| action.suits(kind));
            if !is_useful && self.random.u8(..40) > 0 {
                continue;
            }
            let v1::WorkloadQuery { query, mut namespaces, default_namespace, variables, .. } =
                workload_query(&spelling, 1.0);
            namespaces.extend(bindings.map(|(prefix, uri)| (prefix.into(), uri.into())));
            let request = v1::Change {
                target: query,
                namespaces,
                default_namespace,
                variables,
                action: Some(written),
                ..Default::default()
            };
            return Change { action, targets, request };
        }
    }

    /// Any nodes at all, or one so near the others that it is nested in them or beside them.
    fn target(&mut self) -> Query {
        if self.random.u8(..3) == 0 {
            let mut generator = Generator { random: self.random, forest: self.forest };
            return generator.nodes(&Context::top(self.forest), 1);
        }
        let step = |axis| Step { axis, test: Test::Node, predicates: Vec::new() };
        let nodes = Query::Path(Origin::Root, vec![step(Axis::DescendantOrSelf)]);
        let attributes =
            Query::Path(Origin::Root, vec![step(Axis::Descendant), step(Axis::Attribute)]);
        let stored = self.forest.nodes.iter().filter(|node| node.kind != Kind::Namespace).count();
        let place = (self.focus + self.random.usize(..4)) % stored + 1;
        let place = Query::Constant(Value::Number(place as f64));
        Query::Filter(Query::binary("|", nodes, attributes).into(), vec![place])
    }

    fn insert(&mut self, bindings: &[(&str, &'static str)]) -> (Action, change::Action) {
        type Place = (fn(Vec<Tree>) -> Action, Position);
        let places: [Place; 5] = [
            (Action::First, Position::First),
            (Action::Last, Position::Last),
            (Action::Before, Position::Before),
            (Action::After, Position::After),
            (Action::Attributes, Position::Attribute),
        ];
        let (action, position) = pick(self.random, &places);
        let (trees, xml) =
            if position == Position::Attribute { self.attributes(bindings) } else { self.nodes() };
        (action(trees), change::Action::Insert(change::Insert { xml, position: position.into() }))
    }

    fn nodes(&mut self) -> (Vec<Tree>, String) {
        let donor = self.donor;
        let fits = |&index: &usize| {
            let node = &donor.nodes[index];
            !matches!(node.kind, Kind::Document | Kind::Attribute | Kind::Namespace)
                && node.end - index < 30
        };
        let all: Vec<_> = (0..donor.nodes.len()).filter(fits).collect();
        let count = pick(self.random, &[0, 1, 1, 1, 1, 2, 3]);
        let chosen: Vec<_> = (0..count).filter_map(|_| self.random.choice(&all).copied()).collect();
        let trees = chosen.iter().map(|&index| Tree::copy(donor, index)).collect();
        (trees, chosen.iter().map(|&index| donor.xml(index)).collect())
    }

    fn attributes(&mut self, bindings: &[(&str, &'static str)]) -> (Vec<Tree>, String) {
        let (mut trees, mut xml) = (Vec::new(), String::new());
        for locals in [&["a", "k", "n"][..], &["m", "id"]] {
            let (mut name, mut uri) = self.name(locals, bindings);
            if name == "id" && self.random.bool() {
                (name, uri) = ("xml:id".to_owned(), XML_URI);
            }
            let value = pick(self.random, &["", "1", " i1 ", "i2", "x  y", "é"]);
            if self.random.u8(..3) > 0 {
                xml += &format!("{name} = '{value}' ");
                trees.push(Tree::attribute(name, uri, value));
            }
        }
        (trees, xml)
    }

    fn name(
        &mut self,
        locals: &[&str],
        bindings: &[(&str, &'static str)],
    ) -> (String, &'static str) {
        let (local, (prefix, uri)) = (pick(self.random, locals), pick(self.random, bindings));
        match self.namespaces && self.random.u8(..3) == 0 {
            true => (format!("{prefix}:{local}"), uri),
            false => (local.to_owned(), ""),
        }
    }
}
