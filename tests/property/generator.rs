//! Random well-typed queries.
//!
//! Blind choices would select nothing nearly always. So each part is made for a real context:
//! names and constants mostly come from nodes that are there, and empty steps are tried again.

use fastrand::Rng;

use crate::{
    evaluator::{Context, Evaluator},
    forest::{Forest, Kind},
    functions::RUNS,
    pick,
    query::{AXES, Axis, Origin, Query, Step, Test, Value},
    source::{IDS, LANGUAGES, WORDS},
};

const COMPARISONS: [&str; 9] = ["=", "=", "=", "=", "!=", "<", "<=", ">", ">="];
const NUMBERS: [f64; 14] =
    [1.0, 1.0, 2.0, 2.0, 3.0, 0.0, -0.0, -1.0, 10.0, 0.1, 1.5, -2.5, f64::NAN, f64::INFINITY];

/// Function names, and a letter for each argument: `n` a node-set, `#` a number, `s` a string,
/// `p` a part of the first argument, `b` a boolean. All but `n` may need converting.
type Signature = (&'static str, &'static [&'static str]);

const BOOLEAN_FUNCTIONS: [Signature; 7] = [
    ("not", &["b"]),
    ("boolean", &["b"]),
    ("true", &[""]),
    ("false", &[""]),
    ("contains", &["sp", "np", "ss"]),
    ("starts-with", &["sp", "np", "ss"]),
    ("ends-with", &["sp", "np", "ss"]),
];
const NUMBER_FUNCTIONS: [Signature; 10] = [
    ("count", &["n"]),
    ("count", &["n"]),
    ("sum", &["n"]),
    ("position", &[""]),
    ("last", &[""]),
    ("number", &["", "s", "#"]),
    ("string-length", &["", "s"]),
    ("floor", &["#"]),
    ("ceiling", &["#"]),
    ("round", &["#"]),
];
const STRING_FUNCTIONS: [Signature; 13] = [
    ("string", &["", "n", "#", "b"]),
    ("name", &["", "n"]),
    ("local-name", &["", "n"]),
    ("namespace-uri", &["", "n"]),
    ("normalize-space", &["", "s"]),
    ("concat", &["ss", "sp#"]),
    ("substring", &["s#", "s##"]),
    ("substring-before", &["sp", "ss"]),
    ("substring-after", &["sp", "ss"]),
    ("translate", &["sps", "spp"]),
    ("lower-case", &["s"]),
    ("upper-case", &["s"]),
    ("string-join", &["n", "np", "ns", "sp"]),
];

pub struct Generator<'a> {
    pub random: &'a mut Rng,
    pub forest: &'a Forest,
}

/// In every method, `depth` is how much further the query may nest.
impl<'a> Generator<'a> {
    pub fn query(&mut self) -> Query {
        let (context, depth) = (Context::top(self.forest), pick(self.random, &[1, 2, 2, 3, 3, 4]));
        match self.random.u8(..12) {
            0 => self.boolean(&context, depth),
            1 => self.number(&context, depth),
            2 => self.string(&context, depth),
            3 => self.function(&[("count", &["n"]), ("string-join", &["np"])], &context, depth + 1),
            _ => self.nodes(&context, depth),
        }
    }

    /// A fresh one each time, so that one costly part does not starve the rest.
    fn evaluator(&self) -> Evaluator<'a> {
        Evaluator::new(self.forest)
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.random.u8(..odds) == 0
    }

    fn any(&mut self, context: &Context, depth: u8) -> Query {
        match self.random.u8(..6) {
            0 => self.boolean(context, depth),
            1 => self.number(context, depth),
            2 => self.string(context, depth),
            _ => self.nodes(context, depth),
        }
    }

    pub fn nodes(&mut self, context: &Context, depth: u8) -> Query {
        let below = depth.saturating_sub(1);
        let origin = match self.random.u8(..if depth == 0 { 10 } else { 16 }) {
            0..10 if self.forest.nodes[context.nodes[0]].kind == Kind::Document => Origin::Root,
            0 => Origin::Root,
            1..11 => Origin::Context,
            11 | 12 => {
                return Query::binary("|", self.nodes(context, below), self.nodes(context, below));
            }
            13 => {
                let nodes = self.nodes(context, below);
                let selected = self.evaluator().evaluate(&nodes, context).into_nodes();
                let predicates =
                    (0..self.random.u8(1..3)).map(|_| self.predicate(&selected, below));
                let filter = Query::Filter(nodes.into(), predicates.collect());
                if self.random.bool() {
                    return filter;
                }
                Origin::Nodes(filter.into())
            }
            14 => Origin::Nodes(self.nodes(context, below).into()),
            _ => {
                let ids = format!("{} {}", pick(self.random, &IDS), pick(self.random, &IDS));
                let ids = if self.random.bool() { text(&ids) } else { self.any(context, below) };
                Origin::Nodes(Query::Call("id", vec![ids]).into())
            }
        };
        self.path(origin, context, depth)
    }

    fn path(&mut self, origin: Origin, context: &Context, depth: u8) -> Query {
        let mut current = self.evaluator().origin(&origin, context);
        let at_root = current.first().is_some_and(|node| self.forest.roots.contains(node));
        let count = match at_root {
            true => pick(self.random, &[0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 4]),
            false => pick(self.random, &[0, 1, 1, 1, 1, 2, 2, 3]),
        };
        let mut steps = Vec::new();
        for index in 0..count {
            if if at_root && index == 0 { !self.one_in(3) } else { self.one_in(9) } {
                let all =
                    Step { axis: Axis::DescendantOrSelf, test: Test::Node, predicates: vec![] };
                current = self.evaluator().step(&current, &all);
                steps.push(all);
            }
            for attempt in (0..pick(self.random, &[1, 8, 8, 8, 8, 8, 8, 8])).rev() {
                let step = self.step(&current, depth);
                let reached = self.evaluator().step(&current, &step);
                if attempt == 0 || !reached.is_empty() || current.is_empty() {
                    current = reached;
                    steps.push(step);
                    break;
                }
            }
        }
        Query::Path(origin, steps)
    }

    fn step(&mut self, from: &[usize], depth: u8) -> Step {
        let axis = match self.random.u8(..10) {
            0..4 => Axis::Child,
            4 => Axis::Attribute,
            _ => pick(self.random, &AXES).0,
        };
        let mut step = Step { axis, test: Test::Node, predicates: Vec::new() };
        let mut samples = (0..4).filter_map(|_| self.random.choice(from).copied());
        let start = samples.find(|&node| !self.forest.along(node, axis).is_empty());
        let reach = |step: &Step| Evaluator::new(self.forest).step(start.as_slice(), step);
        step.test = self.test(axis, &reach(&step));
        let count = if depth == 0 { 0 } else { pick(self.random, &[0, 0, 0, 0, 1, 1, 1, 2]) };
        for _ in 0..count {
            let candidates = Evaluator::new(self.forest).step(start.as_slice(), &step);
            step.predicates.push(self.predicate(&candidates, depth - 1));
        }
        step
    }

    /// A test that one of the `candidates` passes, or now and then one that any node does.
    fn test(&mut self, axis: Axis, candidates: &[usize]) -> Test {
        let anywhere = self.random.usize(..self.forest.nodes.len());
        let chosen = self.random.choice(candidates).filter(|_| !self.one_in(20));
        let node = &self.forest.nodes[chosen.copied().unwrap_or(anywhere)];
        match (node.kind, self.random.u8(..8)) {
            (_, 0) | (Kind::Document, _) => Test::Node,
            (Kind::Text, 1..6) => Test::Text,
            (Kind::Comment, _) => Test::Comment,
            (Kind::Instruction, 1..4) => Test::Instruction(None),
            (Kind::Instruction, _) => Test::Instruction(Some(node.name.clone())),
            (_, 1 | 2) => Test::AnyName,
            (_, 3) if !node.uri.is_empty() && axis != Axis::Namespace => Test::AnyNameIn(node.uri),
            _ if node.name.is_empty() => Test::AnyName,
            _ => Test::Name(node.uri, node.local().to_owned()),
        }
    }

    fn predicate(&mut self, candidates: &[usize], depth: u8) -> Query {
        let context = match candidates.len() {
            0 => Context::at(&[self.random.usize(..self.forest.nodes.len())], 0),
            count => Context::at(candidates, self.random.usize(..count)),
        };
        let call = |name| Query::Call(name, Vec::new());
        let small = Value::Number(self.random.usize(1..=context.size.clamp(2, 4)) as f64);
        let small = self.constant(small);
        match self.random.u8(..20) {
            0..3 => small,
            3 => call("last"),
            4 => Query::binary("-", call("last"), small),
            5 | 6 => {
                let bound = if self.one_in(3) { call("last") } else { small };
                Query::binary(pick(self.random, &COMPARISONS[3..]), call("position"), bound)
            }
            7 => self.number(&context, depth + 1),
            8 => self.string(&context, depth + 1),
            9..12 => self.nodes(&context, depth),
            _ => self.boolean(&context, depth + 1),
        }
    }

    fn boolean(&mut self, context: &Context, depth: u8) -> Query {
        let Some(below) = depth.checked_sub(1) else {
            let truth = self.random.bool();
            return self.constant(Value::Boolean(truth));
        };
        match self.random.u8(..20) {
            0..7 => {
                let left = self.any(context, below);
                let right = self.value_of(&left, context);
                let mut sides = [left, self.constant(right)];
                sides.rotate_left(usize::from(self.one_in(4)));
                let [left, right] = sides;
                Query::binary(pick(self.random, &COMPARISONS), left, right)
            }
            7..11 => {
                let operator = pick(self.random, &COMPARISONS);
                Query::binary(operator, self.any(context, below), self.any(context, below))
            }
            11..14 => {
                let operator = pick(self.random, &["and", "or"]);
                let left = self.argument('b', context, below);
                Query::binary(operator, left, self.argument('b', context, below))
            }
            14 if self.random.bool() => {
                Query::Call("lang", vec![text(pick(self.random, &LANGUAGES))])
            }
            14 => self.pattern("matches", None, context, below),
            _ => self.function(&BOOLEAN_FUNCTIONS, context, depth),
        }
    }

    fn number(&mut self, context: &Context, depth: u8) -> Query {
        match (depth.checked_sub(1), self.random.u8(..12)) {
            (None, _) | (_, 0) => {
                let number = pick(self.random, &NUMBERS);
                self.constant(Value::Number(number))
            }
            (Some(below), 1) => Query::Negate(self.argument('#', context, below).into()),
            (Some(below), 2..5) => {
                let operator = pick(self.random, &["+", "-", "*", "div", "mod"]);
                let left = self.argument('#', context, below);
                Query::binary(operator, left, self.argument('#', context, below))
            }
            _ => self.function(&NUMBER_FUNCTIONS, context, depth),
        }
    }

    fn string(&mut self, context: &Context, depth: u8) -> Query {
        match (depth.checked_sub(1), self.random.u8(..14)) {
            (None, _) | (_, 0) => {
                let word = pick(self.random, &WORDS);
                self.constant(Value::String(word.to_owned()))
            }
            (Some(below), 1) => {
                let replacement = pick(self.random, &["", "<", "[$0]"]);
                self.pattern("replace", Some(replacement), context, below)
            }
            _ => self.function(&STRING_FUNCTIONS, context, depth),
        }
    }

    fn function(&mut self, choices: &[Signature], context: &Context, depth: u8) -> Query {
        let (name, forms) = pick(self.random, choices);
        let mut arguments = Vec::new();
        for letter in pick(self.random, forms).chars() {
            arguments.push(match letter {
                'p' => self.part_of(&arguments[0], context),
                _ => self.argument(letter, context, depth - 1),
            });
        }
        // Most sums would be NaN.
        if name == "sum" && !self.one_in(4) {
            let itself = || Query::Path(Origin::Context, Vec::new());
            let is_number = Query::binary("<=", itself(), itself());
            arguments[0] = Query::Filter(arguments[0].clone().into(), vec![is_number]);
        }
        Query::Call(name, arguments)
    }

    fn argument(&mut self, letter: char, context: &Context, depth: u8) -> Query {
        match (letter, self.random.u8(..8)) {
            ('n', _) | (_, 0..2) | ('s' | 'b', 2..4) => self.nodes(context, depth),
            (_, 4) => self.any(context, depth),
            ('b', _) => self.boolean(context, depth.max(1)),
            ('#', _) => self.number(context, depth),
            _ => self.string(context, depth),
        }
    }

    fn pattern(
        &mut self,
        name: &'static str,
        replacement: Option<&str>,
        context: &Context,
        depth: u8,
    ) -> Query {
        let run = &RUNS[self.random.usize(..RUNS.len())];
        let mut arguments = vec![self.argument('s', context, depth), text(run.pattern)];
        arguments.extend(replacement.map(text));
        arguments.extend((!run.flags.is_empty()).then(|| text(run.flags)));
        Query::Call(name, arguments)
    }

    /// A value that `query` equals in this context, unless that is a long text.
    fn value_of(&mut self, query: &Query, context: &Context) -> Value {
        let evaluator = self.evaluator();
        let value = match evaluator.evaluate(query, context) {
            Value::Nodes(nodes) => Value::Nodes(self.random.choice(nodes).into_iter().collect()),
            other => other,
        };
        let number = evaluator.number(&value);
        match value {
            Value::Nodes(_) if !number.is_nan() && self.random.bool() => Value::Number(number),
            Value::Nodes(_) | Value::String(_) => {
                Value::String(evaluator.string(&value).chars().take(400).collect())
            }
            other => other,
        }
    }

    /// A few characters of the query's value: its first, its last, or some between.
    fn part_of(&mut self, query: &Query, context: &Context) -> Query {
        let value = self.value_of(query, context);
        let characters: Vec<_> = self.evaluator().string(&value).chars().collect();
        let length = pick(self.random, &[0, 1, 1, 1, 2, 2, 3, 6]).min(characters.len());
        let last = characters.len() - length;
        let starts = [0, last, self.random.usize(..=last)];
        let part = characters[pick(self.random, &starts)..][..length].iter().collect();
        self.constant(Value::String(part))
    }

    fn constant(&mut self, value: Value) -> Query {
        if self.one_in(6) { Query::Variable(value) } else { Query::Constant(value) }
    }
}

fn text(text: &str) -> Query {
    Query::Constant(Value::String(text.to_owned()))
}
