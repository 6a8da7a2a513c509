//! Reads the arguments of a built-in function, which already have its signature's types.

use kakera_model::{
    Array, Atomic, Collation, Error, Item, Map, Node, QName, Result, Sequence, Text,
};

use crate::Context;

/// An argument that is absent reads as an empty one.
pub trait Arguments {
    fn item(&self, index: usize) -> Option<&Item>;

    #[inline]
    fn atomic(&self, index: usize) -> Option<&Atomic> {
        self.item(index)?.as_atomic()
    }

    #[inline]
    fn optional_str(&self, index: usize) -> Option<&str> {
        self.atomic(index)?.as_str()
    }

    /// An empty argument is the empty string.
    #[inline]
    fn str(&self, index: usize) -> &str {
        self.optional_str(index).unwrap_or_default()
    }

    /// An integer that does not fit is taken as the nearest that does.
    #[inline]
    fn integer(&self, index: usize) -> i64 {
        let nearest = |value: &Atomic| value.as_i64().or_else(|| Some(value.to_f64()? as i64));
        self.atomic(index).and_then(nearest).unwrap_or_default()
    }

    #[inline]
    fn double(&self, index: usize) -> f64 {
        self.atomic(index).and_then(Atomic::to_f64).unwrap_or(f64::NAN)
    }

    fn qname(&self, index: usize) -> Option<&QName> {
        if let Atomic::QName(name) = self.atomic(index)? { Some(name) } else { None }
    }

    /// The argument may be the context item, whose type has not been checked.
    #[inline]
    fn optional_node(&self, index: usize) -> Result<Option<&Node>> {
        match self.item(index) {
            Some(Item::Node(node)) => Ok(Some(node)),
            None => Ok(None),
            other => Err(expected("a node", other)),
        }
    }

    fn node(&self, index: usize) -> Result<&Node> {
        self.optional_node(index)?.ok_or_else(|| expected("a node", None))
    }

    #[inline]
    fn map(&self, index: usize) -> Result<&Map> {
        match self.item(index) {
            Some(Item::Map(map)) => Ok(map),
            other => Err(expected("a map", other)),
        }
    }

    #[inline]
    fn array(&self, index: usize) -> Result<&Array> {
        match self.item(index) {
            Some(Item::Array(array)) => Ok(array),
            other => Err(expected("an array", other)),
        }
    }

    /// An argument that is exactly one item, such as a function.
    #[inline]
    fn one(&self, index: usize) -> Result<&Item> {
        self.item(index).ok_or_else(|| expected("one item", None))
    }

    /// An argument that is exactly one atomic value.
    #[inline]
    fn key(&self, index: usize) -> Result<&Atomic> {
        self.atomic(index).ok_or_else(|| expected("an atomic value", self.item(index)))
    }

    /// The collation that the argument names, or the default one.
    #[inline]
    fn collation(&self, index: usize, context: &dyn Context) -> Result<Collation> {
        let statics = context.statics();
        match self.optional_str(index) {
            Some(uri) => Collation::resolve(uri, statics.base_uri.as_ref().map(Text::as_str)),
            None => Ok(statics.default_collation.clone()),
        }
    }
}

impl Arguments for [Sequence] {
    #[inline]
    fn item(&self, index: usize) -> Option<&Item> {
        self.get(index)?.single()
    }
}

#[cold]
fn expected(wanted: &str, got: Option<&Item>) -> Error {
    let got = got.map_or("the empty sequence".into(), Item::type_name);
    Error::new("XPTY0004", format!("expected {wanted}, and got {got}"))
}
