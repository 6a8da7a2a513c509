//! Plans booleans, numbers and strings, for all the rows of a context at once.

use kakera_guide::XML_NAMESPACE;
use kakera_xpath::{Arithmetic, Axis, Comparison, Expr, Function, NodeTest, Start, Step, Type};

use crate::{
    Op, Operand, Planner, Property, Rewrite, Scalar,
    analysis::{Constant, Uses, ValueConstraint, bare_step, is_context_node},
    lift::{Context, Lifted},
    set::Set,
};

impl Planner<'_> {
    /// The expression's value, converted to `wanted`, which is not `Type::Nodes`.
    pub(crate) fn scalar(&mut self, context: &Context, expr: &Expr, wanted: Type) -> Scalar {
        if let Some(constant) = Constant::of(expr) {
            return match (constant, wanted) {
                (constant, Type::Number) => Scalar::number(constant.number()),
                (Constant::Number(value), _) => convert(Scalar::number(value), wanted),
                (Constant::String(text), _) => convert(Scalar::String(text), wanted),
            };
        }
        if let Some(hoisted) = self.hoist(context, expr, wanted) {
            return hoisted;
        }
        let mut each = |all: &[Expr], wanted| {
            all.iter().map(|each| self.scalar(context, each, wanted)).collect()
        };
        let value = match expr {
            Expr::Or(all) => Scalar::Or(each(all, Type::Boolean)),
            Expr::And(all) => Scalar::And(each(all, Type::Boolean)),
            Expr::Arithmetic(operator, left, right) => Scalar::Arithmetic(
                *operator,
                Box::new(self.scalar(context, left, Type::Number)),
                Box::new(self.scalar(context, right, Type::Number)),
            ),
            Expr::Negate(inner) => {
                Scalar::Negate(Box::new(self.scalar(context, inner, Type::Number)))
            }
            Expr::Compare(comparison, left, right) => match ValueConstraint::of(expr) {
                Some(constraint) if !is_context_node(constraint.nodes) => {
                    let passing = self.passing_nodes(&context.nodes.items.paths(), &constraint);
                    self.scalar(context, &passing, Type::Boolean)
                }
                _ => self.compare(context, *comparison, left, right),
            },
            Expr::Call(function, arguments) if *function != Function::Id => {
                self.call(context, *function, arguments)
            }
            nodes if wanted == Type::Boolean => self.any_node(context, nodes),
            nodes => {
                let nodes = self.operand_nodes(&context.nodes.items, nodes, wanted);
                self.first_node(context, &nodes, |planner, items| planner.values(items, wanted))
            }
        };
        convert(value, wanted)
    }

    /// Computes what depends only on the document once for each.
    fn hoist(&mut self, context: &Context, expr: &Expr, wanted: Type) -> Option<Scalar> {
        if context.top || !Uses::of(expr).only_root() {
            return None;
        }
        let (groups, inner) = if self.has_one_root() {
            (None, self.top_context())
        } else {
            let roots = self.lift_root(&context.nodes);
            (Some(roots.groups?), Context::each(roots.items))
        };
        self.note(Rewrite::HoistInvariant);
        let value = self.scalar(&inner, expr, wanted);
        let value = Scalar::Column(self.column(value), wanted);
        Some(at_first(groups, value))
    }

    fn values(&mut self, items: &Set, wanted: Type) -> Scalar {
        if wanted == Type::Number { self.number_values(items) } else { self.string_values(items) }
    }

    /// Reads something of each row's first node.
    fn first_node(
        &mut self,
        context: &Context,
        nodes: &Expr,
        read: impl FnOnce(&mut Self, &Set) -> Scalar,
    ) -> Scalar {
        let lifted = if context.top {
            let set = self.select(nodes);
            let first = self.first(&set, 1);
            self.one_group(first)
        } else {
            let lifted = self.lift(context, nodes);
            self.compact(lifted)
        };
        at_first(lifted.groups, read(self, &lifted.items))
    }

    fn any_node(&mut self, context: &Context, nodes: &Expr) -> Scalar {
        if context.top {
            let set = self.select(nodes);
            if self.is_whole(&set) {
                self.note(Rewrite::CountFromGuide);
                return Scalar::Boolean(!set.is_empty());
            }
            let first = self.first(&set, 1);
            let first = self.one_group(first);
            return Scalar::Exists(self.groups(&first));
        }
        let lifted = match nodes {
            Expr::Path(Start::Context, _) => self.keep_items(&context.nodes, |planner, items| {
                planner.filter_all(items, std::slice::from_ref(nodes))
            }),
            _ => self.lift(context, nodes),
        };
        Scalar::Exists(self.groups(&lifted))
    }

    /// The number of nodes in a set, as one row.
    pub(crate) fn count_set(&mut self, set: &Set) -> Scalar {
        let (mut known, mut counted) = (0, Vec::new());
        for part in &set.parts {
            if self.graph.is_whole(part.op) {
                self.note(Rewrite::CountFromGuide);
                known += self.guide.count(&part.paths);
            } else {
                let groups = self.add(Op::All { items: part.op });
                counted.push(Scalar::Column(self.add(Op::Count { groups }), Type::Number));
            }
        }
        let add = |sum, count| Scalar::Arithmetic(Arithmetic::Add, Box::new(sum), Box::new(count));
        let known = (known > 0).then(|| Scalar::number(known as f64));
        known.into_iter().chain(counted).reduce(add).unwrap_or(Scalar::number(0.0))
    }

    fn compare(
        &mut self,
        context: &Context,
        comparison: Comparison,
        left: &Expr,
        right: &Expr,
    ) -> Scalar {
        let types = [left.value_type(), right.value_type()];
        let has = |wanted| types.contains(&wanted);
        // Against a boolean, a node-set is its own truth value first, whatever the comparison.
        let common = match () {
            () if has(Type::Boolean) && (comparison.is_equality() || has(Type::Nodes)) => {
                Type::Boolean
            }
            () if has(Type::Number) || !comparison.is_equality() => Type::Number,
            () => Type::String,
        };
        let is_single =
            |side: &Expr| side.value_type() != Type::Nodes || is_context_node(side) && !context.top;
        if common == Type::Boolean || is_single(left) && is_single(right) {
            let (left, right) =
                (self.scalar(context, left, common), self.scalar(context, right, common));
            return Scalar::Compare(comparison, Box::new(left), Box::new(right));
        }
        let mut operand = |side: &Expr| {
            if side.value_type() == Type::Nodes {
                return self.operand(context, side, common, true);
            }
            let value = self.scalar(context, side, common);
            Operand { groups: None, values: self.column(value) }
        };
        let (left, right) = (operand(left), operand(right));
        Scalar::Column(self.add(Op::AnyPair { comparison, left, right }), Type::Boolean)
    }

    /// The values of each row's nodes. With `loose` they may repeat, and be in any order.
    fn operand(&mut self, context: &Context, nodes: &Expr, wanted: Type, loose: bool) -> Operand {
        let nodes = self.operand_nodes(&context.nodes.items, nodes, wanted);
        let lifted = self.lift_as(context, &nodes, loose);
        let Lifted { groups, items } = self.compact(lifted);
        let values = self.values(&items, wanted);
        Operand { groups, values: self.column(values) }
    }

    fn call(&mut self, context: &Context, function: Function, arguments: &[Expr]) -> Scalar {
        let mut name = |property| {
            self.first_node(context, &arguments[0], |planner, items| planner.names(items, property))
        };
        match function {
            Function::Name => name(Property::Name),
            Function::LocalName => name(Property::LocalName),
            Function::NamespaceUri => name(Property::NamespaceUri),
            Function::Position => context.position.clone(),
            Function::Last => context.size.clone(),
            Function::True | Function::False => Scalar::Boolean(function == Function::True),
            Function::String | Function::Number | Function::Boolean => {
                self.scalar(context, &arguments[0], function.value_type())
            }
            Function::Count if context.top => {
                let set = self.select(&arguments[0]);
                self.count_set(&set)
            }
            Function::Count => match self.lift(context, &arguments[0]).groups {
                Some(groups) => Scalar::Column(self.add(Op::Count { groups }), Type::Number),
                None => Scalar::number(1.0),
            },
            Function::Sum => match self.operand(context, &arguments[0], Type::Number, false) {
                Operand { groups: Some(groups), values } => {
                    // One sum of them all does not need the nodes.
                    let groups = match (self.graph.op(groups), self.graph.op(values)) {
                        (Op::All { .. }, Op::Numbers { .. }) => self.add(Op::All { items: values }),
                        _ => groups,
                    };
                    Scalar::Column(self.add(Op::Sum { groups, numbers: values }), Type::Number)
                }
                // A sum starts from positive zero.
                Operand { values, .. } => Scalar::Arithmetic(
                    Arithmetic::Add,
                    Box::new(Scalar::number(0.0)),
                    Box::new(Scalar::Column(values, Type::Number)),
                ),
            },
            Function::StringJoin => self.string_join(context, arguments),
            Function::Lang => self.lang(context, &arguments[0]),
            _ => {
                let argument = |(index, argument)| {
                    let wanted = match function {
                        Function::Not => Type::Boolean,
                        Function::Floor | Function::Ceiling | Function::Round => Type::Number,
                        Function::Substring if index > 0 => Type::Number,
                        _ => Type::String,
                    };
                    self.scalar(context, argument, wanted)
                };
                Scalar::Call(function, arguments.iter().enumerate().map(argument).collect())
            }
        }
    }

    fn string_join(&mut self, context: &Context, arguments: &[Expr]) -> Scalar {
        if arguments[0].value_type() != Type::Nodes {
            return self.scalar(context, &arguments[0], Type::String);
        }
        let Operand { groups, values } = self.operand(context, &arguments[0], Type::String, false);
        let Some(groups) = groups else { return Scalar::Column(values, Type::String) };
        let separator = match arguments.get(1) {
            Some(separator) => self.scalar(context, separator, Type::String),
            None => Scalar::String(String::new()),
        };
        let separator = self.column(separator);
        Scalar::Column(
            self.add(Op::StringJoin { groups, strings: values, separator }),
            Type::String,
        )
    }

    fn lang(&mut self, context: &Context, wanted: &Expr) -> Scalar {
        let name = NodeTest::Name { uri: XML_NAMESPACE.to_owned(), local: "lang".to_owned() };
        let attribute = bare_step(Axis::Attribute, name);
        let predicates =
            vec![Expr::Path(Start::Context, vec![attribute.clone()]), Expr::Number(1.0)];
        let nearest = Step { axis: Axis::AncestorOrSelf, test: NodeTest::AnyName, predicates };
        let in_force = self.lift(context, &Expr::Path(Start::Context, vec![nearest, attribute]));
        let value = at_first(in_force.groups, self.string_values(&in_force.items));
        let matches =
            Scalar::Call(Function::Lang, vec![value, self.scalar(context, wanted, Type::String)]);
        Scalar::And(vec![Scalar::Exists(self.groups(&in_force)), matches])
    }
}

fn at_first(groups: Option<u32>, value: Scalar) -> Scalar {
    match groups {
        Some(groups) => Scalar::First(groups, Box::new(value)),
        None => value,
    }
}

pub(crate) fn convert(value: Scalar, wanted: Type) -> Scalar {
    let function = match wanted {
        _ if value.value_type() == wanted => return value,
        Type::Boolean => Function::Boolean,
        Type::Number => Function::Number,
        Type::String | Type::Nodes => Function::String,
    };
    Scalar::Call(function, vec![value])
}
