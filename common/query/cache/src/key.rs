//! Short names for queries and predicates.

use std::{
    hash::{BuildHasher, Hash, Hasher, RandomState},
    mem::discriminant,
    sync::LazyLock,
};

use kakera_xpath::{Expr, Start, Step};

/// 128 bits of SipHash under this process's secret, so that nobody can make two queries collide.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(pub(crate) [u64; 2]);

impl Key {
    pub fn of(value: impl Hash) -> Self {
        static SECRETS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        let mut bytes = Transcript(Vec::with_capacity(256));
        value.hash(&mut bytes);
        Self([0, 1].map(|half| SECRETS[half].hash_one(&bytes.0)))
    }
}

struct Transcript(Vec<u8>);

impl Hasher for Transcript {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        0
    }
}

/// Hashes an expression, with numbers by their bits.
pub(crate) struct Tree<'a>(pub &'a Expr);

/// Hashes a list of expressions.
pub(crate) struct Trees<'a>(pub &'a [Expr]);

impl Hash for Trees<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.len().hash(state);
        self.0.iter().for_each(|expr| Tree(expr).hash(state));
    }
}

impl Hash for Tree<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        discriminant(self.0).hash(state);
        match self.0 {
            Expr::Number(number) => number.to_bits().hash(state),
            Expr::Literal(text) => text.hash(state),
            Expr::Or(all) | Expr::And(all) | Expr::Union(all) => Trees(all).hash(state),
            Expr::Compare(how, left, right) => (how, Tree(left), Tree(right)).hash(state),
            Expr::Arithmetic(how, left, right) => (how, Tree(left), Tree(right)).hash(state),
            Expr::Negate(inner) => Tree(inner).hash(state),
            Expr::Call(function, arguments) => (function, Trees(arguments)).hash(state),
            Expr::Filter(nodes, predicates) => (Tree(nodes), Trees(predicates)).hash(state),
            Expr::Path(start, steps) => {
                (discriminant(start), steps.len()).hash(state);
                if let Start::Nodes(nodes) = start {
                    Tree(nodes).hash(state);
                }
                for Step { axis, test, predicates } in steps {
                    (axis, test, Trees(predicates)).hash(state);
                }
            }
        }
    }
}

/// Unlike `==`, this tells 0 from -0.
pub(crate) fn is_same(left: &Expr, right: &Expr) -> bool {
    left == right && Key::of(Tree(left)) == Key::of(Tree(right))
}

/// Roughly the memory that an expression takes.
pub(crate) fn weight(expr: &Expr) -> usize {
    const STEP: usize = size_of::<Step>() + 32;
    let mut bytes = 0;
    expr.visit(&mut |expr| {
        bytes += size_of::<Expr>()
            + match expr {
                Expr::Literal(text) => text.len(),
                Expr::Path(_, steps) => steps.len() * STEP,
                _ => 0,
            };
    });
    bytes
}
