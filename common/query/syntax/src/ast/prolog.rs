//! Modules and their declarations.

use kakera_model::Text;

use super::{Expr, Function, ItemType, Name, Namespace, Variable};

/// A library module has a `target`, and a main module has a `body`.
#[derive(Debug, Clone, Default)]
pub struct Module {
    pub target: Option<Namespace>,
    /// The declarations that shape the static context, each with its place.
    pub settings: Vec<(Setting, u32)>,
    pub imports: Vec<Import>,
    pub variables: Vec<GlobalVariable>,
    pub functions: Vec<(Name, Function)>,
    pub context: Option<ContextItem>,
    pub options: Vec<(Name, Text)>,
    pub body: Option<Expr>,
    pub mentions: Mentions,
}

/// What a client needs to find the files that a module names.
#[derive(Debug, Clone, Default)]
pub struct Mentions {
    /// Each call whose first argument is a string literal or a variable, with that argument.
    pub calls: Vec<(Name, Expr)>,
    /// Each variable whose value is a string literal.
    pub strings: Vec<(Name, Text)>,
}

#[derive(Debug, Clone)]
pub enum Setting {
    /// Also the prefix of an import.
    Namespace(Namespace),
    ElementNamespace(Text),
    FunctionNamespace(Text),
    BoundarySpace {
        is_preserved: bool,
    },
    Collation(Text),
    BaseUri(Text),
    Construction {
        is_preserved: bool,
    },
    Ordering,
    EmptyOrder {
        is_greatest: bool,
    },
    CopyNamespaces {
        preserve: bool,
        inherit: bool,
    },
    DecimalFormat(Option<Name>, Vec<(&'static str, Text)>),
    Revalidation {
        is_skipped: bool,
    },
}

#[derive(Debug, Clone)]
pub struct Import {
    pub namespace: Text,
    pub locations: Vec<Text>,
    pub at: u32,
}

#[derive(Debug, Clone)]
pub struct GlobalVariable {
    pub annotations: Vec<Name>,
    pub variable: Variable,
    pub value: Option<Expr>,
    pub is_external: bool,
}

#[derive(Debug, Clone)]
pub struct ContextItem {
    pub declared: Option<ItemType>,
    pub value: Option<Expr>,
    pub is_external: bool,
    pub at: u32,
}

impl Module {
    /// Whether it declares or imports anything.
    pub fn has_prolog(&self) -> bool {
        let counts = [self.settings.len(), self.imports.len(), self.variables.len()];
        counts.iter().sum::<usize>() + self.functions.len() + self.options.len() > 0
            || self.context.is_some()
    }
}
