//! The syntax tree. Each `at` is a byte offset in the module's text.

mod prolog;
mod types;

use std::fmt::{self, Display};

use kakera_model::{Arithmetic, Atomic, Axis, Comparison, NodeKind, Text};

pub use self::{prolog::*, types::*};

/// A name as it is written. `uri` is there if the name spells it out.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Name {
    pub uri: Option<Text>,
    pub prefix: Text,
    pub local: Text,
    pub at: u32,
}

#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: Kind,
    pub at: u32,
}

#[derive(Debug, Clone)]
pub enum Kind {
    Literal(Atomic),
    Sequence(Vec<Expr>),
    Variable(Name),
    ContextItem,
    /// A leading `/`.
    Root,
    Step(Axis, Box<NodeTest>, Vec<Expr>),
    Filter(Box<Expr>, Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Concatenate(Vec<Expr>),
    Signed {
        is_negative: bool,
        operand: Box<Expr>,
    },

    If {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    Flwor(Vec<Clause>, Box<Expr>),
    Quantified {
        is_every: bool,
        bindings: Vec<(Variable, Expr)>,
        test: Box<Expr>,
    },
    Switch {
        operand: Box<Expr>,
        cases: Vec<(Vec<Expr>, Expr)>,
        default: Box<Expr>,
    },
    Typeswitch {
        operand: Box<Expr>,
        cases: Vec<TypeCase>,
        default: Box<TypeCase>,
    },
    Try(Box<Expr>, Vec<(Vec<NameTest>, Expr)>),
    /// An expression under pragmas of these names.
    Extension(Vec<Name>, Option<Box<Expr>>),

    InstanceOf(Box<Expr>, Box<SequenceType>),
    Treat(Box<Expr>, Box<SequenceType>),
    Cast(Box<Expr>, Box<SingleType>),
    Castable(Box<Expr>, Box<SingleType>),

    /// An absent argument is `?`. An arrow is a call too.
    Call(Box<Name>, Vec<Option<Expr>>),
    DynamicCall(Box<Expr>, Vec<Option<Expr>>),
    /// `name#arity`.
    Reference(Name, u32),
    Function(Box<Function>),

    Map(Vec<(Expr, Expr)>),
    SquareArray(Vec<Expr>),
    CurlyArray(Box<Expr>),
    /// With no key, `?*`.
    Lookup(Box<Expr>, Option<Box<Expr>>),
    /// The literal parts of a string constructor, and its interpolations, in order.
    Interpolated(Vec<Expr>),

    Element(Box<Element>),
    /// A document, a text node or a comment.
    Unnamed(NodeKind, Box<Expr>),
    Named(NodeKind, Box<NodeName>, Box<Expr>),

    Update(Box<Update>),
    Copy {
        copies: Vec<(Name, Expr)>,
        modify: Box<Expr>,
        result: Box<Expr>,
    },
    TransformWith(Box<Expr>, Box<Expr>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    /// `/`. The parser writes `//` out.
    Path,
    /// `!`.
    Map,
    Range,
    Union,
    Intersect,
    Except,
    Arithmetic(Arithmetic),
    Value(Comparison),
    General(Comparison),
    Node(Comparison),
}

/// A variable where it is bound.
#[derive(Debug, Clone)]
pub struct Variable {
    pub name: Name,
    pub declared: Option<Box<SequenceType>>,
}

#[derive(Debug, Clone)]
pub enum Clause {
    For { variable: Variable, position: Option<Name>, allows_empty: bool, input: Expr },
    Let(Variable, Expr),
    Window(Box<Window>),
    Where(Expr),
    Count(Name),
    GroupBy(Vec<GroupKey>),
    OrderBy(Vec<OrderKey>),
}

#[derive(Debug, Clone)]
pub struct Window {
    pub variable: Variable,
    pub input: Expr,
    pub is_sliding: bool,
    pub start: WindowCondition,
    pub end: Option<WindowCondition>,
    pub is_only_end: bool,
}

#[derive(Debug, Clone)]
pub struct WindowCondition {
    /// The item, its position, and the previous and next items.
    pub names: [Option<Name>; 4],
    pub when: Expr,
}

#[derive(Debug, Clone)]
pub struct GroupKey {
    pub variable: Variable,
    pub value: Option<Expr>,
    pub collation: Option<Text>,
}

#[derive(Debug, Clone)]
pub struct OrderKey {
    pub key: Expr,
    pub is_descending: bool,
    pub is_empty_greatest: Option<bool>,
    pub collation: Option<Text>,
}

/// The default has no types.
#[derive(Debug, Clone)]
pub struct TypeCase {
    pub variable: Option<Name>,
    pub types: Vec<SequenceType>,
    pub result: Expr,
}

/// A declared or inline function, but for its name.
#[derive(Debug, Clone)]
pub struct Function {
    pub annotations: Vec<Name>,
    pub parameters: Vec<Variable>,
    pub result: Option<Box<SequenceType>>,
    /// An external function has none.
    pub body: Option<Expr>,
}

/// A direct element constructor.
#[derive(Debug, Clone)]
pub struct Element {
    pub name: Name,
    pub namespaces: Vec<Namespace>,
    /// Each with the parts of its value.
    pub attributes: Vec<(Name, Vec<Expr>)>,
    pub content: Vec<Content>,
}

#[derive(Debug, Clone)]
pub struct Namespace {
    pub prefix: Text,
    pub uri: Text,
    pub at: u32,
}

#[derive(Debug, Clone)]
pub enum Content {
    Text(Text),
    /// White space between tags and braces, which the prolog may keep.
    Boundary(Text),
    Direct(Expr),
    Enclosed(Expr),
}

#[derive(Debug, Clone)]
pub enum NodeName {
    Written(Name),
    Computed(Expr),
}

#[derive(Debug, Clone)]
pub enum Update {
    Insert { source: Expr, place: InsertPlace, target: Expr },
    Delete(Expr),
    Replace { target: Expr, with: Expr },
    ReplaceValue { target: Expr, with: Expr },
    Rename { target: Expr, name: Expr },
    Invoke(Expr, Vec<Expr>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InsertPlace {
    Into,
    First,
    Last,
    Before,
    After,
}

impl Name {
    /// A name with no prefix.
    pub fn local(local: &str, at: u32) -> Self {
        Self { local: local.into(), at, ..Self::default() }
    }

    /// A name that no declaration can change.
    pub fn expanded(uri: &str, prefix: &str, local: &str) -> Self {
        Self { uri: Some(uri.into()), prefix: prefix.into(), local: local.into(), at: 0 }
    }

    /// Whether it is written with neither a prefix nor a URI.
    pub fn is_bare(&self) -> bool {
        self.uri.is_none() && self.prefix.is_empty()
    }
}

impl Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.uri {
            _ if !self.prefix.is_empty() => write!(out, "{}:{}", self.prefix, self.local),
            Some(uri) => write!(out, "Q{{{uri}}}{}", self.local),
            None => out.write_str(&self.local),
        }
    }
}

impl Kind {
    pub fn at(self, at: u32) -> Expr {
        Expr { kind: self, at }
    }
}

impl Expr {
    pub fn empty(at: u32) -> Self {
        Kind::Sequence(Vec::new()).at(at)
    }

    pub fn string(text: &str, at: u32) -> Self {
        Kind::Literal(text.into()).at(at)
    }

    pub fn binary(operator: Operator, left: Expr, right: Expr, at: u32) -> Self {
        Kind::Binary(operator, left.into(), right.into()).at(at)
    }

    /// A step that takes every node of its axis.
    pub fn any_node(axis: Axis, at: u32) -> Self {
        Kind::Step(axis, Box::new(NodeTest::Kind(KindTest::Any)), Vec::new()).at(at)
    }
}
