//! Items, the members of sequences.

use crate::{
    Array, Atomic, Error, Flow, Function, Map, Node, NodeKind, QName, Result, Sequence, Text,
};

#[derive(Debug, Clone)]
pub enum Item {
    Atomic(Atomic),
    Node(Node),
    Map(Map),
    Array(Array),
    Function(Function),
}

impl Item {
    #[inline]
    pub fn as_atomic(&self) -> Option<&Atomic> {
        if let Self::Atomic(value) = self { Some(value) } else { None }
    }

    #[inline]
    pub fn as_node(&self) -> Option<&Node> {
        if let Self::Node(node) = self { Some(node) } else { None }
    }

    #[inline]
    pub fn is_node(&self) -> bool {
        matches!(self, Self::Node(_))
    }

    /// The number of arguments, if the item can be called.
    pub fn arity(&self) -> Option<usize> {
        match self {
            Self::Atomic(_) | Self::Node(_) => None,
            Self::Map(_) | Self::Array(_) => Some(1),
            Self::Function(function) => Some(function.arity()),
        }
    }

    /// See [`Sequence::is_same`].
    #[inline]
    pub fn is_same(&self, other: &Self) -> bool {
        use Atomic::{Double, Float, QName};
        match (self, other) {
            (Self::Node(own), Self::Node(other)) => own == other,
            (Self::Atomic(own), Self::Atomic(other)) => match (own, other) {
                (Double(own), Double(other)) => own.to_bits() == other.to_bits(),
                (Float(own), Float(other)) => own.to_bits() == other.to_bits(),
                (QName(own), QName(other)) => own == other && own.prefix() == other.prefix(),
                _ => own == other,
            },
            (Self::Map(own), Self::Map(other)) => own.is_same(other),
            (Self::Array(own), Self::Array(other)) => own.is_same(other),
            (Self::Function(own), Self::Function(other)) => own.is_same(other),
            _ => false,
        }
    }

    /// What `fn:string` gives.
    #[inline]
    pub fn string_value(&self) -> Result<Text> {
        match self {
            Self::Atomic(value) => Ok(value.to_text()),
            Self::Node(node) => node.string_value(),
            _ => Err(Error::new("FOTY0014", format!("{} has no string value", self.type_name()))),
        }
    }

    /// Visits the atomic values that `fn:data` gives. Only an array can have other than one.
    #[inline]
    pub fn atomize_into(&self, visit: &mut dyn FnMut(Atomic) -> Result<Flow>) -> Result<Flow> {
        match self {
            Self::Atomic(value) => visit(value.clone()),
            Self::Node(node) => visit(node.atomize()?),
            Self::Array(array) => array.flatten(&mut |item| item.atomize_into(visit)),
            _ => Err(Error::new("FOTY0013", format!("{} cannot be atomized", self.type_name()))),
        }
    }

    /// The effective boolean value of the item alone.
    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        match self {
            Self::Atomic(Atomic::Boolean(value)) => Ok(*value),
            Self::Node(_) => Ok(true),
            Self::Atomic(value) => value.effective_boolean(),
            _ => Err(Error::new("FORG0006", format!("{} is not true or false", self.type_name()))),
        }
    }

    /// The bytes to charge for holding it. Trees, maps and arrays are charged for their contents.
    #[inline]
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.as_atomic().map_or(0, Atomic::weight)
    }

    /// Its type for a message, such as `xs:integer` or `element(title)`.
    pub fn type_name(&self) -> String {
        match self {
            Self::Atomic(value) => value.kind().to_string(),
            Self::Node(node) => match (node.kind(), node.name()) {
                (kind @ (NodeKind::Element | NodeKind::Attribute), Ok(Some(name))) => {
                    format!("{}({name})", kind.name())
                }
                (kind, _) => format!("{}()", kind.name()),
            },
            Self::Map(_) => "map(*)".into(),
            Self::Array(_) => "array(*)".into(),
            Self::Function(function) => function.signature().to_string(),
        }
    }
}

/// Makes an item, and a sequence of that item, from each of the types.
macro_rules! items_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl From<$source> for Item {
            #[inline]
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }

        impl From<$source> for Sequence {
            #[inline]
            fn from(value: $source) -> Self {
                Item::from(value).into()
            }
        }
    )+)+};
}

items_from! {
    Atomic: Atomic, bool, i64, usize, f64, &str, String, Text, QName;
    Node: Node;
    Map: Map;
    Array: Array;
    Function: Function;
}
