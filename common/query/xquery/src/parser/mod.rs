//! XQuery text to a tree with every name resolved. The grammar depends on its context, so there is
//! no separate lexer.

mod constructor;
mod cursor;
mod flwor;
mod operators;
mod path;
mod primary;
mod prolog;
mod types;

use foldhash::HashMap;
use kakera_xpath::{Bindings, Limits};

use crate::{
    ast::{Body, Expr, Function, Global, Module, Op, Slot},
    error::{Error, Result, error, limit},
    name::{Name, Namespaces, is_xml_character},
};

const FUNCTIONS: &str = "http://www.w3.org/2005/xpath-functions";
const MATH: &str = "http://www.w3.org/2005/xpath-functions/math";
const SCHEMA: &str = "http://www.w3.org/2001/XMLSchema";
const CODEPOINTS: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";
const PREDECLARED: [(&str, &str); 8] = [
    ("fn", FUNCTIONS),
    ("math", MATH),
    ("xs", SCHEMA),
    ("xsi", "http://www.w3.org/2001/XMLSchema-instance"),
    ("local", "http://www.w3.org/2005/xquery-local-functions"),
    ("err", "http://www.w3.org/2005/xqt-errors"),
    ("map", "http://www.w3.org/2005/xpath-functions/map"),
    ("array", "http://www.w3.org/2005/xpath-functions/array"),
];

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    most_depth: usize,
    namespaces: Namespaces,
    function_namespace: String,
    keeps_boundary_space: bool,
    is_empty_greatest: bool,
    /// A start tag is being read only for its declarations, so prefixes may be unknown.
    is_scouting: bool,
    /// Past this place nothing declares a namespace.
    last_declaration: usize,
    /// Where a comment starts that has no end.
    open_comment: Option<usize>,
    /// The local variables in scope, innermost last.
    variables: Vec<(Name, Slot)>,
    slots: usize,
    focus: Focus,
    functions: Named<Function>,
    globals: Named<Global>,
}

#[derive(Clone, Copy)]
enum Focus {
    Documents,
    Absent,
    Item(Slot),
}

/// What the prolog declares. A use may come before the declaration.
struct Named<T> {
    numbers: HashMap<(String, String, usize), usize>,
    /// With the name, the arity and the place of the first mention.
    all: Vec<(Option<T>, Name, usize, usize)>,
}

impl<T> Named<T> {
    fn new() -> Self {
        Self { numbers: HashMap::default(), all: Vec::new() }
    }

    fn number(&mut self, name: &Name, arity: usize, at: usize) -> usize {
        let key = (name.uri.clone(), name.local.clone(), arity);
        *self.numbers.entry(key).or_insert_with(|| {
            self.all.push((None, name.clone(), arity, at));
            self.all.len() - 1
        })
    }
}

/// A variable that is bound needs no declaration.
pub fn parse(text: &str, bindings: &Bindings, limits: &Limits) -> Result<Module> {
    if let Some((at, letter)) = text.char_indices().find(|(_, it)| !is_xml_character(*it)) {
        return Err(error("XPST0003", format!("XML has no character {letter:?}")).at(at));
    }
    let predeclared = PREDECLARED.map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned()));
    let default = (String::new(), bindings.default_namespace.clone());
    let bound = bindings.namespaces.clone().into_iter().filter(|(prefix, _)| prefix != "xml");
    let mut parser = Parser {
        text,
        at: 0,
        depth: 0,
        most_depth: limits.nesting,
        namespaces: predeclared.into_iter().chain(bound).chain([default]).collect(),
        function_namespace: FUNCTIONS.to_owned(),
        keeps_boundary_space: false,
        is_empty_greatest: false,
        is_scouting: false,
        last_declaration: text.rfind("xmlns").unwrap_or(0),
        open_comment: None,
        variables: Vec::new(),
        slots: 0,
        focus: Focus::Documents,
        functions: Named::new(),
        globals: Named::new(),
    };
    let body = parser.prolog().and_then(|()| parser.body(Focus::Documents, Parser::expr));
    if parser.skip() < text.len() && body.is_ok() {
        return Err(parser.expected("an operator or the end of the query"));
    } else if let Some(at) = parser.open_comment {
        return Err(error("XPST0003", "the comment has no end").at(at));
    }
    let function = |(function, name, arity, at): (Option<_>, Name, usize, usize)| {
        let cause = || format!("no function {name}() takes {arity} argument(s)");
        function.ok_or_else(|| error("XPST0017", cause()).at(at))
    };
    let global = |(global, name, _, at): (Option<_>, Name, usize, usize)| match global {
        Some(global) => Ok(global),
        None if bindings.variables.contains_key(&name.to_string()) => {
            Ok(Global { name: name.to_string(), declared: None, is_external: true, body: None, at })
        }
        None => Err(error("XPST0008", format!("the variable ${name} is not declared")).at(at)),
    };
    Ok(Module {
        body: body?,
        functions: parser.functions.all.into_iter().map(function).collect::<Result<_>>()?,
        globals: parser.globals.all.into_iter().map(global).collect::<Result<_>>()?,
    })
}

impl Parser<'_> {
    /// Reads an expression that has a frame of its own. A function's parameters are in it already.
    fn body(&mut self, focus: Focus, read: fn(&mut Self) -> Result<Expr>) -> Result<Body> {
        self.focus = focus;
        let expr = read(self)?;
        self.variables.clear();
        Ok(Body { expr, slots: std::mem::take(&mut self.slots) })
    }

    fn slot(&mut self) -> Slot {
        self.slots += 3;
        self.slots - 3
    }

    fn bind(&mut self, name: Name) -> Slot {
        let slot = self.slot();
        self.variables.push((name, slot));
        slot
    }

    fn with_focus<T>(&mut self, slot: Slot, read: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.focus, Focus::Item(slot));
        let outcome = read(self);
        self.focus = outer;
        outcome
    }

    /// The context item, position or size, for a `part` of 0, 1 or 2.
    fn focus(&self, part: usize, at: usize) -> Expr {
        match self.focus {
            Focus::Documents if part == 0 => Op::Documents.of([], at),
            Focus::Documents => Expr::literal(1_i64, at),
            Focus::Absent => Op::NoFocus.of([], at),
            Focus::Item(slot) => Expr::variable(slot + part, at),
        }
    }

    /// Notes one more level of the tree. `nested` forgets those that were noted inside it.
    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > self.most_depth {
            let most = self.most_depth;
            return Err(limit(format!("the query is nested over {most} deep")).at(self.at));
        }
        Ok(())
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let outcome = read(self);
        self.depth = depth;
        outcome
    }

    fn declare_namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        const MOST: usize = 1024;
        let reserved = [kakera_guide::XML_NAMESPACE, "http://www.w3.org/2000/xmlns/"];
        if prefix == "xmlns" || uri == reserved[1] || (prefix == "xml") != (uri == reserved[0]) {
            return Err(error("XQST0070", "`xml` and `xmlns` cannot be rebound").at(self.at));
        } else if self.namespaces.len() >= MOST {
            return Err(limit(format!("over {MOST} namespaces are in scope")).at(self.at));
        }
        let new = (prefix.to_owned(), uri.to_owned());
        self.namespaces = self.namespaces.iter().cloned().chain([new]).collect();
        Ok(())
    }
}

/// Refuses a part of the language by name.
fn outside(code: &str, what: &str, at: usize) -> Error {
    error(code, format!("Kakera's subset of XQuery has no {what}")).at(at)
}
