//! Rewrites a parsed query for one snapshot, so that as much as can runs on the fragment nodes.

mod finish;
mod flwor;
mod foresee;
mod group;
mod path;
mod shape;
mod xpath;

use std::sync::Arc;

use kakera_guide::ROOT;
use kakera_xpath::{self as syntax, Bindings, Value};

use crate::{
    Host, Program, Request, Source,
    ast::{Body, Expr, Global, Module, Op, SetOperator, Shape, Slot},
    error::{Result, error, quoted},
    tables::{Document, Selection, Tables},
    value::{Atomic, Item, ItemType},
};

struct Compiler<'a> {
    host: &'a mut dyn Host,
    tables: Tables,
    /// The query's own context.
    context: Selection,
    /// By slot, for the body in hand.
    variables: Vec<Variable>,
    globals: Vec<Variable>,
    /// By function: whether it is declared to give no number, and whether it may make nodes.
    is_never_number: Vec<bool>,
    constructs: Vec<bool>,
    states: usize,
}

/// What is known of a variable.
#[derive(Clone, Default)]
struct Variable {
    shape: Option<Shape>,
    /// It holds exactly one item.
    is_single: bool,
    /// What to write in its place.
    alias: Option<Expr>,
    /// How many loops are around its binding.
    loops: usize,
}

pub fn compile(mut module: Module, request: Request<'_>, host: &mut dyn Host) -> Result<Program> {
    let mut tables = Tables::default();
    let document = request.document.and_then(|name| document(&request.source, name));
    tables.sources.push(request.source);
    let never_number = |declared: &Arc<crate::value::SequenceType>| {
        matches!(declared.item, ItemType::Node(_) | ItemType::Atomic(Atomic::Boolean))
    };
    let results = module.functions.iter().map(|function| function.result.as_ref());
    let mut compiler = Compiler {
        host,
        tables,
        context: Selection::documents(0, document),
        variables: Vec::new(),
        globals: vec![Variable::default(); module.globals.len()],
        is_never_number: results.map(|result| result.is_some_and(never_number)).collect(),
        constructs: finish::constructing(&module.functions),
        states: 0,
    };
    let mut globals: Vec<_> = module.globals.iter_mut().enumerate().collect();
    globals.sort_by_key(|(_, global)| global.at);
    for (number, global) in globals {
        let mut body = value_of(global, request.bindings).map_err(|error| error.at(global.at))?;
        compiler.globals[number] = compiler.body(&mut body, 0)?;
        global.body = Some(body);
    }
    for function in &mut module.functions {
        compiler.body(&mut function.body, 1)?;
    }
    compiler.body(&mut module.body, 0)?;

    let Compiler { mut tables, states, .. } = compiler;
    let foreseen = foresee::columns(&module, &mut tables);
    let wants = foreseen.iter().map(|&(table, part)| tables.want(table, part).into()).collect();
    let (text, language) = (String::new(), request.language);
    Ok(Program { text, language, module, tables, states, foreseen, wants })
}

/// A global variable's expression. A string that is bound to it is untyped, or cast to its type.
fn value_of(global: &mut Global, bindings: &Bindings) -> Result<Body> {
    let Global { name, declared, at, .. } = global;
    let bound = bindings.variables.get(name).filter(|_| global.is_external).map(|value| {
        let item = match value {
            Value::String(text) => Item::Untyped(text.as_str().into()),
            Value::Number(number) => Item::Double(*number),
            Value::Boolean(truth) => Item::Boolean(*truth),
        };
        match declared.as_ref().map(|declared| &declared.item) {
            Some(ItemType::Atomic(to)) => item.cast(*to),
            _ => Ok(item),
        }
    });
    let unbound =
        || error("XPDY0002", format!("${name} has no value; give it one with --var {name}=VALUE"));
    let Body { expr, slots } = match bound {
        Some(item) => Body { expr: Expr::literal(item?, *at), slots: 0 },
        None => global.body.take().ok_or_else(unbound)?,
    };
    let expr = match declared {
        Some(declared) => Op::Check(declared.clone(), "XPTY0004").of([expr], *at),
        None => expr,
    };
    Ok(Body { expr, slots })
}

fn document(source: &Source, name: &str) -> Option<Arc<Document>> {
    let documents = source.layout.segments().iter().flat_map(|segment| &segment.documents);
    let ordinal = documents.into_iter().position(|document| document.name == name)?;
    let node = source.layout.document(ordinal)?;
    Some(Arc::new(Document { name: name.to_owned(), span: (node.start, node.end) }))
}

impl Compiler<'_> {
    /// `loops` is 1 for a body that may run many times.
    fn body(&mut self, body: &mut Body, loops: usize) -> Result<Variable> {
        self.variables = vec![Variable { loops, ..Variable::default() }; body.slots];
        body.expr = self.lower(body.expr.take())?;
        let known = self.describe(&body.expr);
        self.finish(&mut body.expr, loops)?;
        body.slots = self.variables.len();
        Ok(known)
    }

    /// Some passes are quadratic in a query's length, so they ask this as they go.
    fn go_on(&self) -> Result<()> {
        if self.host.is_cancelled() { Err(crate::Error::stopped()) } else { Ok(()) }
    }

    fn slot(&mut self) -> Slot {
        self.variables.extend([(); 3].map(|()| Variable::default()));
        self.variables.len() - 3
    }

    /// Notes that a variable takes each item of the input in turn.
    fn bind_each(&mut self, slot: Slot, shape: Option<Shape>) {
        self.variables[slot] = Variable { shape, is_single: true, ..Variable::default() };
    }

    fn lower(&mut self, mut expr: Expr) -> Result<Expr> {
        let at = expr.at;
        match expr.op {
            Op::Variable(slot) => return Ok(self.variables[slot].alias.clone().unwrap_or(expr)),
            Op::Global(number) => return Ok(self.globals[number].alias.clone().unwrap_or(expr)),
            Op::Documents => return Ok(select(self.context.clone(), at)),
            Op::Flwor => return self.flwor(expr),
            Op::Step(..) | Op::Predicates(_) => return self.step_or_filter(expr),
            _ => {}
        }
        for index in 0..expr.args.len() {
            if let (1, Op::Map(slot) | Op::Path(slot)) = (index, &expr.op) {
                self.bind_each(*slot, self.shape(&expr.args[0]));
            }
            expr.args[index] = self.lower(expr.args[index].take())?;
        }
        Ok(self.simplified(&expr).map_err(|error| error.at(at))?.unwrap_or(expr))
    }

    /// What is the same and simpler, now that the arguments are lowered.
    fn simplified(&mut self, expr: &Expr) -> Result<Option<Expr>> {
        let (at, first) = (expr.at, expr.args.first());
        let literal = |item: Option<Item>| item.map(|item| Expr::literal(item, at));
        Ok(match (&expr.op, first.map(|first| &first.op)) {
            (Op::Root, _) => {
                let source = first.and_then(|node| self.shape(node)).map(|shape| shape.source);
                let source = source.filter(|&source| self.has_one_document(source));
                source.map(|source| select(Selection::documents(source, None), at))
            }
            (Op::Sign { negates: true }, Some(Op::Literal(item))) => {
                literal(crate::eval::signed(item.clone(), true).ok())
            }
            (Op::Cast { to, only_asks: false, .. }, Some(Op::Literal(item))) => {
                literal(item.clone().cast(*to).ok())
            }
            (Op::Check(declared, _), Some(Op::Literal(item))) => {
                let fits =
                    matches!(declared.item, ItemType::Atomic(atomic) if atomic.includes(item));
                literal(fits.then(|| item.clone()))
            }
            (Op::Set(SetOperator::Union), Some(Op::Select(left, _))) => match &expr.args[1].op {
                Op::Select(right, _) => self.union(left, right).map(|all| select(all, at)),
                _ => None,
            },
            (Op::Map(slot), _) => self.mapped(&expr.args[0], *slot, &expr.args[1]),
            (Op::Builtin(builtin), None) if builtin.name == "collection" => {
                Some(select(self.context.clone(), at))
            }
            (Op::Builtin(builtin), Some(Op::Literal(name))) => {
                match (builtin.name, name.as_str()) {
                    ("collection", Some(name)) => Some(select(self.collection(name)?, at)),
                    ("doc", Some(name)) => {
                        self.document(name)?.map(|document| select(document, at))
                    }
                    ("doc-available", Some(name)) => {
                        literal(Some(self.document(name)?.is_some().into()))
                    }
                    _ => None,
                }
            }
            _ => None,
        })
    }

    fn union(&self, left: &Selection, right: &Selection) -> Option<Selection> {
        let span = |side: &Selection| (side.source, side.document.as_ref().map(|it| it.span));
        let members = |side: &Selection| match &side.nodes {
            syntax::Expr::Union(all) => all.clone(),
            other => vec![other.clone()],
        };
        (span(left) == span(right) && is_small(&left.nodes) && is_small(&right.nodes)).then(|| {
            let nodes = syntax::Expr::Union([members(left), members(right)].concat());
            Selection { nodes, paths: left.paths.union(&right.paths), ..left.clone() }
        })
    }

    fn has_one_document(&self, source: usize) -> bool {
        self.tables.guide(source).stats(ROOT).count == 1
    }

    fn source(&mut self, name: &str) -> Result<Option<usize>> {
        let sources = &mut self.tables.sources;
        if sources.iter().all(|source| source.name != name) {
            let opened = self.host.open(name)?;
            sources.extend(opened.map(|layout| Source { name: name.to_owned(), layout }));
        }
        Ok(sources.iter().position(|source| source.name == name))
    }

    fn collection(&mut self, name: &str) -> Result<Selection> {
        let unknown = || error("FODC0002", format!("no collection is named {}", quoted(name)));
        Ok(Selection::documents(self.source(name)?.ok_or_else(unknown)?, None))
    }

    /// A document of the collection that is asked, or else `COLLECTION/DOCUMENT`.
    fn document(&mut self, name: &str) -> Result<Option<Selection>> {
        let mut found = document(&self.tables.sources[0], name).map(|document| (0, document));
        if found.is_none()
            && let Some((collection, name)) = name.split_once('/')
            && let Some(source) = self.source(collection)?
        {
            found = document(&self.tables.sources[source], name).map(|it| (source, it));
        }
        Ok(found.map(|(source, document)| {
            // The guide's counts answer for a whole collection.
            Selection::documents(source, Some(document).filter(|_| !self.has_one_document(source)))
        }))
    }
}

fn select(selection: Selection, at: usize) -> Expr {
    Op::Select(selection.into(), 0).of([], at)
}

/// Whether it may be copied into others. This bounds the size and depth of what the planner gets.
fn is_small(expr: &syntax::Expr) -> bool {
    const MOST: usize = 160;
    let mut size = 0;
    expr.visit(&mut |expr| {
        size += match expr {
            syntax::Expr::Path(_, steps) => 1 + steps.len(),
            syntax::Expr::Literal(text) => 1 + text.len() / 256,
            _ => 1,
        };
    });
    size <= MOST
}
