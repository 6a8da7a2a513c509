//! `kf:from`: a pattern as `for`, `let` and `where` clauses.

use super::{Translator, invalid, literal, read::Element, variable};
use crate::{
    error::{Result, quoted},
    name::Name,
};

/// With no namespace, an element's name is in the request's default one.
fn name_test(name: &Name) -> String {
    let escaped = || literal(&name.uri).trim_matches('"').replace('}', "&#125;");
    if name.uri.is_empty() {
        name.local.clone()
    } else {
        format!("Q{{{}}}{}", escaped(), name.local)
    }
}

fn has_variables(pattern: &Element) -> bool {
    let values = pattern.attributes.iter().map(|(_, value)| &**value);
    pattern.texts().chain(values).any(|text| variable(text).is_some())
        || pattern.elements().any(has_variables)
}

/// The steps of `uix://root/a/b[2]`.
fn steps(path: &str) -> Option<String> {
    let rest = path.strip_prefix("uix:")?.trim_start_matches('/').strip_prefix("root")?;
    let mut names = rest.trim_end_matches('/').split('/');
    names.next().filter(|first| first.is_empty())?;
    let step = |step: &str| {
        let (name, index) = match step.split_once('[') {
            Some((name, index)) => (name, Some(index.strip_suffix(']')?.parse::<u32>().ok()?)),
            None => (step, None),
        };
        let index = index.map_or(String::new(), |index| format!("[{index}]"));
        Name::lexical(name.trim()).map(|name| format!("/{name}{index}"))
    };
    names.map(step).collect()
}

impl Translator {
    /// With `counts`, every way to match is a match of its own, even where it binds nothing.
    pub(super) fn from(
        &mut self,
        from: &Element,
        counts: bool,
        clauses: &mut Vec<String>,
    ) -> Result<()> {
        let mut patterns = from.elements();
        let source = match from.attribute("path") {
            Some(path) => {
                let cause = || format!("the path {} is not like uix://root/a/b[2]", quoted(path));
                format!("collection(){}", steps(path).ok_or_else(|| invalid(cause()))?)
            }
            None => {
                let data = patterns.next().filter(|_| from.elements().count() > 1);
                let data =
                    data.ok_or_else(|| invalid("kf:from needs a path, or data and a pattern"))?;
                format!("document {{ {} }}", self.item(data)?)
            }
        };
        let node = self.each(&source, clauses);
        patterns.into_iter().try_for_each(|it| self.pattern(it, (&node, "/"), counts, clauses))
    }

    fn each(&mut self, source: &str, clauses: &mut Vec<String>) -> String {
        self.nodes += 1;
        let node = format!("$local:n{}", self.nodes);
        clauses.push(format!("for {node} in {source}"));
        node
    }

    /// `axis` is `/`, or `//` under a star.
    fn pattern(
        &mut self,
        pattern: &Element,
        (parent, axis): (&str, &str),
        counts: bool,
        clauses: &mut Vec<String>,
    ) -> Result<()> {
        match pattern.keyword() {
            "" => {}
            "star" => {
                let mut inside = pattern.elements();
                return inside.try_for_each(|it| self.pattern(it, (parent, "//"), counts, clauses));
            }
            "as" if axis == "/" => return self.bind_node(pattern, parent, clauses),
            other => {
                return Err(invalid(format!("kf:{other} cannot be in this place of a pattern")));
            }
        }
        let mut own = Vec::new();
        let node = self.each(&format!("{parent}{axis}{}", name_test(&pattern.name)), &mut own);
        for (name, value) in &pattern.attributes {
            let attribute = format!("{node}/@{}", name_test(name));
            own.extend(variable(value).map(|_| format!("where {attribute}")));
            own.push(self.value(value, &attribute));
        }
        for text in pattern.texts() {
            own.push(self.value(text, &node));
        }
        pattern.elements().try_for_each(|it| self.pattern(it, (&node, "/"), counts, &mut own))?;
        if counts || has_variables(pattern) {
            clauses.append(&mut own);
        } else {
            clauses.push(format!("where exists({} return {node})", own.join(" ")));
        }
        Ok(())
    }

    /// Binds a new variable to the node's value. Anything else must equal it.
    fn value(&mut self, text: &str, node: &str) -> String {
        match variable(text) {
            Some(name) => self.bind(name, &format!("string({node})")),
            None => format!("where {node} = {}", self.operand(text)),
        }
    }

    fn bind(&mut self, name: &str, value: &str) -> String {
        if self.bound.iter().any(|own| own == name) {
            return format!("where string({value}) = string(${name})");
        }
        self.bound.push(name.to_owned());
        format!("let ${name} := {value}")
    }

    fn bind_node(&mut self, clause: &Element, node: &str, clauses: &mut Vec<String>) -> Result<()> {
        let path = clause.attribute("path").map(|path| (path, format!("local:path({node})")));
        self.needs_paths |= path.is_some();
        for (text, value) in clause.texts().map(|text| (text, node.to_owned())).chain(path) {
            let cause = || format!("kf:as takes a variable, and not {}", quoted(text));
            clauses.push(self.bind(variable(text).ok_or_else(|| invalid(cause()))?, &value));
        }
        Ok(())
    }
}
