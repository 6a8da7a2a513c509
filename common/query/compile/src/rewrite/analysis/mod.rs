//! What the passes may assume: the properties of values, the effects of evaluating an expression,
//! and how often each is evaluated.

mod effects;
mod infer;
mod loops;
mod properties;

use kakera_model::{Collation, Location};

use self::effects::Effects;
pub use self::{
    loops::{Levels, first_repeated},
    properties::{Kind, Properties, Reach, reach},
};
use crate::ir::{Body, Clause, Expr, Focus, Function, Op, Program, Var};

/// What is known of a whole program.
pub struct Facts {
    globals: Vec<Properties>,
    /// The properties of each function's parameters, and of its result.
    functions: Vec<(Vec<Properties>, Properties)>,
    function_effects: Vec<Effects>,
    collations: Vec<Collation>,
    /// A collection is then not known to be documents in order.
    has_sent_collections: bool,
    /// Something may call `generate-id`, which tells one new node from another.
    shows_identity: bool,
}

/// What is known of one body.
pub struct Analysis<'f> {
    facts: &'f Facts,
    /// By slot.
    vars: Vec<Properties>,
    pub is_function: bool,
}

impl Facts {
    pub fn of(program: &Program) -> Self {
        let signature = |function: &Function| {
            let parameters = function.parameters.iter().map(Properties::of_type).collect();
            (parameters, Properties::of_type(&function.result))
        };
        let mut facts = Self {
            globals: vec![Properties::UNKNOWN; program.globals.len()],
            functions: program.functions.iter().map(signature).collect(),
            function_effects: effects::of_functions(program),
            collations: program
                .modules
                .iter()
                .map(|it| it.statics.default_collation.clone())
                .collect(),
            has_sent_collections: program.collections.is_some(),
            shows_identity: effects::shows_identity(program),
        };
        for (number, global) in program.globals.iter().enumerate() {
            let declared =
                global.declared.as_ref().map_or(Properties::UNKNOWN, Properties::of_type);
            facts.globals[number] = match &global.value {
                Some(body) if !global.is_external && super::is_rewritable(body) => {
                    Analysis::new(body, &facts, None).of(&body.expr).and(declared)
                }
                _ => declared,
            };
        }
        facts
    }
}

impl<'f> Analysis<'f> {
    /// `function` is the number of the function whose body it is.
    pub fn new(body: &Body, facts: &'f Facts, function: Option<usize>) -> Self {
        let mut vars = function.map(|number| facts.functions[number].0.clone()).unwrap_or_default();
        vars.resize(body.slots as usize, Properties::UNKNOWN);
        let mut analysis = Self { facts, vars, is_function: function.is_some() };
        analysis.note_bindings(&body.expr);
        analysis
    }

    pub fn slots(&self) -> u32 {
        self.vars.len() as u32
    }

    pub fn new_var(&mut self, properties: Properties) -> Var {
        self.vars.push(properties);
        Var(self.slots() - 1)
    }

    pub fn of_var(&self, var: Var) -> Properties {
        self.vars[var.0 as usize]
    }

    pub fn collation(&self, at: Location) -> &Collation {
        &self.facts.collations[at.module as usize]
    }

    /// Whether a filter keeps or drops each item whatever its place, so that it can be moved.
    pub fn ignores_position(&self, focus: &Focus, predicate: &Expr) -> bool {
        focus.position.is_none() && focus.size.is_none() && !self.of(predicate).may_be_numeric()
    }

    fn note(&mut self, var: Var, properties: Properties) {
        self.vars[var.0 as usize] = properties;
    }

    fn note_bindings(&mut self, expr: &Expr) {
        if let Op::Flwor(clauses, result) = &expr.op {
            for (place, clause) in clauses.iter().enumerate() {
                clause.children().into_iter().for_each(|child| self.note_bindings(child));
                self.note_clause(clause, &clauses[..place]);
            }
            return self.note_bindings(result);
        }
        let mut children = expr.children().into_iter();
        let Some(first) = children.next() else { return };
        self.note_bindings(first);
        match &expr.op {
            Op::Map { focus, .. } | Op::Filter { focus, .. } => {
                focus.vars().for_each(|var| self.note(var, Properties::one(Kind::Integer)));
                self.note(focus.item, Properties::one(self.of(first).kind));
            }
            Op::Join(join) => self.note(join.var, Properties::one(self.of(first).kind)),
            Op::Typeswitch { var, .. } => self.note(*var, self.of(first)),
            _ => {}
        }
        children.for_each(|child| self.note_bindings(child));
    }

    fn note_clause(&mut self, clause: &Clause, before: &[Clause]) {
        match clause {
            Clause::For { var, position, allows_empty, input } => {
                let item = Properties::one(self.of(input).kind);
                self.note(*var, Properties { may_be_empty: *allows_empty, ..item });
                position.iter().for_each(|var| self.note(*var, Properties::one(Kind::Integer)));
            }
            Clause::Let(var, value) => self.note(*var, self.of(value)),
            Clause::Count(var) => self.note(*var, Properties::one(Kind::Integer)),
            Clause::Window(window) => self.note(window.var, self.of(&window.input).subset()),
            Clause::GroupBy { keys, members, aggregates } => {
                for key in keys {
                    self.note(key.var, Properties::optional(Kind::Atomic));
                }
                for (each, all) in members {
                    self.note(
                        *all,
                        self.of_tuples(before, &Op::Var(*each).at(Location::default())),
                    );
                }
                for aggregate in aggregates.iter().filter(|it| matches!(it.input.op, Op::Var(_))) {
                    if aggregate.function.name() == "fn:count" {
                        self.note(aggregate.var, Properties::one(Kind::Integer));
                    }
                }
            }
            Clause::Where(_) | Clause::OrderBy(_) => {}
        }
    }
}
