//! The test's own query tree, and its spelling as XPath.

use crate::{
    forest::{Kind, XML_URI},
    source::URIS,
};

/// The query's prefixes. One is also used in documents, where it may mean something else.
pub const PREFIXES: [(&str, &str); 2] = [("n", URIS[0]), ("p", URIS[1])];

#[derive(Debug, Clone)]
pub enum Query {
    Constant(Value),
    Variable(Value),
    Binary(&'static str, Box<Query>, Box<Query>),
    Negate(Box<Query>),
    Call(&'static str, Vec<Query>),
    Filter(Box<Query>, Vec<Query>),
    Path(Origin, Vec<Step>),
}

#[derive(Debug, Clone)]
pub enum Value {
    /// In document order.
    Nodes(Vec<usize>),
    Boolean(bool),
    Number(f64),
    String(String),
}

#[derive(Debug, Clone)]
pub enum Origin {
    Root,
    Context,
    Nodes(Box<Query>),
}

#[derive(Debug, Clone)]
pub struct Step {
    pub axis: Axis,
    pub test: Test,
    pub predicates: Vec<Query>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Axis {
    Ancestor,
    AncestorOrSelf,
    Attribute,
    Child,
    Descendant,
    DescendantOrSelf,
    Following,
    FollowingSibling,
    Namespace,
    Parent,
    Preceding,
    PrecedingSibling,
    Itself,
}

pub const AXES: [(Axis, &str); 13] = [
    (Axis::Ancestor, "ancestor"),
    (Axis::AncestorOrSelf, "ancestor-or-self"),
    (Axis::Attribute, "attribute"),
    (Axis::Child, "child"),
    (Axis::Descendant, "descendant"),
    (Axis::DescendantOrSelf, "descendant-or-self"),
    (Axis::Following, "following"),
    (Axis::FollowingSibling, "following-sibling"),
    (Axis::Namespace, "namespace"),
    (Axis::Parent, "parent"),
    (Axis::Preceding, "preceding"),
    (Axis::PrecedingSibling, "preceding-sibling"),
    (Axis::Itself, "self"),
];

impl Axis {
    /// The kind of node that a name selects.
    pub fn principal(self) -> Kind {
        match self {
            Axis::Attribute => Kind::Attribute,
            Axis::Namespace => Kind::Namespace,
            _ => Kind::Element,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Test {
    Name(&'static str, String),
    AnyNameIn(&'static str),
    AnyName,
    Node,
    Text,
    Comment,
    Instruction(Option<String>),
}

impl Query {
    pub fn binary(operator: &'static str, left: Query, right: Query) -> Self {
        Self::Binary(operator, left.into(), right.into())
    }

    fn precedence(&self) -> u8 {
        match self {
            // A bare `/` would take a following operator for its step.
            Self::Path(Origin::Root, steps) if steps.is_empty() => 0,
            Self::Binary("or", ..) => 1,
            Self::Binary("and", ..) => 2,
            Self::Binary("=" | "!=", ..) => 3,
            Self::Binary("<" | "<=" | ">" | ">=", ..) => 4,
            Self::Binary("+" | "-", ..) => 5,
            Self::Binary("|", ..) => 8,
            Self::Binary(..) => 6,
            Self::Negate(_) => 7,
            Self::Path(..) | Self::Filter(..) => 9,
            Self::Constant(_) | Self::Variable(_) | Self::Call(..) => PRIMARY,
        }
    }
}

const PRIMARY: u8 = 10;

/// A query's text, with the bindings that it needs besides `PREFIXES`.
#[derive(Debug, Default)]
pub struct Spelling {
    pub text: String,
    pub variables: Vec<(String, Value)>,
    pub default_namespace: &'static str,
    abbreviate: bool,
    /// Some element name is in no namespace, which a default namespace would hide.
    has_plain_name: bool,
}

impl Spelling {
    pub fn of_text(text: String) -> Self {
        Self { text, ..Self::default() }
    }

    pub fn new(query: &Query, abbreviate: bool) -> Self {
        let spell = |default_namespace| {
            let mut spelling = Self { default_namespace, abbreviate, ..Self::default() };
            spelling.text = spelling.query(query, 0);
            spelling
        };
        Some(spell(URIS[0])).filter(|it| abbreviate && !it.has_plain_name).unwrap_or(spell(""))
    }

    fn query(&mut self, query: &Query, least: u8) -> String {
        let own = query.precedence();
        let text = match query {
            Query::Constant(value) | Query::Variable(value) => match (query, literal(value)) {
                (Query::Constant(_), Some(literal)) => literal,
                _ => {
                    let name = format!("v{}", self.variables.len());
                    self.variables.push((name.clone(), value.clone()));
                    format!("${name}")
                }
            },
            Query::Binary(operator, left, right) => {
                format!("{} {operator} {}", self.query(left, own), self.query(right, own + 1))
            }
            Query::Negate(operand) => format!("-{}", self.query(operand, own)),
            Query::Call(name, arguments) => {
                let arguments: Vec<_> = arguments.iter().map(|it| self.query(it, 0)).collect();
                format!("{name}({})", arguments.join(", "))
            }
            Query::Filter(nodes, predicates) => {
                self.query(nodes, PRIMARY) + &self.predicates(predicates)
            }
            Query::Path(origin, steps) => self.path(origin, steps),
        };
        if own < least { format!("({text})") } else { text }
    }

    fn predicates(&mut self, predicates: &[Query]) -> String {
        predicates.iter().map(|predicate| format!("[{}]", self.query(predicate, 0))).collect()
    }

    fn path(&mut self, origin: &Origin, steps: &[Step]) -> String {
        let mut parts = match origin {
            Origin::Root if steps.is_empty() => return "/".to_owned(),
            Origin::Context if steps.is_empty() => return ".".to_owned(),
            Origin::Root => vec![String::new()],
            Origin::Context => Vec::new(),
            Origin::Nodes(nodes) => vec![self.query(nodes, PRIMARY)],
        };
        let mut may_skip = !parts.is_empty();
        for (index, Step { axis, test, predicates }) in steps.iter().enumerate() {
            let bare = self.abbreviate && *test == Test::Node && predicates.is_empty();
            let rest = self.test(test, *axis) + &self.predicates(predicates);
            let part = match axis {
                Axis::DescendantOrSelf if bare && may_skip && index + 1 < steps.len() => "".into(),
                Axis::Itself if bare => ".".into(),
                Axis::Parent if bare => "..".into(),
                Axis::Child if self.abbreviate => rest,
                Axis::Attribute if self.abbreviate => format!("@{rest}"),
                _ => format!("{}::{rest}", AXES[*axis as usize].1),
            };
            may_skip = !part.is_empty();
            parts.push(part);
        }
        parts.join("/")
    }

    fn test(&mut self, test: &Test, axis: Axis) -> String {
        let of_elements = axis.principal() == Kind::Element;
        let prefix = |uri: &str| match uri {
            XML_URI => "xml",
            _ => PREFIXES.iter().find(|pair| pair.1 == uri).expect("a known URI").0,
        };
        match test {
            Test::Name("", local) => {
                self.has_plain_name |= of_elements;
                local.clone()
            }
            Test::Name(uri, local) if of_elements && *uri == self.default_namespace => {
                local.clone()
            }
            Test::Name(uri, local) => format!("{}:{local}", prefix(uri)),
            Test::AnyNameIn(uri) => format!("{}:*", prefix(uri)),
            Test::AnyName => "*".into(),
            Test::Node => "node()".into(),
            Test::Text => "text()".into(),
            Test::Comment => "comment()".into(),
            Test::Instruction(None) => "processing-instruction()".into(),
            Test::Instruction(Some(target)) => format!("processing-instruction('{target}')"),
        }
    }
}

/// `None` for a value that only a variable can carry.
fn literal(value: &Value) -> Option<String> {
    match value {
        Value::Boolean(truth) => Some(format!("{truth}()")),
        Value::Number(number) if number.is_finite() => Some(number.to_string()),
        Value::String(text) if !text.contains('\'') => Some(format!("'{text}'")),
        Value::String(text) if !text.contains('"') => Some(format!("\"{text}\"")),
        _ => None,
    }
}
