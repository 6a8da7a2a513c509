//! The syntax tree: prefixes resolved, variables replaced by their values, types checked.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq)]
pub enum Expr {
    Number(f64),
    Literal(String),
    /// Two or more operands.
    Or(Vec<Expr>),
    /// Two or more operands.
    And(Vec<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Negate(Box<Expr>),
    /// Two or more node-sets.
    Union(Vec<Expr>),
    /// An argument that defaults to the context node is filled in as `.`. Arguments keep their
    /// own types: the evaluator converts them.
    Call(Function, Vec<Expr>),
    /// A node-set and one or more predicates, with positions in document order.
    Filter(Box<Expr>, Vec<Expr>),
    /// `/` alone has no steps; `.` is `self::node()`; `//` is `descendant-or-self::node()`.
    Path(Start, Vec<Step>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Start {
    Root,
    Context,
    Nodes(Box<Expr>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    pub axis: Axis,
    pub test: NodeTest,
    pub predicates: Vec<Expr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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

/// A name test matches only the axis's principal kind of node.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum NodeTest {
    /// `name` or `prefix:name`. An empty URI is no namespace.
    Name {
        uri: String,
        local: String,
    },
    /// `prefix:*`, by URI.
    AnyInNamespace(String),
    /// `*`.
    AnyName,
    Node,
    Text,
    Comment,
    Instruction(Option<String>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    Last,
    Position,
    Count,
    Id,
    LocalName,
    NamespaceUri,
    Name,
    String,
    Concat,
    StartsWith,
    Contains,
    SubstringBefore,
    SubstringAfter,
    Substring,
    StringLength,
    NormalizeSpace,
    Translate,
    Boolean,
    Not,
    True,
    False,
    Lang,
    Number,
    Sum,
    Floor,
    Ceiling,
    Round,
    EndsWith,
    /// Input, pattern and optional flags.
    Matches,
    /// Input, pattern, replacement and optional flags.
    Replace,
    LowerCase,
    UpperCase,
    /// A node-set or one other value, and an optional separator.
    StringJoin,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    Nodes,
    Boolean,
    Number,
    String,
}

impl Expr {
    /// In XPath 1.0 every expression's type is known before it runs.
    pub fn value_type(&self) -> Type {
        match self {
            Expr::Number(_) | Expr::Arithmetic(..) | Expr::Negate(_) => Type::Number,
            Expr::Literal(_) => Type::String,
            Expr::Or(_) | Expr::And(_) | Expr::Compare(..) => Type::Boolean,
            Expr::Union(_) | Expr::Filter(..) | Expr::Path(..) => Type::Nodes,
            Expr::Call(function, _) => function.value_type(),
        }
    }
}

impl Function {
    pub fn value_type(self) -> Type {
        use Function::*;
        match self {
            Id => Type::Nodes,
            Last | Position | Count | StringLength | Number | Sum | Floor | Ceiling | Round => {
                Type::Number
            }
            StartsWith | Contains | Boolean | Not | True | False | Lang | EndsWith | Matches => {
                Type::Boolean
            }
            LocalName | NamespaceUri | Name | String | Concat | SubstringBefore
            | SubstringAfter | Substring | NormalizeSpace | Translate | Replace | LowerCase
            | UpperCase | StringJoin => Type::String,
        }
    }
}

impl Axis {
    /// Whether positions count backwards from the context node.
    pub fn is_reverse(self) -> bool {
        matches!(
            self,
            Axis::Ancestor | Axis::AncestorOrSelf | Axis::Preceding | Axis::PrecedingSibling
        )
    }
}

impl Comparison {
    /// The comparison that holds with the operands exchanged.
    pub fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    #[inline]
    pub fn holds<T: PartialOrd>(self, left: T, right: T) -> bool {
        match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
        }
    }
}

impl Arithmetic {
    #[inline]
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Modulo => left % right,
        }
    }
}
