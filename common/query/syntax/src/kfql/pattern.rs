//! `kf:from`: a pattern as `for`, `let` and `where` clauses.

use kakera_model::{Arithmetic, Axis, Comparison, NodeKind, Result, quoted, split_qname};

use super::{Translator, build::*, invalid, read::Element, variable};
use crate::ast::{Clause, Expr, Kind, Name, NameTest, Operator};

/// Where a part of a pattern is matched.
#[derive(Clone, Copy)]
struct Place<'a> {
    parent: &'a Name,
    is_under_star: bool,
    /// Every way to match is a match of its own, even where it binds nothing.
    is_counted: bool,
}

fn has_variables(pattern: &Element) -> bool {
    let values = pattern.attributes.iter().map(|(_, value)| &**value);
    pattern.texts().chain(values).any(|text| variable(text).is_some())
        || pattern.elements().any(has_variables)
}

/// The nodes at `uix://root/a/b[2]`.
fn nodes_at(path: &str, most_steps: usize) -> Option<Expr> {
    let rest = path.strip_prefix("uix:")?.trim_start_matches('/').strip_prefix("root")?;
    let mut names = rest.trim_end_matches('/').split('/');
    names.next().filter(|first| first.is_empty() && rest.matches('/').count() <= most_steps)?;
    names.try_fold(call("collection", []), |path, name| {
        let (name, index) = match name.split_once('[') {
            Some((name, index)) => (name, Some(index.strip_suffix(']')?.parse::<u32>().ok()?)),
            None => (name, None),
        };
        let (prefix, local) = split_qname(name.trim())?;
        let test = NameTest::Exact(Name { prefix: prefix.into(), ..Name::local(local, 0) });
        Some(step(path, Axis::Child, test, index.map(|index| integer(index.into()))))
    })
}

/// A node's path. A step has a position only if the element has siblings of its name.
fn path_of(node: &Name) -> Expr {
    let (element, kin) = (own("element"), own("kin"));

    let is_kin =
        compare(call("node-name", []), Comparison::Equal, call("node-name", [read(&element)]));
    let is_before = Operator::Node(Comparison::Less);
    let before =
        filter(read(&kin), Expr::binary(is_before, Kind::ContextItem.at(0), read(&element), 0));
    let add = Operator::Arithmetic(Arithmetic::Add);
    let position = Expr::binary(add, call("count", [before]), integer(1), 0);
    let has_kin = compare(call("count", [read(&kin)]), Comparison::Greater, integer(1));
    let index = filter(call("concat", [literal("["), position, literal("]")]), has_kin);
    let clauses = vec![
        each(&element, step(read(node), Axis::AncestorOrSelf, NameTest::Any, None)),
        bind(
            &kin,
            step(along(read(&element), Axis::Parent), Axis::Child, NameTest::Any, Some(is_kin)),
        ),
    ];
    let written = call("concat", [literal("/"), call("name", [read(&element)]), index]);
    let steps = Kind::Flwor(clauses, written.into()).at(0);
    call("concat", [literal("uix://root"), call("string-join", [steps])])
}

impl Translator {
    pub(super) fn from(
        &mut self,
        from: &Element,
        is_counted: bool,
        clauses: &mut Vec<Clause>,
    ) -> Result<()> {
        let mut patterns = from.elements();
        let source = match from.attribute("path") {
            Some(path) => {
                let cause = || format!("the path {} is not like uix://root/a/b[2]", quoted(path));
                nodes_at(path, self.limits.nesting).ok_or_else(|| invalid(cause()))?
            }
            None => {
                let data = patterns.next().filter(|_| from.elements().count() > 1);
                let data =
                    data.ok_or_else(|| invalid("kf:from needs a path, or data and a pattern"))?;
                Kind::Unnamed(NodeKind::Document, self.item(data)?.into()).at(0)
            }
        };
        let parent = &self.each(source, clauses);
        let place = Place { parent, is_under_star: false, is_counted };
        patterns.try_for_each(|pattern| self.pattern(pattern, place, clauses))
    }

    fn each(&mut self, source: Expr, clauses: &mut Vec<Clause>) -> Name {
        self.nodes += 1;
        let node = own(&format!("n{}", self.nodes));
        clauses.push(each(&node, source));
        node
    }

    fn pattern(
        &mut self,
        pattern: &Element,
        place: Place<'_>,
        clauses: &mut Vec<Clause>,
    ) -> Result<()> {
        match pattern.keyword() {
            "" => self.element(pattern, place, clauses),
            "star" => {
                let place = Place { is_under_star: true, ..place };
                pattern.elements().try_for_each(|inner| self.pattern(inner, place, clauses))
            }
            "as" if !place.is_under_star => self.bind_node(pattern, place.parent, clauses),
            other => Err(invalid(format!("kf:{other} cannot be in this place of a pattern"))),
        }
    }

    fn element(
        &mut self,
        pattern: &Element,
        place: Place<'_>,
        clauses: &mut Vec<Clause>,
    ) -> Result<()> {
        let mut from = read(place.parent);
        if place.is_under_star {
            from = along(from, Axis::DescendantOrSelf);
        }
        let mut inner = Vec::new();
        let test = NameTest::Exact(pattern.name.clone());
        let node = &self.each(step(from, Axis::Child, test, None), &mut inner);
        for (name, value) in &pattern.attributes {
            let attribute = step(read(node), Axis::Attribute, NameTest::Exact(name.clone()), None);
            inner.extend(variable(value).map(|_| Clause::Where(attribute.clone())));
            inner.push(self.value(value, attribute));
        }
        for text in pattern.texts() {
            inner.push(self.value(text, read(node)));
        }
        let below = Place { parent: node, is_under_star: false, ..place };
        pattern.elements().try_for_each(|child| self.pattern(child, below, &mut inner))?;
        if place.is_counted || has_variables(pattern) {
            clauses.append(&mut inner);
        } else {
            clauses.push(Clause::Where(call("exists", [super::flwor(inner, read(node))?])));
        }
        Ok(())
    }

    /// Binds a new variable to the node's value. Anything else must equal it.
    fn value(&mut self, text: &str, node: Expr) -> Clause {
        match variable(text) {
            Some(name) => self.bind(name, string(node)),
            None => Clause::Where(compare(node, Comparison::Equal, self.operand(text))),
        }
    }

    fn bind(&mut self, local: &str, value: Expr) -> Clause {
        let name = Name::local(local, 0);
        if self.bound.iter().any(|own| own == local) {
            return Clause::Where(compare(string(value), Comparison::Equal, string(read(&name))));
        }
        self.bound.push(local.to_owned());
        bind(&name, value)
    }

    fn bind_node(
        &mut self,
        clause: &Element,
        node: &Name,
        clauses: &mut Vec<Clause>,
    ) -> Result<()> {
        let path = clause.attribute("path").map(|path| (path, path_of(node)));
        for (text, value) in clause.texts().map(|text| (text, read(node))).chain(path) {
            let cause = || format!("kf:as takes a variable, and not {}", quoted(text));
            clauses.push(self.bind(variable(text).ok_or_else(|| invalid(cause()))?, value));
        }
        Ok(())
    }
}
