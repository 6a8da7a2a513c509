//! Lists the columns that a query is likely to read, by following its tables through it. To miss
//! one costs a call, and to list one too many costs its bytes.

use foldhash::{HashMap, HashSet};
use kakera_guide::Kind;
use kakera_plan::Class;

use crate::{
    ast::{Body, Expr, Module, Op, Style},
    functions::{Gives, Reads},
    tables::{Part, Tables},
    value::ItemType,
};

/// Past these, the rest is left to be fetched when it is read.
const MOST_COLUMNS: usize = 256;
const MOST_VISITS: usize = 20_000;
const MOST_CALLS: usize = 8;
const MOST_TABLES_OF_A_VALUE: usize = 8;

struct Seer<'a> {
    module: &'a Module,
    tables: &'a mut Tables,
    columns: Vec<(u32, Part)>,
    seen: HashSet<(u32, Part)>,
    /// The tables of each variable's nodes.
    frame: HashMap<usize, Vec<u32>>,
    /// The bodies that are being followed.
    open: Vec<*const Body>,
    visits: usize,
}

pub(super) fn columns(module: &Module, tables: &mut Tables) -> Vec<(u32, Part)> {
    let (columns, seen, frame, open) = Default::default();
    let mut seer = Seer { module, tables, columns, seen, frame, open, visits: 0 };
    let result = seer.visit(&module.body.expr);
    seer.copy(&result);
    seer.columns
}

impl Seer<'_> {
    fn want(&mut self, tables: &[u32], part: Part) {
        for &table in tables {
            let is_possible = !self.tables.get(table).paths.is_empty();
            if is_possible && self.columns.len() < MOST_COLUMNS && self.seen.insert((table, part)) {
                self.columns.push((table, part));
            }
        }
    }

    fn names(&mut self, tables: &[u32]) {
        for &table in tables {
            let own = self.tables.get(table);
            let guide = self.tables.guide(own.source);
            let has_prefixes = own.paths.paths().any(|path| !guide.label(path).uri.is_empty());
            if own.namesake.is_none() {
                self.want(&[table], Part::Nodes);
            }
            if has_prefixes {
                self.want(&[table], Part::Names);
            }
        }
    }

    fn copy(&mut self, tables: &[u32]) {
        for &table in tables {
            match self.tables.get(table).kind {
                Some(Kind::Element | Kind::Document) => self.want(&[table], Part::Xml),
                None => self.want(&[table], Part::Nodes),
                Some(_) => {
                    self.want(&[table], Part::Values);
                    self.names(&[table]);
                }
            }
        }
    }

    /// Nodes of one table are ordered by their rows.
    fn ordered(&mut self, mut tables: Vec<u32>) -> Vec<u32> {
        tables.sort_unstable();
        tables.dedup();
        if tables.len() > 1 {
            self.want(&tables, Part::Nodes);
        }
        tables
    }

    fn all(&mut self, exprs: &[Expr]) -> Vec<u32> {
        exprs.iter().flat_map(|expr| self.visit(expr)).collect()
    }

    fn values(&mut self, exprs: &[Expr]) -> Vec<u32> {
        let tables = self.all(exprs);
        self.want(&tables, Part::Values);
        Vec::new()
    }

    fn enter(&mut self, body: &Body, frame: HashMap<usize, Vec<u32>>) -> Vec<u32> {
        if self.open.len() >= MOST_CALLS || self.open.contains(&std::ptr::from_ref(body)) {
            return Vec::new();
        }
        self.open.push(body);
        let outer = std::mem::replace(&mut self.frame, frame);
        let result = self.visit(&body.expr);
        self.frame = outer;
        self.open.pop();
        result
    }

    /// The tables that the expression's nodes may be in.
    fn visit(&mut self, expr: &Expr) -> Vec<u32> {
        self.visits += 1;
        let mut tables = if self.visits < MOST_VISITS { self.follow(expr) } else { Vec::new() };
        tables.sort_unstable();
        tables.dedup();
        tables.truncate(MOST_TABLES_OF_A_VALUE);
        tables
    }

    fn follow(&mut self, Expr { op, args, .. }: &Expr) -> Vec<u32> {
        let module = self.module;
        match *op {
            Op::Variable(slot) => return self.frame.get(&slot).cloned().unwrap_or_default(),
            Op::Global(number) => {
                let body = module.globals[number].body.as_ref();
                return body.map_or(Vec::new(), |body| self.enter(body, HashMap::default()));
            }
            Op::Select(_, table) => {
                self.want(&[table], Part::Size);
                return vec![table];
            }
            Op::Walk { route, .. } => {
                let mut tables = self.visit(&args[0]);
                tables.retain(|&from| !self.tables.is_overgrown(from, route));
                tables.iter_mut().for_each(|table| *table = self.tables.step(*table, route));
                self.want(&tables, Part::Groups);
                return self.ordered(tables);
            }
            Op::Total(table, how) => self.want(&[table], Part::Total(how)),
            Op::Distinct(table, key) | Op::Classes(table, key) => {
                self.want(&[table], Part::Class(key, Class::Key));
            }
            Op::Class(table, key, class) => {
                self.want(&[table], Part::Class(key, class));
                return Vec::from_iter((class == Class::Members).then_some(table));
            }
            Op::Computed { value, .. } => {
                let tables = self.all(args);
                self.want(&tables, Part::Computed(value));
            }
            Op::Sequence | Op::Flwor | Op::Check(..) | Op::Memo(..) => return self.all(args),
            Op::If => {
                self.visit(&args[0]);
                return self.all(&args[1..]);
            }
            Op::For { slot, .. } | Op::Let(slot) => {
                let tables = self.all(args);
                self.frame.insert(slot, tables);
            }
            Op::GroupBy { keys, ref slots } => {
                self.values(&args[..keys]);
                for (slot, value) in slots.iter().zip(args).skip(keys) {
                    let tables = self.visit(value);
                    self.frame.insert(*slot, tables);
                }
            }
            Op::Map(_) | Op::Path(_) | Op::Filter { .. } | Op::Join(_) => {
                let input = self.visit(&args[0]);
                self.frame.insert(op.binds()[0], input.clone());
                let each = self.visit(&args[1]);
                return match op {
                    Op::Map(_) => each,
                    Op::Path(_) => self.ordered(each),
                    _ => input,
                };
            }
            Op::Set(_) | Op::Compare(Style::Node, _) => {
                let tables = self.all(args);
                let tables = self.ordered(tables);
                return if matches!(op, Op::Set(_)) { tables } else { Vec::new() };
            }
            Op::Element(..) | Op::Document => {
                let (name, content) = args.split_at(usize::from(matches!(op, Op::Element(..))));
                let tables = [self.values(name), self.all(content)].concat();
                self.copy(&tables);
            }
            Op::Call(number) => {
                let function = &module.functions[number];
                let mut frame = HashMap::default();
                for (slot, (arg, declared)) in args.iter().zip(&function.parameters).enumerate() {
                    let tables = match declared.as_ref().map(|declared| &declared.item) {
                        Some(ItemType::Atomic(_)) => self.values(std::slice::from_ref(arg)),
                        _ => self.visit(arg),
                    };
                    frame.insert(slot, tables);
                }
                let result = self.enter(&function.body, frame);
                match function.result.as_ref().map(|declared| &declared.item) {
                    Some(ItemType::Atomic(_)) => self.want(&result, Part::Values),
                    _ => return result,
                }
            }
            Op::Builtin(builtin) => {
                let (first, rest) = args.split_at(args.len().min(1));
                let tables = [self.values(rest), self.all(first)].concat();
                match builtin.reads {
                    Reads::Values => self.want(&tables, Part::Values),
                    Reads::Names => self.names(&tables),
                    Reads::Nothing => {}
                }
                return if builtin.gives == Gives::Part { tables } else { Vec::new() };
            }
            Op::And | Op::Or | Op::Where | Op::InstanceOf(_) | Op::Root => drop(self.all(args)),
            _ => return self.values(args),
        }
        Vec::new()
    }
}
