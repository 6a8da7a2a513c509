//! KF-QL, the XML query language of the query-graph paper, as XQuery. docs/kfql.md has our reading.
//!
//! Names reach the translation only once the XML parser has checked them, and other text only as
//! escaped literals. The translation's own variables are in `local:`, where a query's cannot be.

mod pattern;
mod read;

use std::collections::BTreeSet;

use kakera_xpath::Limits;

use self::read::{Child, Element};
use crate::{
    error::{Error, Result, error, quoted},
    name::{Name, is_plain_name, is_space},
};

/// The variable that holds a group's size.
const COUNT: &str = "cnt";

const PATH_FUNCTION: &str = "declare function local:path($node) {
  'uix://root' || string-join(
    for $step in $node/ancestor-or-self::*
    let $kin := $step/../*[node-name() = node-name($step)]
    return '/' || name($step) || ('[' || count($kin[. << $step]) + 1 || ']')[count($kin) > 1])
};
";

#[derive(Default)]
struct Translator {
    /// The variables that patterns have bound, innermost last.
    bound: Vec<String>,
    /// Those that are used and not bound.
    parameters: BTreeSet<String>,
    nodes: usize,
    needs_paths: bool,
}

enum Operator {
    Like,
    Include,
    Text(&'static str),
    Number(&'static str),
}

pub fn translate(text: &str, limits: &Limits) -> Result<String> {
    let mut translator = Translator::default();
    let body = translator.template(&read::read(text, limits)?)?;
    let declare = |name| format!("declare variable ${name} external;\n");
    let parameters: String = translator.parameters.iter().map(declare).collect();
    Ok(parameters + if translator.needs_paths { PATH_FUNCTION } else { "" } + &body)
}

fn operator(name: &str) -> Option<Operator> {
    const ORDERS: [(&str, &str); 6] =
        [("eq", "="), ("neq", "!="), ("lt", "<"), ("leq", "<="), ("gt", ">"), ("geq", ">=")];
    let symbol = |name| ORDERS.iter().find(|it| it.0 == name || it.1 == name).map(|it| it.1);
    match (name, name.strip_prefix("NUM")) {
        ("like", _) => Some(Operator::Like),
        ("include", _) => Some(Operator::Include),
        (_, Some(name)) => symbol(name).map(Operator::Number),
        _ => symbol(name).map(Operator::Text),
    }
}

fn invalid(cause: impl std::fmt::Display) -> Error {
    error("XPST0003", format!("in the KF-QL query, {cause}"))
}

fn literal(text: &str) -> String {
    format!("\"{}\"", text.replace('&', "&amp;").replace('"', "&quot;").replace('\r', "&#13;"))
}

/// The name, if the text is just a variable.
fn variable(text: &str) -> Option<&str> {
    text.trim_matches(is_space).strip_prefix('$').filter(|name| is_plain_name(name))
}

fn constructed_name(name: &Name) -> String {
    match &*name.uri {
        "" => format!("Q{{}}{}", name.local),
        uri => format!("{{ QName({}, \"{name}\") }}", literal(uri)),
    }
}

impl Translator {
    fn used(&mut self, name: &str) -> String {
        if !self.bound.iter().any(|own| own == name) {
            self.parameters.insert(name.to_owned());
        }
        format!("${name}")
    }

    /// A variable or a literal.
    fn operand(&mut self, text: &str) -> String {
        variable(text).map_or_else(|| literal(&text.replace("$$", "$")), |name| self.used(name))
    }

    /// Text in which variables stand for their values, as a list of its parts.
    fn parts(&mut self, mut text: &str) -> Vec<String> {
        let mut parts = Vec::new();
        while let Some((before, after)) = text.split_once('$') {
            let ends = |letter: char| !(letter.is_alphanumeric() || letter == '_');
            let (name, rest) = after.split_at(after.find(ends).unwrap_or(after.len()));
            parts.extend((!before.is_empty()).then(|| literal(before)));
            let is_variable = is_plain_name(name);
            // After a grouping, a variable has several values.
            let mut values = || format!("string-join({}, ' ')", self.used(name));
            parts.push(if is_variable { values() } else { literal("$") });
            text = if is_variable { rest } else { after.strip_prefix('$').unwrap_or(after) };
        }
        parts.extend((!text.is_empty()).then(|| literal(text)));
        parts
    }

    /// An element's content, as a sequence.
    fn template(&mut self, parent: &Element) -> Result<String> {
        let mut all = Vec::new();
        for (name, value) in parent.attributes.iter().filter(|_| parent.keyword().is_empty()) {
            let parts = self.parts(value).join(", ");
            all.push(format!("attribute {} {{ string-join(({parts})) }}", constructed_name(name)));
        }
        for child in &parent.children {
            match child {
                Child::Element(element) => all.push(self.item(element)?),
                Child::Text(text) if text.trim_matches(is_space).is_empty() => {}
                Child::Text(text) if let Some(name) = variable(text) => all.push(self.used(name)),
                Child::Text(text) => {
                    all.push(format!("text {{ string-join(({})) }}", self.parts(text).join(", ")));
                }
            }
        }
        Ok(all.join(", "))
    }

    fn item(&mut self, element: &Element) -> Result<String> {
        match element.keyword() {
            "" => Ok(format!(
                "element {} {{ {} }}",
                constructed_name(&element.name),
                self.template(element)?
            )),
            "query" => self.query(element),
            other => Err(invalid(format!("kf:{other} belongs in a pattern, in kf:from"))),
        }
    }

    fn query(&mut self, query: &Element) -> Result<String> {
        let parts = |keyword| query.elements().filter(move |part| part.keyword() == keyword);
        let (outer, mut clauses, group) = (self.bound.len(), Vec::new(), parts("groupBy").next());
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
            let keys = self.keys(group, outer)?.join(", ");
            clauses.push(format!(
                "let $local:match := 1\ngroup by {keys}\nlet ${COUNT} := count($local:match)"
            ));
            self.bound.push(COUNT.to_owned());
        }
        for test in late {
            clauses.push(self.condition(test)?);
        }
        let mut orders = Vec::new();
        for sort in parts("sortBy") {
            let order = sort.attribute("order").unwrap_or("ascending");
            if !matches!(order, "ascending" | "descending") {
                return Err(invalid("the order of kf:sortBy is ascending or descending"));
            }
            orders.extend(self.keys(sort, outer)?.iter().map(|key| format!("{key} {order}")));
        }
        clauses.extend((!orders.is_empty()).then(|| format!("order by {}", orders.join(", "))));
        let result =
            parts("select").map(|select| self.template(select)).collect::<Result<String>>()?;
        self.bound.truncate(outer);
        Ok(format!("(\n{}\nreturn ({result}))", clauses.join("\n")))
    }

    /// The variables in `vars`, which this query must have bound.
    fn keys(&self, clause: &Element, outer: usize) -> Result<Vec<String>> {
        let all = clause.attribute("vars").unwrap_or_default();
        let key = |text: &str| {
            let name =
                variable(text).filter(|name| self.bound[outer..].iter().any(|own| own == name));
            let cause =
                || format!("{} names {}, which its query does not bind", clause.name, quoted(text));
            name.map(|name| format!("${name}")).ok_or_else(|| invalid(cause()))
        };
        let mut names = all.split([' ', ',']).filter(|name| !name.is_empty());
        [names.next().unwrap_or_default()].into_iter().chain(names).map(key).collect()
    }

    fn condition(&mut self, test: &Element) -> Result<String> {
        let [op, left, right] =
            ["op", "param1", "param2"].map(|name| test.attribute(name).unwrap_or_default());
        let operator = operator(op).ok_or_else(|| invalid("kf:cmp has no such op"))?;
        if matches!(operator, Operator::Like) && variable(right).is_none() {
            kakera_values::Pattern::new(right, "")?;
        }
        let (left, right) = (self.operand(left), self.operand(right));
        Ok(match operator {
            Operator::Like => format!("where matches(string({left}), string({right}))"),
            Operator::Include => format!("where contains(string({left}), string({right}))"),
            Operator::Text(symbol) => format!("where string({left}) {symbol} string({right})"),
            Operator::Number("!=") => format!("where abs(number({left}) - number({right})) > 0"),
            Operator::Number(symbol) => format!("where number({left}) {symbol} number({right})"),
        })
    }
}
