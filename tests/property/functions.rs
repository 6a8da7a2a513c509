//! The plain evaluator's function library.

use crate::{
    evaluator::{Context, Evaluator, SPACES, in_document_order},
    query::{Axis, Origin, Value},
};

/// Regular expressions that match a run of one class, so that no engine is needed to check them.
pub struct Run {
    pub pattern: &'static str,
    pub flags: &'static str,
    member: fn(char) -> bool,
}

pub const RUNS: [Run; 5] = [
    Run { pattern: r"\d+", flags: "", member: |it| it.is_ascii_digit() },
    Run { pattern: r"\s+", flags: "", member: |it| SPACES.contains(&it) },
    Run { pattern: "(x|ü)+", flags: "i", member: |it| "xXüÜ".contains(it) },
    Run { pattern: "[<&>] +", flags: "x", member: |it| "<&>".contains(it) },
    Run { pattern: "[a-z-[x]]+", flags: "", member: |it| it.is_ascii_lowercase() && it != 'x' },
];

impl Evaluator<'_> {
    pub fn call(&self, name: &str, mut arguments: Vec<Value>, context: &Context) -> Value {
        use Value::{Boolean, Nodes, Number};
        if arguments.is_empty() {
            arguments.push(Nodes(context.nodes.clone()));
        }
        let text =
            |index: usize| arguments.get(index).map(|it| self.string(it)).unwrap_or_default();
        let number = |index: usize| self.number(&arguments[index]);
        let nodes = || arguments[0].clone().into_nodes();
        let first = || nodes().first().map(|&node| &self.forest.nodes[node]);
        let run = || RUNS.iter().find(|run| run.pattern == text(1)).expect("a listed pattern");
        let string = match name {
            "last" => return Number(context.size as f64),
            "position" => return Number(context.position as f64),
            "count" => return Number(nodes().len() as f64),
            "string-length" => return Number(text(0).chars().count() as f64),
            "number" => return Number(number(0)),
            "floor" => return Number(number(0).floor()),
            "ceiling" => return Number(number(0).ceil()),
            "round" => return Number(round(number(0))),
            "sum" => {
                let numbers = nodes().into_iter().map(|node| self.number(&Nodes(vec![node])));
                return Number(numbers.fold(0.0, |sum, number| sum + number));
            }
            "id" => return Nodes(self.identified(&self.strings(&arguments[0]).join(" "), context)),
            "boolean" => return Boolean(arguments[0].truth()),
            "not" => return Boolean(!arguments[0].truth()),
            "true" | "false" => return Boolean(name == "true"),
            "lang" => return Boolean(context.nodes.iter().any(|&it| self.is_in(it, &text(0)))),
            "starts-with" => return Boolean(text(0).starts_with(&text(1))),
            "ends-with" => return Boolean(text(0).ends_with(&text(1))),
            "contains" => return Boolean(text(0).contains(&text(1))),
            "matches" => return Boolean(text(0).contains(run().member)),
            "name" => first().map_or("", |node| &node.name).to_owned(),
            "local-name" => first().map_or("", |node| node.local()).to_owned(),
            "namespace-uri" => first().map_or("", |node| node.uri).to_owned(),
            "string" => text(0),
            "concat" => (0..arguments.len()).map(text).collect(),
            "string-join" => self.strings(&arguments[0]).join(&text(1)),
            "substring-before" => text(0).split_once(&text(1)).map_or("", |it| it.0).to_owned(),
            "substring-after" => text(0).split_once(&text(1)).map_or("", |it| it.1).to_owned(),
            "substring" => substring(&text(0), number(1), arguments.get(2).map(|_| number(2))),
            "normalize-space" => words(&text(0)).join(" "),
            "translate" => translate(&text(0), &text(1), &text(2)),
            "lower-case" => text(0).to_lowercase(),
            "upper-case" => text(0).to_uppercase(),
            "replace" => replace(&text(0), run().member, &text(2)),
            _ => panic!("no function {name}"),
        };
        Value::String(string)
    }

    /// The string value of each node, or the one string that another value converts to.
    fn strings(&self, value: &Value) -> Vec<String> {
        match value {
            Value::Nodes(nodes) => {
                nodes.iter().map(|&node| self.string(&Value::Nodes(vec![node]))).collect()
            }
            other => vec![self.string(other)],
        }
    }

    /// For each ID, the first element that has it in each of the context's documents.
    fn identified(&self, ids: &str, context: &Context) -> Vec<usize> {
        let mut found = Vec::new();
        for root in self.origin(&Origin::Root, context) {
            let document = &self.forest.nodes[root..self.forest.nodes[root].end];
            let attributes: Vec<_> = document.iter().filter(|node| node.is_id).collect();
            for id in words(ids) {
                found.extend(attributes.iter().find(|it| it.value == id).and_then(|it| it.parent));
            }
        }
        in_document_order(found)
    }

    fn is_in(&self, node: usize, language: &str) -> bool {
        let owners = self.forest.along(node, Axis::AncestorOrSelf).into_iter();
        let attributes = owners.flat_map(|owner| self.forest.along(owner, Axis::Attribute));
        let nearest = attributes.map(|it| &self.forest.nodes[it]).find(|it| it.name == "xml:lang");
        let wanted = language.to_lowercase() + "-";
        nearest.is_some_and(|it| (it.value.to_lowercase() + "-").starts_with(&wanted))
    }
}

fn words(text: &str) -> Vec<&str> {
    text.split(SPACES).filter(|word| !word.is_empty()).collect()
}

fn round(number: f64) -> f64 {
    // `f64::round` takes halves away from zero, and XPath takes them up.
    if number.fract() == -0.5 { number.ceil() } else { number.round() }
}

fn substring(text: &str, start: f64, length: Option<f64>) -> String {
    let kept = text.chars().zip(1..).filter(|&(_, position)| {
        f64::from(position) >= round(start)
            && length.is_none_or(|length| f64::from(position) < round(start) + round(length))
    });
    kept.map(|(character, _)| character).collect()
}

fn translate(text: &str, from: &str, to: &str) -> String {
    let rule = |character| match from.find(character) {
        Some(at) => to.chars().nth(from[..at].chars().count()),
        None => Some(character),
    };
    text.chars().filter_map(rule).collect()
}

fn replace(text: &str, member: fn(char) -> bool, replacement: &str) -> String {
    let characters: Vec<_> = text.chars().collect();
    let runs = characters.chunk_by(|&left, &right| member(left) == member(right));
    let pieces = runs.map(|run| match String::from_iter(run) {
        matched if member(run[0]) => replacement.replace("$0", &matched),
        other => other,
    });
    pieces.collect()
}
