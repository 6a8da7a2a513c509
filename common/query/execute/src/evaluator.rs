//! The evaluator's state, and its two general ways into an expression: [`Evaluator::each`], which
//! streams, and [`Evaluator::value`]. Each operator is written for one of them, or for one of the
//! narrower ways in `reduce`, and the others are derived.

use std::{
    cell::{Cell, RefCell},
    marker::PhantomData,
    rc::Rc,
};

use kakera_compile::ir::{Expr, Op, Program};
use kakera_functions::StaticContext;
use kakera_model::{
    Collation, Error, Flow, Item, Location, Occurrence, Result, Sequence, SequenceBuilder,
    SequenceType, memory,
};

use crate::{Environment, Frame, Output, documents::Documents, globals::Instance};

/// Takes each item in turn, and says whether it wants another.
pub type Sink<'s> = &'s mut dyn FnMut(Item) -> Result<Flow>;

/// One run of a program. It remembers things about an expression by its address, so every
/// expression that it is given must outlive it.
pub struct Evaluator<'a> {
    pub(crate) program: &'a Program,
    pub(crate) environment: Environment<'a>,
    pub(crate) documents: Documents,
    /// The program's own instance, and one for each module that was loaded with other variables.
    pub(crate) instances: RefCell<Vec<Rc<Instance>>>,
    pub(crate) instance: RefCell<Rc<Instance>>,
    pub(crate) pending: crate::update::Pending,
    pub(crate) call_depth: Cell<u32>,
    pub(crate) stack_start: usize,
    /// Stops `'a` from shrinking to admit a short-lived expression.
    invariant: PhantomData<Cell<&'a Expr>>,
}

/// Goes on unless the flow is `Stop`, which it returns.
macro_rules! proceed {
    ($flow:expr) => {
        if $flow? == kakera_model::Flow::Stop {
            return Ok(kakera_model::Flow::Stop);
        }
    };
}
pub(crate) use proceed;

impl<'a> Evaluator<'a> {
    pub fn new(program: &'a Program, environment: Environment<'a>) -> Self {
        let instance = Rc::new(Instance::new(0, program, None));
        Self {
            program,
            environment,
            documents: Documents::default(),
            instances: RefCell::new(vec![instance.clone()]),
            instance: RefCell::new(instance),
            pending: Default::default(),
            call_depth: Cell::new(0),
            stack_start: stack_position(),
            invariant: PhantomData,
        }
    }

    /// Evaluates the main body.
    pub fn run(&self, output: &mut dyn Output) -> Result<()> {
        let main = &self.program.main;
        self.write(&main.expr, &Frame::new(main.slots), output).map(drop)
    }

    /// Gives an expression's items to the output, offering it new elements as events.
    pub fn write(&self, expr: &'a Expr, frame: &Frame, output: &mut dyn Output) -> Result<Flow> {
        self.each_source(expr, frame, &mut |source, frame| {
            if let Op::Element(element) = &source.op
                && let Some(flow) = output.element(&mut |receiver| {
                    self.build_element(element, source.at, frame, receiver)
                })?
            {
                return Ok(flow);
            }
            self.each(source, frame, &mut |item| output.item(&item))
        })
    }

    /// Gives the items to the sink as they are found, until it wants no more.
    pub fn each(&self, expr: &'a Expr, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        match &expr.op {
            Op::Select(input, path) => self.select(input, path, frame, sink),
            Op::Nodes(input) => self.nodes(input, frame, sink),
            Op::DocumentOrder(input) => self.document_order(input, frame, sink),
            Op::Combine(operator, left, right) => self.combine(*operator, left, right, frame, sink),
            Op::MergeOrder(input) => self.merge_order(input, frame, sink),
            Op::Filter { input, focus, predicate } => {
                self.filter(input, focus, predicate, frame, sink)
            }
            Op::Slice { input, skip, take } => self.each_in_slice(input, *skip, *take, frame, sink),
            Op::Pick(input, selector) => self.each_picked(input, selector, frame, sink),
            Op::Treat(input, SequenceType::Of(wanted, Occurrence::Any), code) => {
                self.each_treated(input, wanted, code, frame, sink)
            }
            Op::Convert(input, SequenceType::Of(wanted, Occurrence::Any), what) => {
                self.each_converted(input, wanted, what, frame, sink)
            }
            Op::Join(join) => self.join(join, frame, sink),
            Op::Gather(gather) => self.gather(gather, frame, sink),
            Op::Memo(input) => self.each_memoized(input, frame, sink),
            Op::Lookup(input, key) => self.lookup(input, key.as_deref(), frame, sink),
            Op::Builtin(id, arguments) => self.each_of_builtin(*id, arguments, expr, frame, sink),
            Op::Call(number, arguments) => self.each_of_call(*number, arguments, frame, sink),
            op if is_composite(op) => self.each_of_composite(expr, frame, sink),
            _ => self.each_of_value(expr, frame, sink),
        }
        .map_err(|error| error.at(expr.at))
    }

    #[inline(never)]
    fn each_of_composite(&self, expr: &'a Expr, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        self.each_part(expr, frame, &mut |part| self.each(part, frame, sink))
    }

    #[inline(never)]
    fn each_of_value(&self, expr: &'a Expr, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        each_item(&self.value(expr, frame)?, sink)
    }

    #[inline]
    pub fn value(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        match &expr.op {
            Op::Var(var) => Ok(frame.get(*var)),
            _ => self.compute(expr, frame).map_err(|error| error.at(expr.at)),
        }
    }

    /// Each arm is one call, so that the stack frame stays small for deep recursion.
    fn compute(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        match &expr.op {
            Op::Literal(value) => Ok(value.clone().into()),
            Op::Var(var) => Ok(frame.get(*var)),
            Op::Global(number) => self.global(*number),
            Op::InitialContext => self.initial_context(),
            Op::Raise(code, message) => Err(Error::new(code, message)),
            Op::Range(first, last) => self.range(first, last, frame),
            Op::Root(input) => self.roots(input, frame),
            Op::Select(..)
            | Op::Combine(..)
            | Op::Nodes(_)
            | Op::DocumentOrder(_)
            | Op::MergeOrder(_)
            | Op::Filter { .. }
            | Op::Gather(_)
            | Op::Join(_) => self.collect(expr, frame),
            Op::Render(input, rendering) => self.render(input, *rendering, frame),
            Op::Slice { input, skip, take } => self.slice(input, *skip, *take, frame),
            Op::Pick(input, selector) => self.pick(input, selector, frame),
            Op::Memo(input) => self.memoized_value(input, frame),
            Op::Sequence(_) | Op::Map { .. } | Op::Flwor(..) => self.concatenate(expr, frame),
            Op::If { .. } | Op::Switch { .. } | Op::Typeswitch { .. } => {
                self.value(self.branch(expr, frame)?, frame)
            }
            Op::Try(body, catches) => self.try_catch(body, catches, frame),
            Op::Checked(input) => self.checked(input, frame),
            Op::And(_)
            | Op::Or(_)
            | Op::GeneralCompare(..)
            | Op::InstanceOf(..)
            | Op::Castable(..) => self.boolean(expr, frame).map(Sequence::from),
            Op::Arithmetic(..)
            | Op::Negate(_)
            | Op::UnaryPlus(_)
            | Op::ValueCompare(..)
            | Op::NodeCompare(..) => self.scalar_value(expr, frame),
            Op::Treat(input, wanted, code) => self.treat(input, wanted, code, frame),
            Op::Convert(input, wanted, what) => self.converted(input, wanted, what, frame),
            Op::Cast(input, target) => self.cast(input, target, frame),
            Op::Builtin(id, arguments) => self.builtin(*id, arguments, expr, frame),
            Op::Call(number, arguments) => self.call_declared(*number, arguments, frame),
            Op::Closure(number, captured) => self.closure(*number, captured, frame),
            Op::BuiltinReference { id, arity, focus } => {
                self.builtin_reference(*id, *arity, focus, expr.at, frame)
            }
            Op::DynamicCall(function, arguments) => {
                self.dynamic_call(function, arguments, expr.at, frame)
            }
            Op::MapConstructor(entries) => self.new_map(entries, frame),
            Op::SquareArray(members) => self.square_array(members, frame),
            Op::CurlyArray(input) => self.curly_array(input, frame),
            Op::Lookup(input, key) => self.lookup_value(input, key.as_deref(), frame),
            Op::Element(_)
            | Op::Attribute(..)
            | Op::Document(_)
            | Op::Text(_)
            | Op::Comment(_)
            | Op::Instruction(..)
            | Op::Namespace(..) => self.construct(expr, frame),
            Op::Update(update) => self.update(update, expr.at, frame),
            Op::Transform { copies, modify, result } => {
                self.transform(copies, modify, result, frame)
            }
        }
    }

    /// The value of an operator that only streams.
    #[inline(never)]
    pub(crate) fn collect(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        collected(|sink| self.each(expr, frame, sink))
    }

    #[inline]
    pub(crate) fn statics(&self, at: Location) -> &'a StaticContext {
        &self.program.modules[at.module as usize].statics
    }

    #[inline]
    pub(crate) fn collation(&self, at: Location) -> &'a Collation {
        &self.statics(at).default_collation
    }
}

/// Whether an operator only passes on the items of some of its operands.
#[inline]
pub(crate) fn is_composite(op: &Op) -> bool {
    matches!(
        op,
        Op::Sequence(_)
            | Op::Map { .. }
            | Op::Flwor(..)
            | Op::If { .. }
            | Op::Switch { .. }
            | Op::Typeswitch { .. }
    )
}

/// Whether an operator's value is at hand, so that nothing is saved by streaming it.
#[inline]
pub(crate) fn is_at_hand(op: &Op) -> bool {
    matches!(op, Op::Literal(_) | Op::Var(_) | Op::Global(_) | Op::Range(..) | Op::InitialContext)
}

#[inline]
pub(crate) fn each_item(items: &Sequence, sink: Sink<'_>) -> Result<Flow> {
    if let Some(item) = items.single() {
        return sink(item.clone());
    }
    for item in items.iter() {
        memory::tick()?;
        proceed!(sink(item));
    }
    Ok(Flow::Continue)
}

/// All that a producer gives its sink.
#[inline]
pub(crate) fn collected(produce: impl FnOnce(Sink<'_>) -> Result<Flow>) -> Result<Sequence> {
    let mut items = SequenceBuilder::default();
    let _ = produce(&mut |item| items.push(item).map(|()| Flow::Continue))?;
    Ok(items.finish())
}

#[inline]
pub(crate) fn stop_if(condition: bool) -> Flow {
    if condition { Flow::Stop } else { Flow::Continue }
}

#[inline(always)]
pub(crate) fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}
