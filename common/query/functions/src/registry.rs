//! The table of built-in functions. Names and signatures are data, with one entry for each arity.

use std::{
    fmt,
    sync::{LazyLock, OnceLock},
};

use foldhash::HashMap;
use kakera_model::{
    Flow, Item, QName, Result, Sequence, SequenceType, Signature,
    namespace::{ARRAY, FN, MAP, MATH},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

use crate::Context;

/// Its arguments have been converted to the signature's types. What [`Focus`] appends has not.
pub type Body = fn(&mut dyn Context, &[Sequence]) -> Result<Sequence>;

/// Starts a streamed call, given all the arguments but the first.
pub type StartAccumulator = fn(&mut dyn Context, &[Sequence]) -> Result<Box<dyn Accumulator>>;

pub struct Builtin {
    /// With one of the prefixes `fn`, `math`, `map` and `array`.
    pub name: &'static str,
    /// As the standard has it, such as `(xs:string?, xs:double) as xs:string`. A last parameter of
    /// `...` repeats the one before it.
    pub signature: &'static str,
    pub body: Body,
    pub focus: Focus,
    pub effects: Effects,
    pub accumulator: Option<StartAccumulator>,
}

/// What a call appends to the arguments that the signature lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Focus {
    None,
    /// The context item.
    Item,
    /// The context item's string value.
    StringOfItem,
    Position,
    Size,
    /// The item, position and size, or nothing if there is no focus.
    Whole,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effects {
    Pure,
    /// It reads documents, collections or resources.
    ReadsWorld,
    /// Each call gives nodes of their own identity.
    MakesNodes,
    /// An answer that depends on it is not cached.
    Volatile,
}

/// Takes a function's first argument item by item, each converted to the parameter's item type.
pub trait Accumulator {
    /// Gives [`Flow::Stop`] once the result is known.
    fn push(&mut self, item: Item) -> Result<Flow>;

    fn finish(&mut self) -> Result<Sequence>;
}

impl Builtin {
    /// A pure function that does not read the focus.
    pub const fn new(name: &'static str, signature: &'static str, body: Body) -> Self {
        Self {
            name,
            signature,
            body,
            focus: Focus::None,
            effects: Effects::Pure,
            accumulator: None,
        }
    }

    pub const fn focus(self, focus: Focus) -> Self {
        Self { focus, ..self }
    }

    pub const fn effects(self, effects: Effects) -> Self {
        Self { effects, ..self }
    }

    pub const fn accumulator(self, start: StartAccumulator) -> Self {
        Self { accumulator: Some(start), ..self }
    }
}

/// One entry of the table. It is serialised by name and arity, so that versions agree on it.
#[derive(Clone, Copy)]
pub struct BuiltinId(&'static Entry);

struct Entry {
    builtin: &'static Builtin,
    arity: usize,
    is_variadic: bool,
    signature: OnceLock<Signature>,
}

const PREFIXES: [(&str, &str); 4] = [("fn", FN), ("math", MATH), ("map", MAP), ("array", ARRAY)];

/// By prefix and local name.
static TABLE: LazyLock<HashMap<&str, HashMap<&str, Vec<Entry>>>> = LazyLock::new(|| {
    let mut table = HashMap::<_, HashMap<_, Vec<_>>>::default();
    for builtin in crate::MODULES.iter().copied().flatten() {
        let (prefix, local) = builtin.name.split_once(':').unwrap_or(("fn", builtin.name));
        let is_variadic = builtin.signature.contains("...");
        let arity = count_parameters(builtin.signature) - usize::from(is_variadic);
        let entry = Entry { builtin, arity, is_variadic, signature: OnceLock::new() };
        table.entry(prefix).or_default().entry(local).or_default().push(entry);
    }
    table
});

/// Counts without parsing, which waits until a function is used.
fn count_parameters(signature: &str) -> usize {
    let mut depth = 0;
    let mut count = usize::from(!signature.starts_with("()"));
    for byte in signature.bytes() {
        match byte {
            b'(' => depth += 1,
            b')' if depth == 1 => break,
            b')' => depth -= 1,
            b',' if depth == 1 => count += 1,
            _ => {}
        }
    }
    count
}

fn overloads(prefix: &str, local: &str) -> impl Iterator<Item = BuiltinId> + use<> {
    TABLE.get(prefix).and_then(|names| names.get(local)).into_iter().flatten().map(BuiltinId)
}

impl BuiltinId {
    pub fn lookup(name: &QName, arity: usize) -> Option<Self> {
        Self::overloads(name).find(|id| id.takes(arity))
    }

    /// By a name such as `fn:count`.
    pub fn named(name: &str, arity: usize) -> Option<Self> {
        let (prefix, local) = name.split_once(':')?;
        overloads(prefix, local).find(|id| id.takes(arity))
    }

    /// The functions of this name, whatever their arity.
    pub fn overloads(name: &QName) -> impl Iterator<Item = Self> + use<> {
        let prefix = PREFIXES.iter().find(|(_, uri)| *uri == name.uri()).map_or("", |it| it.0);
        overloads(prefix, name.local())
    }

    /// In no particular order.
    pub fn all() -> impl Iterator<Item = Self> {
        TABLE.values().flat_map(HashMap::values).flatten().map(Self)
    }

    fn takes(self, arity: usize) -> bool {
        arity == self.0.arity || self.0.is_variadic && arity > self.0.arity
    }

    #[inline]
    pub fn get(self) -> &'static Builtin {
        self.0.builtin
    }

    #[inline]
    pub fn name(self) -> &'static str {
        self.0.builtin.name
    }

    pub fn qname(self) -> QName {
        let (prefix, local) = self.name().split_once(':').unwrap_or(("fn", self.name()));
        let uri = PREFIXES.iter().find(|it| it.0 == prefix).map_or(FN, |it| it.1);
        QName::new(uri, prefix, local)
    }

    /// The number of arguments that a query writes, or the least number if it is variadic.
    pub fn arity(self) -> usize {
        self.0.arity
    }

    pub fn is_variadic(self) -> bool {
        self.0.is_variadic
    }

    /// The standard's signature, without what [`Focus`] appends.
    #[inline]
    pub fn signature(self) -> &'static Signature {
        // A test proves that every signature can be read.
        self.0.signature.get_or_init(|| {
            Signature::parse(self.get().signature).unwrap_or_else(|_| Signature {
                parameters: vec![SequenceType::ANY; self.arity()],
                result: SequenceType::ANY,
            })
        })
    }

    /// The type that an argument is converted to. What [`Focus`] appends is left as it is.
    #[inline]
    pub fn parameter(self, index: usize) -> &'static SequenceType {
        static ANY: SequenceType = SequenceType::ANY;
        let parameters = &self.signature().parameters;
        let repeated = parameters.last().filter(|_| self.is_variadic());
        parameters.get(index).or(repeated).unwrap_or(&ANY)
    }
}

impl PartialEq for BuiltinId {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for BuiltinId {}

impl std::hash::Hash for BuiltinId {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (self.name(), self.arity()).hash(state);
    }
}

impl fmt::Debug for BuiltinId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}#{}", self.name(), self.arity())
    }
}

impl Serialize for BuiltinId {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        (self.name(), self.arity()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for BuiltinId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let (name, arity) = <(String, usize)>::deserialize(deserializer)?;
        Self::named(&name, arity)
            .ok_or_else(|| D::Error::custom(format!("this version has no function {name}#{arity}")))
    }
}
