//! The operators.
//!
//! There are three kinds of table. **Nodes** are distinct and in document order. **Groups** give
//! each row an ordered set of row numbers in a table of nodes, its items. A **column** has a
//! boolean, number or string for each row. Groups or a column with one row stand for any number
//! of equal rows.

use std::hash::{Hash, Hasher};

use std::sync::Arc;

use kakera_guide::{FragmentId, PathId, PathSet};
use kakera_xpath::{Arithmetic, Comparison, Function, Type};
use serde::{Deserialize, Serialize};

use crate::{Notation, Site};

/// An operator, and the table that it makes. Inputs have lower numbers.
pub type OpId = u32;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Op {
    // These make nodes.
    Nothing,
    Document {
        start: u64,
        end: u64,
    },
    Scan(Scan),
    /// The elements' namespace nodes, or those of one prefix.
    Namespaces {
        elements: OpId,
        paths: PathSet,
        prefix: Option<String>,
    },
    /// The nodes that are related to at least one of the others.
    Having(Join),
    Except {
        nodes: OpId,
        others: OpId,
    },
    Union(Vec<OpId>),
    Restrict {
        nodes: OpId,
        paths: PathSet,
    },
    Take {
        nodes: OpId,
        count: u64,
    },
    Filter {
        nodes: OpId,
        test: Scalar,
        limit: Option<u64>,
    },
    /// The items that are in any group.
    Reached {
        groups: OpId,
        items: OpId,
    },

    // These make groups.
    /// For each node, the others that it is related to.
    Link(Join),
    /// One group of all the table's rows.
    All {
        items: OpId,
    },
    /// For each outer row, the union of the inner groups of its items. If `loose`, its members may
    /// repeat and be in any order, which is enough to ask whether any does something.
    Compose {
        outer: OpId,
        inner: OpId,
        loose: bool,
    },
    /// The union, row by row, of groups over the same items.
    Merge(Vec<OpId>),
    /// The members whose position is at least each column of `first`, and at most each of `last`.
    Slice {
        groups: OpId,
        reverse: bool,
        first: Vec<OpId>,
        last: Vec<OpId>,
    },
    /// A row for each member of each group, holding that member.
    Pairs {
        groups: OpId,
    },
    /// The members for which a column over the pairs is true.
    Keep {
        groups: OpId,
        mask: OpId,
    },
    /// For each row, the ID attributes that its tokens name: the first in each of `documents`,
    /// and only within the row's `scope`.
    Identify {
        tokens: OpId,
        ids: OpId,
        values: OpId,
        documents: Option<OpId>,
        scope: Option<OpId>,
    },

    // These make columns.
    Compute(Scalar),
    /// The values of nodes that are not containers, as numbers. With no table, of every node on
    /// the paths.
    Numbers {
        nodes: Option<OpId>,
        paths: PathSet,
        indexed: bool,
    },
    /// String values from parts that several sites read: (nodes, their strings). A node takes its
    /// own string if a part has it, and otherwise those of the text nodes inside it.
    Assemble {
        nodes: OpId,
        parts: Vec<(OpId, OpId)>,
    },
    Count {
        groups: OpId,
    },
    Sum {
        groups: OpId,
        numbers: OpId,
    },
    StringJoin {
        groups: OpId,
        strings: OpId,
        separator: OpId,
    },
    /// Whether any value on the left and any on the right compare so.
    AnyPair {
        comparison: Comparison,
        left: Operand,
        right: Operand,
    },
    /// For each pair, the member's position in its group.
    Positions {
        groups: OpId,
        reverse: bool,
    },
    /// For each pair, the size of its group.
    Sizes {
        groups: OpId,
    },
    /// Each node's location path. `kin` has its ancestors and their earlier siblings, and
    /// `names` the nodes' local names.
    Locate {
        nodes: OpId,
        kin: OpId,
        names: OpId,
        notation: Notation,
    },
    /// Nodes by start, end and path, in order.
    Listed(Arc<[(u64, u64, PathId)]>),
}

/// Reads the columns of paths that one site holds.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Scan {
    pub paths: PathSet,
    pub scope: Scope,
    /// All must hold.
    pub tests: Vec<Test>,
    /// Use the value indexes for the tests.
    pub indexed: bool,
    pub limit: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Scope {
    Everywhere,
    /// Only nodes that one of these covers, or is.
    Within(OpId),
    /// Only nodes that cover, or are, one of these. Takes no tests.
    Around(OpId),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Test {
    /// The value is one of these.
    Equals(Vec<String>),
    Number(Comparison, Number),
    /// An attribute of type ID.
    Id,
    /// The text index does not rule out that the string value contains this. The only test for
    /// containers, whose text must all be in their own fragment.
    MayContain(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Join {
    pub nodes: OpId,
    /// Where the others lie, seen from a node.
    pub relation: Relation,
    pub others: OpId,
    /// For siblings, the parents. For following and preceding, the documents if there are several.
    pub bounds: Option<OpId>,
}

/// An attribute or namespace node lies below its element.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Relation {
    Same,
    Below(Distance),
    Above(Distance),
    Following,
    Preceding,
    FollowingSibling,
    PrecedingSibling,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Distance {
    Exactly(u32),
    OneOrMore,
    ZeroOrMore,
}

/// One side of a general comparison: for each row the values of its group, or else its one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Operand {
    pub groups: Option<OpId>,
    pub values: OpId,
}

/// An expression over one row. Operands have exactly the type that their operator takes.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Scalar {
    Boolean(bool),
    Number(Number),
    String(String),
    Column(OpId, Type),
    /// Whether the row's group has a member.
    Exists(OpId),
    /// The expression at the first item of the row's group: false, NaN or "" if there is none.
    First(OpId, Box<Scalar>),
    /// Something about the row's node, read only when it is needed.
    Read(Read),
    And(Vec<Scalar>),
    Or(Vec<Scalar>),
    Compare(Comparison, Box<Scalar>, Box<Scalar>),
    Arithmetic(Arithmetic, Box<Scalar>, Box<Scalar>),
    Negate(Box<Scalar>),
    /// `lang` takes the language in force and then the one wanted.
    Call(Function, Vec<Scalar>),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Read {
    pub nodes: OpId,
    /// The paths that the nodes can be on.
    pub paths: PathSet,
    pub property: Property,
    /// The site and the paths whose stored text it needs, unless the guide is enough.
    pub stored: Option<(Site, PathSet)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Property {
    /// The string value. `texts` has the text nodes inside those nodes that are containers.
    Value {
        texts: Option<OpId>,
    },
    /// The string value of an element that lies wholly in one fragment, from its own bytes.
    Content,
    Name,
    LocalName,
    NamespaceUri,
}

/// Serialises one site's share of the result.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Emit {
    pub items: Items,
    /// The site's fragments that the items have bytes in.
    pub fragments: Vec<FragmentId>,
    pub form: Form,
    /// Other sites emit too, so mark each piece with its edge ID.
    pub keyed: bool,
    /// Copy the items from the pages, and keep no excerpt of them.
    pub no_cache: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Items {
    Table(OpId),
    /// Read a segment at a time, so that the result is never whole in memory.
    Scan(Scan),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Form {
    Xml,
    /// XML that is just the stored bytes: no item needs a namespace added or a marker dropped.
    Verbatim,
    /// String values, from the text nodes on these paths.
    Text(PathSet),
}

/// A double that is equal to itself, so that operators can be keys.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Number(pub f64);

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Number {}

impl Hash for Number {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

impl Relation {
    pub fn inverse(self) -> Self {
        match self {
            Self::Same => Self::Same,
            Self::Below(distance) => Self::Above(distance),
            Self::Above(distance) => Self::Below(distance),
            Self::Following => Self::Preceding,
            Self::Preceding => Self::Following,
            Self::FollowingSibling => Self::PrecedingSibling,
            Self::PrecedingSibling => Self::FollowingSibling,
        }
    }
}

impl Scan {
    /// Every node on the paths.
    pub fn everywhere(paths: PathSet) -> Self {
        Self { paths, scope: Scope::Everywhere, tests: Vec::new(), indexed: false, limit: None }
    }
}

impl Scope {
    pub fn input(self) -> Option<OpId> {
        match self {
            Self::Everywhere => None,
            Self::Within(input) | Self::Around(input) => Some(input),
        }
    }
}

impl Emit {
    pub fn input(&self) -> Option<OpId> {
        match &self.items {
            Items::Table(table) => Some(*table),
            Items::Scan(scan) => scan.scope.input(),
        }
    }
}

impl Op {
    /// In order, without repeats.
    pub fn inputs(&self) -> Vec<OpId> {
        use Op::*;
        let mut inputs = match *self {
            Nothing | Document { .. } | Listed(_) => vec![],
            Scan(ref scan) => scan.scope.input().into_iter().collect(),
            Numbers { nodes, .. } => nodes.into_iter().collect(),
            Namespaces { elements: one, .. }
            | Restrict { nodes: one, .. }
            | Take { nodes: one, .. }
            | All { items: one }
            | Pairs { groups: one }
            | Count { groups: one }
            | Positions { groups: one, .. }
            | Sizes { groups: one } => vec![one],
            Except { nodes: one, others: two }
            | Reached { groups: one, items: two }
            | Compose { outer: one, inner: two, .. }
            | Keep { groups: one, mask: two }
            | Sum { groups: one, numbers: two } => vec![one, two],
            Slice { groups, ref first, ref last, .. } => [&[groups], &first[..], last].concat(),
            StringJoin { groups: one, strings: two, separator: three }
            | Locate { nodes: one, kin: two, names: three, .. } => vec![one, two, three],
            Having(join) | Link(join) => {
                [join.nodes, join.others].into_iter().chain(join.bounds).collect()
            }
            Union(ref inputs) | Merge(ref inputs) => inputs.clone(),
            Filter { nodes, ref test, .. } => test.inputs().into_iter().chain([nodes]).collect(),
            Identify { tokens, ids, values, documents, scope } => {
                [tokens, ids, values].into_iter().chain(documents).chain(scope).collect()
            }
            Compute(ref value) => value.inputs(),
            Assemble { nodes, ref parts } => {
                parts.iter().flat_map(|&(one, two)| [one, two]).chain([nodes]).collect()
            }
            AnyPair { left, right, .. } => [left.values, right.values]
                .into_iter()
                .chain(left.groups)
                .chain(right.groups)
                .collect(),
        };
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// The paths whose blocks it reads, which are all on one site.
    pub fn stored_paths(&self) -> Vec<&PathSet> {
        match self {
            Op::Scan(Scan { paths, .. })
            | Op::Namespaces { paths, .. }
            | Op::Numbers { paths, .. } => {
                vec![paths]
            }
            Op::Filter { test: scalar, .. } | Op::Compute(scalar) => {
                scalar.stored().into_iter().map(|(_, paths)| paths).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Scalar {
    pub fn number(value: f64) -> Self {
        Self::Number(Number(value))
    }

    pub fn value_type(&self) -> Type {
        match self {
            Self::Boolean(_) | Self::Exists(_) | Self::And(_) | Self::Or(_) | Self::Compare(..) => {
                Type::Boolean
            }
            Self::Number(_) | Self::Arithmetic(..) | Self::Negate(_) => Type::Number,
            Self::String(_) | Self::Read(_) => Type::String,
            Self::Column(_, value_type) => *value_type,
            Self::First(_, value) => value.value_type(),
            Self::Call(function, _) => function.value_type(),
        }
    }

    pub fn operands(&self) -> Vec<&Scalar> {
        match self {
            Self::First(_, one) | Self::Negate(one) => vec![one],
            Self::Compare(_, one, two) | Self::Arithmetic(_, one, two) => vec![one, two],
            Self::And(all) | Self::Or(all) | Self::Call(_, all) => all.iter().collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn operands_mut(&mut self) -> Vec<&mut Scalar> {
        match self {
            Self::First(_, one) | Self::Negate(one) => vec![one],
            Self::Compare(_, one, two) | Self::Arithmetic(_, one, two) => vec![one, two],
            Self::And(all) | Self::Or(all) | Self::Call(_, all) => all.iter_mut().collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn visit<'a>(&'a self, visitor: &mut impl FnMut(&'a Scalar)) {
        visitor(self);
        self.operands().into_iter().for_each(|operand| operand.visit(visitor));
    }

    fn inputs(&self) -> Vec<OpId> {
        let mut inputs = Vec::new();
        self.visit(&mut |scalar| match *scalar {
            Self::Column(input, _) | Self::Exists(input) | Self::First(input, _) => {
                inputs.push(input)
            }
            Self::Read(Read { nodes, property, .. }) => {
                inputs.push(nodes);
                if let Property::Value { texts } = property {
                    inputs.extend(texts);
                }
            }
            _ => {}
        });
        inputs
    }

    /// Each read of stored text.
    pub(crate) fn stored(&self) -> Vec<&(Site, PathSet)> {
        let mut stored = Vec::new();
        self.visit(&mut |scalar| {
            if let Self::Read(read) = scalar {
                stored.extend(&read.stored);
            }
        });
        stored
    }
}
