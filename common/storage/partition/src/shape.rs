//! A query's shape: what is left when its literals are folded. Queries of one shape read the same
//! paths.

use std::{
    collections::BTreeMap,
    hash::{Hash, Hasher},
    mem::discriminant,
};

use kakera_guide::XML_NAMESPACE;
use kakera_xpath::{Bindings, Expr, Limits, NodeTest, Start, Step, Type, parse};

/// Stands for every string. It is also a valid pattern, replacement and list of flags.
const STRING: &str = "x";
const NUMBER: f64 = 1.0;
const MOST_BYTES: usize = 4 << 10;

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    /// XPath, on one line.
    pub query: String,
    /// The URI of each prefix in it.
    pub namespaces: BTreeMap<String, String>,
}

impl Shape {
    /// `None` for a shape that is very long, or that XPath cannot spell.
    pub fn of(query: &Expr) -> Option<Self> {
        let mut shape = Self::default();
        shape.query = shape.fold(query).to_string();
        let uris: usize = shape.namespaces.values().map(String::len).sum();
        let bindings = Bindings { namespaces: shape.namespaces.clone(), ..Bindings::default() };
        let is_usable = shape.query.len() + uris <= MOST_BYTES
            && parse(&shape.query, &bindings, &Limits::default()).is_ok();
        is_usable.then_some(shape)
    }

    fn fold(&mut self, expr: &Expr) -> Expr {
        match expr {
            Expr::Number(_) => Expr::Number(NUMBER),
            Expr::Literal(_) => Expr::Literal(STRING.into()),
            Expr::Negate(inner) => match self.fold(inner) {
                number @ Expr::Number(_) => number,
                other => Expr::Negate(other.into()),
            },
            Expr::Or(list) => self.fold_tests(list, Expr::Or),
            Expr::And(list) => self.fold_tests(list, Expr::And),
            Expr::Compare(operator, left, right) => {
                Expr::Compare(*operator, self.fold(left).into(), self.fold(right).into())
            }
            Expr::Arithmetic(operator, left, right) => {
                Expr::Arithmetic(*operator, self.fold(left).into(), self.fold(right).into())
            }
            Expr::Union(list) => Expr::Union(self.fold_all(list)),
            Expr::Call(function, list) => Expr::Call(*function, self.fold_all(list)),
            Expr::Filter(nodes, list) => Expr::Filter(self.fold(nodes).into(), self.fold_all(list)),
            Expr::Path(start, steps) => {
                let start = match start {
                    Start::Nodes(nodes) => Start::Nodes(self.fold(nodes).into()),
                    other => other.clone(),
                };
                let step = |Step { axis, test, predicates }: &Step| Step {
                    axis: *axis,
                    test: self.prefixed(test),
                    predicates: self.fold_all(predicates),
                };
                Expr::Path(start, steps.iter().map(step).collect())
            }
        }
    }

    fn fold_all(&mut self, list: &[Expr]) -> Vec<Expr> {
        list.iter().map(|expr| self.fold(expr)).collect()
    }

    /// A list of values, as in `@id = 'a' or @id = 'b'`, has one shape however long it is.
    fn fold_tests(&mut self, list: &[Expr], join: fn(Vec<Expr>) -> Expr) -> Expr {
        let mut tests = self.fold_all(list);
        tests.dedup_by(|next, last| next == last && last.value_type() == Type::Boolean);
        if tests.len() == 1 { tests.remove(0) } else { join(tests) }
    }

    /// A test that prints with a prefix, since XPath 1.0 has no other way to name a namespace.
    fn prefixed(&mut self, test: &NodeTest) -> NodeTest {
        let (uri, local) = match test {
            NodeTest::Name { uri, local } if !uri.is_empty() => (uri, local.as_str()),
            NodeTest::AnyInNamespace(uri) => (uri, "*"),
            _ => return test.clone(),
        };
        if uri == XML_NAMESPACE {
            return test.clone();
        }
        let known = self.namespaces.iter().find(|(_, known)| *known == uri);
        let prefix = known.map_or(format!("n{}", self.namespaces.len() + 1), |(p, _)| p.clone());
        let local = format!("{prefix}:{local}");
        self.namespaces.entry(prefix).or_insert_with(|| uri.clone());
        NodeTest::Name { uri: String::new(), local }
    }
}

/// Hashes a query without its literals, so that equal hashes mean equal shapes. It allocates
/// nothing. Returns about how much memory the query takes.
pub fn hash_shape(query: &Expr, hasher: &mut impl Hasher) -> usize {
    let mut bytes = 0;
    query.visit(&mut |expr| {
        bytes += size_of::<Expr>();
        discriminant(expr).hash(hasher);
        match expr {
            Expr::Number(_) | Expr::Negate(_) => {}
            Expr::Literal(text) => bytes += text.len(),
            Expr::Compare(operator, ..) => operator.hash(hasher),
            Expr::Arithmetic(operator, ..) => operator.hash(hasher),
            Expr::Call(function, list) => (function, list.len()).hash(hasher),
            Expr::Or(list) | Expr::And(list) | Expr::Union(list) | Expr::Filter(_, list) => {
                list.len().hash(hasher);
            }
            Expr::Path(start, steps) => {
                (discriminant(start), steps.len()).hash(hasher);
                for Step { axis, test, predicates } in steps {
                    (axis, test, predicates.len()).hash(hasher);
                    bytes += size_of::<Step>()
                        + match test {
                            NodeTest::Name { uri, local } => uri.len() + local.len(),
                            NodeTest::AnyInNamespace(text) | NodeTest::Instruction(Some(text)) => {
                                text.len()
                            }
                            _ => 0,
                        };
                }
            }
        }
    });
    bytes
}

#[cfg(test)]
mod tests {
    use std::hash::DefaultHasher;

    use super::*;

    fn expr(query: &str) -> Expr {
        let namespaces = [("a", "urn:a"), ("b", "urn:\"b\n")].map(|(p, u)| (p.into(), u.into()));
        let bindings = Bindings { namespaces: namespaces.into(), ..Bindings::default() };
        parse(query, &bindings, &Limits::default()).unwrap()
    }

    #[test]
    fn literals_are_folded_and_the_rest_reads_back() {
        for (query, shape) in [
            ("//p[@id = \"it's\n\"][3]/n[. > -2.5]", "//p[@id = 'x'][1]/n[. > 1]"),
            ("//p[@id = 'a' or @id = 'b' or @id = 'c']", "//p[@id = 'x']"),
            ("//p[1 or 2]", "//p[1 or 1]"),
            ("replace(n, 'a+', '', 'i')", "replace(n, 'x', 'x', 'x')"),
            ("(b:p | a:*)/b:q/@xml:id", "(n1:p | n2:*)/n1:q/@xml:id"),
        ] {
            assert_eq!(Shape::of(&expr(query)).unwrap().query, shape);
        }
        let namespaces = Shape::of(&expr("b:p")).unwrap().namespaces;
        assert_eq!(namespaces, [("n1".into(), "urn:\"b\n".into())].into());
        assert_eq!(Shape::of(&expr("processing-instruction('a\nb')")), None);
        assert_eq!(Shape::of(&expr(&"/long".repeat(1000))), None);
    }

    #[test]
    fn only_literals_are_left_out_of_the_hash() {
        let hash = |query| {
            let mut hasher = DefaultHasher::new();
            hash_shape(&expr(query), &mut hasher);
            hasher.finish()
        };
        assert_eq!(hash("p[@a = 'x'][2]"), hash("p[@a = 'y'][7]"));
        let all = ["p[q]/r", "p/r[q]", "p[q/r]", "p[q][r]", "/p[q]/r", "a:p[q]/r", "p[@q]/r"];
        assert_eq!(std::collections::HashSet::from(all.map(hash)).len(), all.len());
    }
}
