//! What every pass needs to know of an operator: its operands, and the variables that it binds.

use std::collections::BTreeSet;

use super::{Body, Clause, Expr, Focus, Name, Op, Program, Update, Var, WindowCondition};

/// Writes the walks once, for both kinds of reference.
macro_rules! walks {
    ($children:ident, $bodies:ident $(, $mut:tt)?) => {
        impl Expr {
            /// The operands, in the order of evaluation.
            pub fn $children(&$($mut)? self) -> Vec<&$($mut)? Expr> {
                let mut all: Vec<&$($mut)? Expr> = Vec::new();
                match &$($mut)? self.op {
                    Op::Literal(_) | Op::Var(_) | Op::Global(_) | Op::InitialContext
                    | Op::Raise(..) | Op::Closure(..) => {}
                    Op::Root(only) | Op::Select(only, _) | Op::Nodes(only)
                    | Op::DocumentOrder(only) | Op::Negate(only) | Op::UnaryPlus(only)
                    | Op::InstanceOf(only, _) | Op::Treat(only, ..) | Op::Cast(only, _)
                    | Op::Castable(only, _) | Op::CurlyArray(only) | Op::Lookup(only, None)
                    | Op::Render(only, _) | Op::Document(only) | Op::Text(only) | Op::Comment(only)
                    | Op::MergeOrder(only) | Op::Slice { input: only, .. } | Op::Memo(only)
                    | Op::Checked(only) | Op::Convert(only, ..) => all.push(only),
                    Op::Range(left, right) | Op::Combine(_, left, right)
                    | Op::Arithmetic(_, left, right) | Op::ValueCompare(_, left, right)
                    | Op::GeneralCompare(_, left, right) | Op::NodeCompare(_, left, right)
                    | Op::Lookup(left, Some(right)) | Op::Pick(left, right)
                    | Op::Map { input: left, body: right, .. }
                    | Op::Filter { input: left, predicate: right, .. } => {
                        all.push(left);
                        all.push(right);
                    }
                    Op::Sequence(list) | Op::And(list) | Op::Or(list) | Op::Builtin(_, list)
                    | Op::Call(_, list) | Op::SquareArray(list)
                    | Op::BuiltinReference { focus: list, .. } => all.extend(list),
                    Op::If { condition, then, otherwise } => {
                        all.push(condition);
                        all.push(then);
                        all.push(otherwise);
                    }
                    Op::Flwor(clauses, result) => {
                        for clause in clauses {
                            all.extend(clause.$children());
                        }
                        all.push(result);
                    }
                    Op::Switch { operand, cases, default } => {
                        all.push(operand);
                        for (values, result) in cases {
                            all.extend(values);
                            all.push(result);
                        }
                        all.push(default);
                    }
                    Op::Typeswitch { operand, cases, default, .. } => {
                        all.push(operand);
                        for (_, result) in cases {
                            all.push(result);
                        }
                        all.push(default);
                    }
                    Op::Try(body, catches) => {
                        all.push(body);
                        for catch in catches {
                            all.push(&$($mut)? catch.body);
                        }
                    }
                    Op::DynamicCall(function, arguments) => {
                        all.push(function);
                        for argument in arguments {
                            all.extend(argument);
                        }
                    }
                    Op::MapConstructor(entries) => {
                        for (key, value) in entries {
                            all.extend([key, value]);
                        }
                    }
                    Op::Element(element) => {
                        all.extend(element.name.$children());
                        all.extend(&$($mut)? element.content);
                    }
                    Op::Attribute(name, parts) => {
                        all.extend(name.$children());
                        all.extend(parts);
                    }
                    Op::Instruction(name, value) | Op::Namespace(name, value) => {
                        all.extend(name.$children());
                        all.push(value);
                    }
                    Op::Join(join) => {
                        all.push(&$($mut)? join.input);
                        for condition in &$($mut)? join.conditions {
                            all.push(&$($mut)? condition.test);
                        }
                    }
                    Op::Gather(gather) => {
                        all.push(&$($mut)? gather.source);
                        for (_, value) in &$($mut)? gather.invariants {
                            all.push(value);
                        }
                        all.push(&$($mut)? gather.body);
                    }
                    Op::Update(update) => all = update.$children(),
                    Op::Transform { copies, modify, result } => {
                        for (_, source) in copies {
                            all.push(source);
                        }
                        all.push(modify);
                        all.push(result);
                    }
                }
                all
            }
        }

        impl Clause {
            pub fn $children(&$($mut)? self) -> Vec<&$($mut)? Expr> {
                let mut all = Vec::new();
                match self {
                    Clause::For { input: only, .. } | Clause::Let(_, only)
                    | Clause::Where(only) => all.push(only),
                    Clause::Count(_) => {}
                    Clause::OrderBy(keys) => {
                        for key in keys {
                            all.push(&$($mut)? key.key);
                        }
                    }
                    Clause::GroupBy { keys, aggregates, .. } => {
                        for key in keys {
                            all.push(&$($mut)? key.key);
                        }
                        for aggregate in aggregates {
                            all.push(&$($mut)? aggregate.input);
                        }
                    }
                    Clause::Window(window) => {
                        all.extend([&$($mut)? window.input, &$($mut)? window.start.when]);
                        if let Some(end) = &$($mut)? window.end {
                            all.push(&$($mut)? end.when);
                        }
                    }
                }
                all
            }
        }

        impl Update {
            fn $children(&$($mut)? self) -> Vec<&$($mut)? Expr> {
                match self {
                    Update::Insert { source, target, .. } => vec![source, target],
                    Update::Delete(target) | Update::Remove(target) => vec![target],
                    Update::Put { node, uri } => vec![node, uri],
                    Update::Invoke(function, arguments) => {
                        [function].into_iter().chain(arguments).collect()
                    }
                    Update::Replace { target, with } | Update::ReplaceValue { target, with } => {
                        vec![target, with]
                    }
                    Update::Rename { target, name } => {
                        [target].into_iter().chain(name.$children()).collect()
                    }
                }
            }
        }

        impl Name {
            fn $children(&$($mut)? self) -> Option<&$($mut)? Expr> {
                match self {
                    Name::Fixed(_) => None,
                    Name::Computed(expr, _) => Some(expr),
                }
            }
        }

        impl Program {
            /// Every expression that has a frame of its own.
            pub fn $bodies(&$($mut)? self) -> Vec<&$($mut)? Body> {
                let mut all = vec![&$($mut)? self.main];
                all.extend(&$($mut)? self.context_value);
                for global in &$($mut)? self.globals {
                    all.extend(&$($mut)? global.value);
                }
                for function in &$($mut)? self.functions {
                    all.push(&$($mut)? function.body);
                }
                all
            }
        }
    };
}

walks!(children, bodies);
walks!(children_mut, bodies_mut, mut);

impl Expr {
    /// The variables that this operator itself binds.
    pub fn binds(&self) -> Vec<Var> {
        match &self.op {
            Op::Map { focus, .. } | Op::Filter { focus, .. } => focus.vars().collect(),
            Op::Flwor(clauses, _) => clauses.iter().flat_map(Clause::binds).collect(),
            Op::Gather(gather) => {
                gather.invariants.iter().map(|(var, _)| *var).chain([gather.var]).collect()
            }
            Op::Typeswitch { var, .. } => vec![*var],
            Op::Join(join) => vec![join.var],
            Op::Try(_, catches) => catches.iter().flat_map(|catch| catch.vars).collect(),
            Op::Transform { copies, .. } => copies.iter().map(|(var, _)| *var).collect(),
            _ => Vec::new(),
        }
    }

    /// The variables that this operator itself reads, and not through an operand.
    pub fn reads(&self) -> Vec<Var> {
        match &self.op {
            Op::Var(var) => vec![*var],
            Op::Closure(_, captured) => captured.clone(),
            Op::Flwor(clauses, _) => clauses.iter().flat_map(Clause::reads).collect(),
            _ => Vec::new(),
        }
    }

    /// The variables that this operator itself binds or reads, so that they can be renamed.
    pub fn vars_mut(&mut self) -> Vec<&mut Var> {
        match &mut self.op {
            Op::Var(var) | Op::Typeswitch { var, .. } => vec![var],
            Op::Join(join) => vec![&mut join.var],
            Op::Closure(_, captured) => captured.iter_mut().collect(),
            Op::Map { focus, .. } | Op::Filter { focus, .. } => {
                let Focus { item, position, size } = focus;
                [item].into_iter().chain(position).chain(size).collect()
            }
            Op::Flwor(clauses, _) => clauses.iter_mut().flat_map(Clause::vars_mut).collect(),
            Op::Try(_, catches) => catches.iter_mut().flat_map(|catch| &mut catch.vars).collect(),
            Op::Transform { copies, .. } => copies.iter_mut().map(|(var, _)| var).collect(),
            _ => Vec::new(),
        }
    }

    /// Visits this expression and all below it, each before its operands.
    pub fn visit<'a>(&'a self, visitor: &mut dyn FnMut(&'a Expr)) {
        visitor(self);
        for child in self.children() {
            child.visit(visitor);
        }
    }
}

impl Clause {
    pub fn binds(&self) -> Vec<Var> {
        match self {
            Clause::For { var, position, .. } => [*var].into_iter().chain(*position).collect(),
            Clause::Let(var, _) | Clause::Count(var) => vec![*var],
            Clause::Where(_) | Clause::OrderBy(_) => Vec::new(),
            Clause::GroupBy { keys, members, aggregates } => {
                let keys = keys.iter().map(|key| key.var);
                let members = members.iter().map(|pair| pair.1);
                keys.chain(members).chain(aggregates.iter().map(|it| it.var)).collect()
            }
            Clause::Window(window) => {
                let conditions = [&window.start].into_iter().chain(&window.end);
                conditions.flat_map(WindowCondition::vars).chain([window.var]).collect()
            }
        }
    }

    fn vars_mut(&mut self) -> Vec<&mut Var> {
        match self {
            Clause::For { var, position, .. } => [var].into_iter().chain(position).collect(),
            Clause::Let(var, _) | Clause::Count(var) => vec![var],
            Clause::Where(_) | Clause::OrderBy(_) => Vec::new(),
            Clause::GroupBy { keys, members, aggregates } => {
                let members = members.iter_mut().flat_map(|(before, after)| [before, after]);
                let aggregates = aggregates
                    .iter_mut()
                    .flat_map(|it| [&mut it.var].into_iter().chain(&mut it.member));
                keys.iter_mut().map(|key| &mut key.var).chain(members).chain(aggregates).collect()
            }
            Clause::Window(window) => {
                let conditions = [&mut window.start].into_iter().chain(&mut window.end);
                let vars = conditions.flat_map(|it| {
                    [&mut it.item, &mut it.position, &mut it.previous, &mut it.next]
                });
                vars.flatten().chain([&mut window.var]).collect()
            }
        }
    }

    /// The variables that the clause reads, and not through an expression.
    pub fn reads(&self) -> Vec<Var> {
        match self {
            Clause::GroupBy { members, aggregates, .. } => {
                let merged = aggregates.iter().filter_map(|aggregate| aggregate.member);
                members.iter().map(|pair| pair.0).chain(merged).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Focus {
    pub fn vars(&self) -> impl Iterator<Item = Var> {
        [Some(self.item), self.position, self.size].into_iter().flatten()
    }
}

impl WindowCondition {
    pub fn vars(&self) -> impl Iterator<Item = Var> {
        [self.item, self.position, self.previous, self.next].into_iter().flatten()
    }
}

/// The variables that an expression reads and does not bind.
pub fn free_vars(expr: &Expr) -> BTreeSet<Var> {
    let mut read = BTreeSet::new();
    let mut bound = Vec::new();
    expr.visit(&mut |expr| {
        read.extend(expr.reads());
        bound.extend(expr.binds());
    });
    // Nothing is shadowed, so scopes need not be followed.
    for var in bound {
        read.remove(&var);
    }
    read
}
