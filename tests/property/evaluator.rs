//! XPath 1.0 as its text reads: a node at a time, with no shortcut and none of the product's code.

use std::cell::Cell;

use crate::{
    forest::{Forest, Kind},
    query::{Axis, Origin, Query, Step, Test, Value},
};

pub struct Evaluator<'a> {
    pub forest: &'a Forest,
    /// Nested predicates can take this evaluator very long, so it gives up after so many nodes.
    fuel: Cell<usize>,
}

/// At the top of a query the context is every document node; in a predicate it is one node.
#[derive(Clone)]
pub struct Context {
    pub nodes: Vec<usize>,
    pub position: usize,
    pub size: usize,
}

impl Context {
    pub fn top(forest: &Forest) -> Self {
        Self { nodes: forest.roots.clone(), position: 1, size: 1 }
    }

    pub fn at(nodes: &[usize], index: usize) -> Self {
        Self { nodes: vec![nodes[index]], position: index + 1, size: nodes.len() }
    }
}

/// `None` if the query is too much work.
pub fn answer(forest: &Forest, query: &Query) -> Option<Value> {
    let evaluator = Evaluator::new(forest);
    let value = evaluator.evaluate(query, &Context::top(forest));
    (evaluator.fuel.get() > 0).then_some(value)
}

impl<'a> Evaluator<'a> {
    pub fn new(forest: &'a Forest) -> Self {
        Self { forest, fuel: Cell::new(30_000) }
    }

    pub fn evaluate(&self, query: &Query, context: &Context) -> Value {
        match query {
            Query::Constant(value) | Query::Variable(value) => value.clone(),
            Query::Binary(operator, left, right) => {
                self.binary(operator, self.evaluate(left, context), self.evaluate(right, context))
            }
            Query::Negate(operand) => Value::Number(-self.number(&self.evaluate(operand, context))),
            Query::Call(name, arguments) => {
                let values = arguments.iter().map(|argument| self.evaluate(argument, context));
                self.call(name, values.collect(), context)
            }
            Query::Filter(nodes, predicates) => {
                Value::Nodes(self.filter(self.evaluate(nodes, context).into_nodes(), predicates))
            }
            Query::Path(origin, steps) => {
                let start = self.origin(origin, context);
                Value::Nodes(steps.iter().fold(start, |from, step| self.step(&from, step)))
            }
        }
    }

    pub fn origin(&self, origin: &Origin, context: &Context) -> Vec<usize> {
        match origin {
            Origin::Root => context.nodes.iter().map(|&n| self.forest.nodes[n].root).collect(),
            Origin::Context => context.nodes.clone(),
            Origin::Nodes(nodes) => self.evaluate(nodes, context).into_nodes(),
        }
    }

    pub fn step(&self, from: &[usize], step: &Step) -> Vec<usize> {
        let mut found = Vec::new();
        for &node in from.iter().take_while(|_| self.fuel.get() > 0) {
            let mut reached = self.forest.along(node, step.axis);
            self.spend(1 + reached.len());
            reached.retain(|&node| self.passes(node, &step.test, step.axis));
            found.extend(self.filter(reached, &step.predicates));
        }
        in_document_order(found)
    }

    fn spend(&self, work: usize) {
        self.fuel.set(self.fuel.get().saturating_sub(work));
    }

    fn passes(&self, node: usize, test: &Test, axis: Axis) -> bool {
        let node = &self.forest.nodes[node];
        let principal = node.kind == axis.principal();
        match test {
            Test::Name(uri, local) => principal && node.uri == *uri && node.local() == local,
            Test::AnyNameIn(uri) => principal && node.uri == *uri,
            Test::AnyName => principal,
            Test::Node => true,
            Test::Text => node.kind == Kind::Text,
            Test::Comment => node.kind == Kind::Comment,
            Test::Instruction(target) => {
                node.kind == Kind::Instruction && target.iter().all(|target| *target == node.name)
            }
        }
    }

    pub fn filter(&self, mut nodes: Vec<usize>, predicates: &[Query]) -> Vec<usize> {
        for predicate in predicates {
            let holds = |&index: &usize| match self.evaluate(predicate, &Context::at(&nodes, index))
            {
                Value::Number(position) => position == (index + 1) as f64,
                other => other.truth(),
            };
            let tried = (0..nodes.len()).take_while(|_| self.fuel.get() > 0);
            nodes = tried.filter(holds).map(|index| nodes[index]).collect();
        }
        nodes
    }

    fn binary(&self, operator: &str, left: Value, right: Value) -> Value {
        let arithmetic = |apply: fn(f64, f64) -> f64| {
            Value::Number(apply(self.number(&left), self.number(&right)))
        };
        match operator {
            "or" => Value::Boolean(left.truth() || right.truth()),
            "and" => Value::Boolean(left.truth() && right.truth()),
            "+" => arithmetic(|a, b| a + b),
            "-" => arithmetic(|a, b| a - b),
            "*" => arithmetic(|a, b| a * b),
            "div" => arithmetic(|a, b| a / b),
            "mod" => arithmetic(|a, b| a % b),
            "|" => {
                Value::Nodes(in_document_order([left.into_nodes(), right.into_nodes()].concat()))
            }
            _ => Value::Boolean(self.compare(operator, &left, &right)),
        }
    }

    fn compare(&self, operator: &str, left: &Value, right: &Value) -> bool {
        use Value::{Boolean, Nodes, Number, String};
        self.spend(1);
        let value_of = |&node: &usize| String(self.string(&Nodes(vec![node])));
        let equal = match (left, right) {
            (Nodes(_), Boolean(_)) => return self.compare(operator, &Boolean(left.truth()), right),
            (Boolean(_), Nodes(_)) => return self.compare(operator, left, &Boolean(right.truth())),
            (Nodes(nodes), _) => {
                let tried = nodes.iter().take_while(|_| self.fuel.get() > 0);
                return tried.map(value_of).any(|left| self.compare(operator, &left, right));
            }
            (_, Nodes(nodes)) => {
                return nodes.iter().any(|node| self.compare(operator, left, &value_of(node)));
            }
            (Boolean(_), _) | (_, Boolean(_)) => left.truth() == right.truth(),
            (Number(_), _) | (_, Number(_)) => self.number(left) == self.number(right),
            (String(left), String(right)) => left == right,
        };
        match operator {
            "=" => equal,
            "!=" => !equal,
            "<" => self.number(left) < self.number(right),
            "<=" => self.number(left) <= self.number(right),
            ">" => self.number(left) > self.number(right),
            ">=" => self.number(left) >= self.number(right),
            _ => panic!("no operator {operator}"),
        }
    }

    pub fn string(&self, value: &Value) -> String {
        let text = match value {
            Value::Nodes(nodes) => {
                nodes.first().map(|&n| self.forest.nodes[n].value.clone()).unwrap_or_default()
            }
            Value::Boolean(truth) => truth.to_string(),
            Value::Number(number) if *number == 0.0 => "0".to_owned(),
            Value::Number(number) => number.to_string().replace("inf", "Infinity"),
            Value::String(text) => text.clone(),
        };
        self.spend(text.len() / 64);
        text
    }

    pub fn number(&self, value: &Value) -> f64 {
        match value {
            Value::Number(number) => *number,
            Value::Boolean(truth) => f64::from(*truth),
            _ => {
                let text = self.string(value);
                let text = text.trim_matches(SPACES);
                let plain = text.chars().all(|it| it.is_ascii_digit() || it == '.' || it == '-');
                text.parse().ok().filter(|_| plain).unwrap_or(f64::NAN)
            }
        }
    }
}

pub const SPACES: [char; 4] = [' ', '\t', '\n', '\r'];

impl Value {
    pub fn truth(&self) -> bool {
        match self {
            Value::Nodes(nodes) => !nodes.is_empty(),
            Value::Boolean(truth) => *truth,
            Value::Number(number) => *number != 0.0 && !number.is_nan(),
            Value::String(text) => !text.is_empty(),
        }
    }

    pub fn into_nodes(self) -> Vec<usize> {
        match self {
            Value::Nodes(nodes) => nodes,
            other => panic!("{other:?} is not a node-set"),
        }
    }
}

pub fn in_document_order(mut nodes: Vec<usize>) -> Vec<usize> {
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}
