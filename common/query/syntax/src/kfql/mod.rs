//! KF-QL, the XML query language of the query-graph paper, as a syntax tree of XQuery.
//! docs/kfql.md has our reading of it.

mod build;
mod pattern;
mod read;

use std::collections::BTreeSet;

use kakera_model::{Arithmetic, Comparison, Error, NodeKind, Result, is_ncname, is_space, quoted};
use kakera_values::Pattern;

use self::{
    build::*,
    read::{Child, Element},
};
use crate::{
    Limits,
    ast::{
        Clause, Expr, GlobalVariable, GroupKey, Kind, Module, Name, NodeName, Operator, OrderKey,
    },
    parser::MOST_CLAUSES,
};

/// The variable that holds a group's size.
const COUNT: &str = "cnt";

#[derive(Default)]
struct Translator {
    limits: Limits,
    /// The variables that patterns have bound, innermost last.
    bound: Vec<String>,
    /// Those that are used and not bound.
    parameters: BTreeSet<String>,
    nodes: usize,
}

/// The `op` of a `kf:cmp`.
enum Test {
    Like,
    Include,
    Text(Comparison),
    Number(Comparison),
}

pub fn translate(text: &str, limits: Limits) -> Result<Module> {
    let mut translator = Translator { limits, ..Translator::default() };
    let body = translator.template(&read::read(text, limits)?)?;
    let declare = |name: &String| GlobalVariable {
        annotations: Vec::new(),
        variable: untyped(&Name::local(name, 0)),
        value: None,
        is_external: true,
    };
    let variables = translator.parameters.iter().map(declare).collect();
    Ok(Module { variables, body: Some(body), ..Module::default() })
}

impl Test {
    fn named(name: &str) -> Option<Self> {
        const ORDERS: [(&str, &str, Comparison); 6] = [
            ("eq", "=", Comparison::Equal),
            ("neq", "!=", Comparison::NotEqual),
            ("lt", "<", Comparison::Less),
            ("leq", "<=", Comparison::LessOrEqual),
            ("gt", ">", Comparison::Greater),
            ("geq", ">=", Comparison::GreaterOrEqual),
        ];
        let order = |name| ORDERS.iter().find(|it| it.0 == name || it.1 == name).map(|it| it.2);
        match (name, name.strip_prefix("NUM")) {
            ("like", _) => Some(Self::Like),
            ("include", _) => Some(Self::Include),
            (_, Some(name)) => order(name).map(Self::Number),
            _ => order(name).map(Self::Text),
        }
    }
}

fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new("XPST0003", format!("in the KF-QL query, {cause}"))
}

/// The name, if the text is just a variable.
fn variable(text: &str) -> Option<&str> {
    text.trim_matches(is_space).strip_prefix('$').filter(|name| is_ncname(name))
}

fn flwor(clauses: Vec<Clause>, result: Expr) -> Result<Expr> {
    if clauses.len() > MOST_CLAUSES {
        return Err(Error::limit(format!("a kf:query needs over {MOST_CLAUSES} clauses")));
    }
    Ok(Kind::Flwor(clauses, result.into()).at(0))
}

/// The request's default namespace is for patterns, and not for what is constructed.
fn construct(kind: NodeKind, name: &Name, content: Expr) -> Expr {
    let name = Name { uri: Some(name.uri.clone().unwrap_or_default()), ..name.clone() };
    Kind::Named(kind, NodeName::Written(name).into(), content.into()).at(0)
}

impl Translator {
    fn used(&mut self, name: &str) -> Expr {
        if !self.bound.iter().any(|own| own == name) {
            self.parameters.insert(name.to_owned());
        }
        read(&Name::local(name, 0))
    }

    /// A variable or a literal.
    fn operand(&mut self, text: &str) -> Expr {
        variable(text).map_or_else(|| literal(&text.replace("$$", "$")), |name| self.used(name))
    }

    /// Text in which variables stand for their values. After a grouping, one has several.
    fn interpolated(&mut self, mut text: &str) -> Expr {
        let mut parts = Vec::new();
        while let Some((before, after)) = text.split_once('$') {
            let ends = |letter: char| !(letter.is_alphanumeric() || letter == '_');
            let (name, rest) = after.split_at(after.find(ends).unwrap_or(after.len()));
            parts.extend((!before.is_empty()).then(|| literal(before)));
            let is_variable = is_ncname(name);
            parts.push(if is_variable { self.used(name) } else { literal("$") });
            text = if is_variable { rest } else { after.strip_prefix('$').unwrap_or(after) };
        }
        parts.extend((!text.is_empty()).then(|| literal(text)));
        Kind::Interpolated(parts).at(0)
    }

    /// An element's content.
    fn template(&mut self, parent: &Element) -> Result<Expr> {
        let mut all = Vec::new();
        for (name, value) in parent.attributes.iter().filter(|_| parent.keyword().is_empty()) {
            all.push(construct(NodeKind::Attribute, name, self.interpolated(value)));
        }
        for child in &parent.children {
            all.push(match child {
                Child::Element(element) => self.item(element)?,
                Child::Text(text) if text.trim_matches(is_space).is_empty() => continue,
                Child::Text(text) if let Some(name) = variable(text) => self.used(name),
                Child::Text(text) => {
                    Kind::Unnamed(NodeKind::Text, self.interpolated(text).into()).at(0)
                }
            });
        }
        Ok(if all.len() == 1 { all.swap_remove(0) } else { sequence(all) })
    }

    fn item(&mut self, element: &Element) -> Result<Expr> {
        match element.keyword() {
            "" => Ok(construct(NodeKind::Element, &element.name, self.template(element)?)),
            "query" => self.query(element),
            other => Err(invalid(format!("kf:{other} belongs in a pattern, in kf:from"))),
        }
    }

    fn query(&mut self, query: &Element) -> Result<Expr> {
        let parts = |keyword| query.elements().filter(move |part| part.keyword() == keyword);
        let outer = self.bound.len();
        let group = parts("groupBy").next();
        let mut clauses = Vec::new();
        for from in parts("from") {
            self.from(from, group.is_some(), &mut clauses)?;
        }
        // A condition on the count is about groups, and any other about matches.
        let is_late = |test: &&Element| {
            let counts = |name| test.attribute(name).and_then(variable) == Some(COUNT);
            group.is_some() && (counts("param1") || counts("param2"))
        };
        let (late, early): (Vec<_>, Vec<_>) =
            parts("where").flat_map(Element::elements).partition(is_late);
        for test in early {
            clauses.push(self.condition(test)?);
        }
        if let Some(group) = group {
            clauses.extend(self.group(group, outer)?);
        }
        for test in late {
            clauses.push(self.condition(test)?);
        }
        let mut keys = Vec::new();
        for sort in parts("sortBy") {
            keys.extend(self.order_keys(sort, outer)?);
        }
        clauses.extend((!keys.is_empty()).then_some(Clause::OrderBy(keys)));
        let select = parts("select").next().ok_or_else(|| invalid("kf:select is missing"))?;
        let result = self.template(select)?;
        self.bound.truncate(outer);
        flwor(clauses, result)
    }

    fn group(&mut self, group: &Element, outer: usize) -> Result<[Clause; 3]> {
        let key = |name| GroupKey { variable: untyped(name), value: None, collation: None };
        let keys = self.keys(group, outer)?;
        let one = own("match");
        self.bound.push(COUNT.to_owned());
        Ok([
            bind(&one, integer(1)),
            Clause::GroupBy(keys.iter().map(key).collect()),
            bind(&Name::local(COUNT, 0), call("count", [read(&one)])),
        ])
    }

    fn order_keys(&self, sort: &Element, outer: usize) -> Result<Vec<OrderKey>> {
        let is_descending = match sort.attribute("order") {
            None | Some("ascending") => false,
            Some("descending") => true,
            _ => return Err(invalid("the order of kf:sortBy is ascending or descending")),
        };
        let key = |name: &Name| OrderKey {
            key: read(name),
            is_descending,
            is_empty_greatest: None,
            collation: None,
        };
        Ok(self.keys(sort, outer)?.iter().map(key).collect())
    }

    /// The variables in `vars`, which this query must have bound.
    fn keys(&self, clause: &Element, outer: usize) -> Result<Vec<Name>> {
        let all = clause.attribute("vars").unwrap_or_default();
        let key = |text: &str| {
            let name =
                variable(text).filter(|name| self.bound[outer..].iter().any(|own| own == name));
            let cause =
                || format!("{} names {}, which its query does not bind", clause.name, quoted(text));
            name.map(|name| Name::local(name, 0)).ok_or_else(|| invalid(cause()))
        };
        let mut names = all.split([' ', ',']).filter(|name| !name.is_empty());
        [names.next().unwrap_or_default()].into_iter().chain(names).map(key).collect()
    }

    fn condition(&mut self, test: &Element) -> Result<Clause> {
        let [op, left, right] =
            ["op", "param1", "param2"].map(|name| test.attribute(name).unwrap_or_default());
        let test = Test::named(op).ok_or_else(|| invalid("kf:cmp has no such op"))?;
        if matches!(test, Test::Like) && variable(right).is_none() {
            // A wrong pattern is an error even if there is nothing to match it with.
            let pattern = Pattern::with_backtracking(&right.replace("$$", "$"), "");
            pattern.map_err(|cause| Error::new("FORX0002", cause))?;
        }
        let operands = [self.operand(left), self.operand(right)];
        let converter = if matches!(test, Test::Number(_)) { "number" } else { "string" };
        let [left, right] = operands.map(|operand| call(converter, [operand]));
        Ok(Clause::Where(match test {
            Test::Like => call("matches", [left, right]),
            Test::Include => call("contains", [left, right]),
            // NaN is unequal to everything, but is no number.
            Test::Number(Comparison::NotEqual) => {
                let subtract = Operator::Arithmetic(Arithmetic::Subtract);
                let distance = call("abs", [Expr::binary(subtract, left, right, 0)]);
                compare(distance, Comparison::Greater, integer(0))
            }
            Test::Text(how) | Test::Number(how) => compare(left, how, right),
        }))
    }
}
