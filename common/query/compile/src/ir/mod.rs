//! The intermediate representation, which every language is lowered to and the executor runs.
//!
//! It is a tree of explicit operators. Names are resolved, and there is no implicit focus: the
//! context item, position and size are variables. Each binding has a slot of its own in its
//! function's frame, so nothing is ever shadowed, and an expression depends on exactly its free
//! variables. A program is serialisable, so that a fragment node can run any part of it.

mod gather;
mod reuse;
mod walk;

use kakera_functions::{BuiltinId, StaticContext};
use kakera_model::{
    Arithmetic, Atomic, AtomicType, Binding, Collation, Comparison, Location, NodeTest, Path,
    QName, SequenceType, Text,
};
use kakera_serialize::Parameters;
use serde::{Deserialize, Serialize};

pub use self::{
    gather::{Gather, Gathered, Probe, Rendering},
    reuse::{Dependency, KeyComparison, dependencies},
    walk::free_vars,
};

/// Declares types of the IR, which all derive the same traits.
macro_rules! ir {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        $item
    )*};
}

/// A slot in the frame of the enclosing [`Body`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Var(pub u32);

ir! {
    pub struct Program {
        pub main: Body,
        pub globals: Vec<Global>,
        /// Declared and inline functions, of all modules.
        pub functions: Vec<Function>,
        /// By the number in a [`Location`], which also gives each expression its static context.
        pub modules: Vec<Module>,
        /// What `declare context item` says.
        pub context_types: Vec<SequenceType>,
        pub context_value: Option<Body>,
        pub is_context_external: bool,
        pub output: Parameters,
        /// The answer is one item: the whole result, written as `output` says.
        pub is_serialized: bool,
        pub is_updating: bool,
        /// The only collections, if the client sent them in place of the stored ones.
        pub collections: Option<Vec<Collection>>,
        /// What `load-xquery-module` may ask for.
        pub libraries: Vec<Library>,
    }

    pub struct Collection {
        /// The default collection's is empty.
        pub uri: Text,
        /// The URIs of the members that have one.
        pub resources: Vec<Text>,
        /// The variable that holds its items.
        pub global: u32,
    }

    /// Its functions and variables are those of the program whose names are in its namespace.
    pub struct Library {
        pub namespace: Text,
        /// Why it could not be compiled.
        pub error: Option<Text>,
        pub context_types: Vec<SequenceType>,
    }

    pub struct Module {
        /// The target namespace of a library module.
        pub namespace: Option<Text>,
        /// Where it came from, and its text, for the place in an error.
        pub uri: Option<Text>,
        pub text: Text,
        pub statics: StaticContext,
    }

    /// An expression with a frame of its own.
    pub struct Body {
        pub expr: Expr,
        pub slots: u32,
    }

    /// Evaluated when it is first read.
    pub struct Global {
        pub name: QName,
        pub declared: Option<SequenceType>,
        pub value: Option<Body>,
        pub is_external: bool,
        pub is_private: bool,
        pub at: Location,
    }

    /// The first slots of its frame hold the arguments, and the next ones what it captured.
    pub struct Function {
        pub name: Option<QName>,
        pub parameters: Vec<SequenceType>,
        pub result: SequenceType,
        pub body: Body,
        pub is_updating: bool,
        pub is_private: bool,
    }

    pub struct Expr {
        pub op: Op,
        pub at: Location,
    }

    /// The variables that hold a focus. The position and size are bound only if they are read.
    pub struct Focus {
        pub item: Var,
        pub position: Option<Var>,
        pub size: Option<Var>,
    }

    pub enum Op {
        Literal(Atomic),
        /// With no members, the empty sequence.
        Sequence(Vec<Expr>),
        Range(Box<Expr>, Box<Expr>),
        Var(Var),
        Global(u32),
        /// The context of the main module. It may be many items: the collection's documents.
        InitialContext,
        /// Raises an error with this code and message, as for a focus that is absent.
        Raise(Text, Text),

        /// The document node above each item: a leading `/`.
        Root(Box<Expr>),
        /// For each node of the input in turn, what the path selects, in the order of its axis.
        Select(Box<Expr>, Path),
        /// The left operand of `/`: its input, which must be all nodes.
        Nodes(Box<Expr>),
        /// The result of `/`: nodes in document order without repeats, or other items as they are.
        DocumentOrder(Box<Expr>),
        /// `input ! body`.
        Map { input: Box<Expr>, focus: Focus, body: Box<Expr> },
        /// `input[predicate]`, where a number stands for a position.
        Filter { input: Box<Expr>, focus: Focus, predicate: Box<Expr> },
        Combine(SetOperator, Box<Expr>, Box<Expr>),

        And(Vec<Expr>),
        Or(Vec<Expr>),
        If { condition: Box<Expr>, then: Box<Expr>, otherwise: Box<Expr> },
        Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
        Negate(Box<Expr>),
        UnaryPlus(Box<Expr>),
        ValueCompare(Comparison, Box<Expr>, Box<Expr>),
        GeneralCompare(Comparison, Box<Expr>, Box<Expr>),
        /// `is`, `<<` and `>>`, as equal, less and greater.
        NodeCompare(Comparison, Box<Expr>, Box<Expr>),

        /// A quantifier is `exists` or `empty` of one of these.
        Flwor(Vec<Clause>, Box<Expr>),
        Switch { operand: Box<Expr>, cases: Vec<(Vec<Expr>, Expr)>, default: Box<Expr> },
        /// Every branch finds the operand's value in `var`.
        Typeswitch {
            operand: Box<Expr>,
            var: Var,
            cases: Vec<(Vec<SequenceType>, Expr)>,
            default: Box<Expr>,
        },
        Try(Box<Expr>, Vec<Catch>),

        InstanceOf(Box<Expr>, SequenceType),
        /// Raises the code unless the value matches: XPDY0050 for `treat as`, or XPTY0004.
        Treat(Box<Expr>, SequenceType, Text),
        Cast(Box<Expr>, CastTarget),
        Castable(Box<Expr>, CastTarget),

        /// The executor converts the arguments to the signature's types. A function that defaults
        /// to the focus has been given it as an argument.
        Builtin(BuiltinId, Vec<Expr>),
        Call(u32, Vec<Expr>),
        /// A function item for one of the program's functions, with the values that it captures.
        Closure(u32, Vec<Var>),
        /// `name#arity`. `focus` has the item, position and size if the function reads them.
        BuiltinReference { id: BuiltinId, arity: u32, focus: Vec<Expr> },
        /// An absent argument is `?`, which makes it a partial application.
        DynamicCall(Box<Expr>, Vec<Option<Expr>>),

        MapConstructor(Vec<(Expr, Expr)>),
        SquareArray(Vec<Expr>),
        CurlyArray(Box<Expr>),
        /// `input?key`, or with no key `input?*`.
        Lookup(Box<Expr>, Option<Box<Expr>>),

        Element(Box<Element>),
        /// The value is the parts joined, each atomised with spaces between its items.
        Attribute(Name, Vec<Expr>),
        Document(Box<Expr>),
        Text(Box<Expr>),
        Comment(Box<Expr>),
        Instruction(Name, Box<Expr>),
        Namespace(Name, Box<Expr>),

        Gather(Box<Gather>),
        /// The same items, or stand-ins that serve as well and need no page.
        Render(Box<Expr>, Rendering),

        /// Adds to the pending update list.
        Update(Box<Update>),
        /// `copy ... modify ... return`.
        Transform { copies: Vec<(Var, Expr)>, modify: Box<Expr>, result: Box<Expr> },

        // Only rewrites make the operators below.
        /// `DocumentOrder` of a `Select` or a `Map` that goes downward from nodes which are in
        /// document order, but may nest. It streams.
        MergeOrder(Box<Expr>),
        /// At most `take` items after the first `skip`. Of a FLWOR expression whose last barrier is
        /// a sort, it is a top-k.
        Slice { input: Box<Expr>, skip: u64, take: u64 },
        /// `input[selector]`, where the selector reads no focus, and is evaluated once.
        Pick(Box<Expr>, Box<Expr>),
        /// Its operand, which makes no nodes, and is not evaluated again until one of its
        /// [`dependencies`] changes.
        Memo(Box<Expr>),
        Join(Box<Join>),
        /// Converts an argument or the result of a function that was inlined. The text names it.
        Convert(Box<Expr>, SequenceType, Text),
        /// Reads the variable of an [`Aggregate`], and raises the error that it may hold.
        Checked(Box<Expr>),
    }

    pub enum Clause {
        For { var: Var, position: Option<Var>, allows_empty: bool, input: Expr },
        Let(Var, Expr),
        Where(Expr),
        Count(Var),
        OrderBy(Vec<OrderKey>),
        /// Afterwards each key variable holds its atomised key, and each pair's second variable
        /// holds the values that its first had in the group. Only those that are read are listed.
        GroupBy { keys: Vec<GroupKey>, members: Vec<(Var, Var)>, aggregates: Vec<Aggregate> },
        Window(Box<Window>),
    }

    /// A function of a group's members that is worked out as the tuples pass.
    pub struct Aggregate {
        /// It takes one argument, and has an accumulator.
        pub function: BuiltinId,
        /// What one tuple adds to that argument.
        pub input: Expr,
        /// Holds the result afterwards.
        pub var: Var,
        /// Is given if the input is a path from this variable's node, and those nodes may nest, so
        /// that what the tuples add must be merged into document order.
        pub member: Option<Var>,
    }

    /// The items of the input for which all the conditions are true. The input makes no nodes, and
    /// is expected to be searched many times.
    pub struct Join {
        pub input: Expr,
        pub var: Var,
        pub conditions: Vec<Condition>,
    }

    pub struct Condition {
        pub test: Expr,
        /// The test is a general or value comparison other than `!=`, or an `Or` of such. Each has
        /// on its left a key, which reads the join's variable, and on its right a probe, which does
        /// not.
        pub is_indexed: bool,
    }

    pub struct OrderKey {
        pub key: Expr,
        pub is_descending: bool,
        pub is_empty_greatest: bool,
        pub collation: Collation,
    }

    pub struct GroupKey {
        pub key: Expr,
        pub var: Var,
        pub collation: Collation,
    }

    pub struct Window {
        pub var: Var,
        pub input: Expr,
        pub is_sliding: bool,
        pub start: WindowCondition,
        pub end: Option<WindowCondition>,
        pub is_only_end: bool,
    }

    pub struct WindowCondition {
        pub item: Option<Var>,
        pub position: Option<Var>,
        pub previous: Option<Var>,
        pub next: Option<Var>,
        pub when: Expr,
    }

    pub struct Catch {
        /// Tests of the error's code, with no kind.
        pub codes: Vec<NodeTest>,
        /// `$err:code`, `description`, `value`, `module`, `line-number`, `column-number` and
        /// `additional`.
        pub vars: [Var; 7],
        pub body: Expr,
    }

    pub struct CastTarget {
        pub to: AtomicType,
        /// The target is a list of `to`, such as `xs:NMTOKENS`.
        pub is_list: bool,
        pub allows_empty: bool,
        /// The prefixes in scope, if the target is a QName.
        pub bindings: Vec<Binding>,
    }

    pub enum Name {
        Fixed(QName),
        /// With the prefixes in scope, which resolve a string.
        Computed(Box<Expr>, Vec<Binding>),
    }

    pub struct Element {
        pub name: Name,
        /// What this and the enclosing direct constructors declare.
        pub bindings: Vec<Binding>,
        /// Attributes come first. Atomic values are spaced within a part, and not between parts.
        pub content: Vec<Expr>,
        /// The element is written directly inside another, so `no-preserve` does not apply.
        pub is_nested: bool,
    }

    pub enum Update {
        Insert { source: Expr, place: InsertPlace, target: Expr },
        Delete(Expr),
        Replace { target: Expr, with: Expr },
        ReplaceValue { target: Expr, with: Expr },
        Rename { target: Expr, name: Name },
        /// `invoke updating`, of a function item.
        Invoke(Expr, Vec<Expr>),
        /// Adds or replaces a whole document.
        Put { node: Expr, uri: Expr },
        /// Removes the document of this URI.
        Remove(Expr),
    }
}

impl Op {
    pub fn at(self, at: Location) -> Expr {
        Expr { op: self, at }
    }
}

impl Program {
    /// Whether the initial context is the collection's documents, with nothing to check.
    pub fn has_plain_context(&self) -> bool {
        self.context_value.is_none() && self.context_types.is_empty()
    }
}

impl Clause {
    /// Whether the clause waits for all its input.
    pub fn is_barrier(&self) -> bool {
        matches!(self, Self::OrderBy(_) | Self::GroupBy { .. })
    }
}

/// The `skip` and `take` of the [`Op::Slice`] that `subsequence` is with these arguments.
pub fn slice_bounds(start: f64, length: Option<f64>) -> (u64, u64) {
    let round = |number: f64| number.floor() + f64::from(number - number.floor() >= 0.5);
    let start = round(start);
    let end = length.map_or(f64::INFINITY, |length| start + round(length));
    if start.is_nan() || end.is_nan() {
        return (0, 0);
    }
    // The casts saturate.
    let first = (start as u64).max(1);
    (first - 1, (end as u64).saturating_sub(first))
}

impl Global {
    /// Whether a caller means this variable by `local`, `prefix:local` or `Q{uri}local`.
    pub fn is_named(&self, written: &str) -> bool {
        match written.strip_prefix("Q{").and_then(|rest| rest.rsplit_once('}')) {
            Some(parts) => parts == (self.name.uri(), self.name.local()),
            None => {
                let parts = written.split_once(':').unwrap_or(("", written));
                parts == (self.name.prefix(), self.name.local())
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum InsertPlace {
    Into,
    First,
    Last,
    Before,
    After,
}
