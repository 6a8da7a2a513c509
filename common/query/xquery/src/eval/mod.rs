//! The machine, which runs a compiled query over the columns of its tables.

mod builtins;
mod calls;
mod classes;
mod construct;
mod flwor;
mod index;
mod join;
mod nodes;
mod operators;
mod path;
mod stored;
mod types;
mod xml;

use std::rc::Rc;

use kakera_engine::Chunk;
use kakera_values::Pattern;

pub use self::{
    flwor::sort,
    operators::{as_integer, signed},
};
use self::{join::Joins, stored::Columns};
use crate::{
    Format, Host, Program, Run, STACK_BYTES,
    ast::{Body, Expr, Op, Slot},
    budget,
    error::{Error, Result, bug, error, limit},
    value::{Item, Items, Sequence, calculate},
    writer::Writer,
};

pub struct Machine<'a> {
    program: &'a Program,
    host: &'a mut dyn Host,
    columns: Columns,
    /// The frames. Each value has a stamp that no other binding has.
    slots: Vec<(Sequence, u64)>,
    frame: usize,
    clock: u64,
    globals: Vec<Global>,
    /// With the stamps of the variables that each was made from.
    memos: Vec<Option<(Vec<u64>, Sequence)>>,
    joins: Joins,
    /// The last few, with their text and flags.
    pub patterns: Vec<(String, String, Rc<Pattern>)>,
    calls: usize,
    ticks: u32,
    stack_start: usize,
    /// How many more items the answer may have.
    wanted: u64,
}

#[derive(Clone)]
enum Global {
    Unknown,
    Pending,
    Known(Sequence),
}

/// Takes each item in turn, and says whether it wants another.
type Sink<'s, 'a> = &'s mut dyn FnMut(&mut Machine<'a>, Item) -> Result<bool>;

pub fn run(program: &Program, run: Run, host: &mut dyn Host) -> Result<Chunk> {
    let Body { expr, slots } = &program.module.body;
    let mut machine = Machine {
        program,
        host,
        columns: Columns::new(program, run.fetched, run.memory)?,
        slots: vec![Default::default(); *slots],
        frame: 0,
        clock: 0,
        globals: vec![Global::Unknown; program.module.globals.len()],
        memos: vec![None; program.states],
        joins: Joins::default(),
        patterns: Vec::new(),
        calls: 0,
        ticks: 0,
        stack_start: stack_position(),
        wanted: run.limit.unwrap_or(u64::MAX),
    };
    let mut writer = Writer::for_answer();
    match run.format {
        Format::Count => {
            writer.value(&machine.count(expr, machine.wanted as usize)?.into());
            writer.end_item();
        }
        _ if machine.wanted == 0 => {}
        Format::Xml => drop(machine.write(expr, &mut writer)?),
        Format::Text => drop(machine.each(expr, &mut |machine, item| {
            let text = machine.string(item)?;
            machine.write_item(&text.into(), &mut writer)
        })?),
    }
    Ok(writer.take_chunk(true))
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl<'a> Machine<'a> {
    /// Every loop and call comes by here, so that no query outruns its limits.
    #[inline]
    pub fn tick(&mut self) -> Result<()> {
        const TICKS_BETWEEN_CHECKS: u32 = 16;
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(TICKS_BETWEEN_CHECKS) { self.check() } else { Ok(()) }
    }

    fn check(&self) -> Result<()> {
        const MOST_STACK: usize = STACK_BYTES / 4 * 3;
        if self.host.is_cancelled() {
            return Err(Error::stopped());
        } else if self.stack_start.abs_diff(stack_position()) > MOST_STACK {
            return Err(limit(format!(
                "the recursion needs over {} MiB of stack",
                MOST_STACK >> 20
            )));
        }
        budget::check(0)
    }

    #[inline]
    fn bind(&mut self, slot: Slot, value: Sequence) {
        self.clock += 1;
        self.slots[self.frame + slot] = (value, self.clock);
    }

    #[inline]
    fn variable(&self, slot: Slot) -> &Sequence {
        &self.slots[self.frame + slot].0
    }

    fn stamps<'s>(&'s self, slots: &'s [Slot]) -> impl Iterator<Item = u64> + 's {
        slots.iter().map(|slot| self.slots[self.frame + slot].1)
    }

    #[inline]
    fn eval(&mut self, expr: &'a Expr) -> Result<Sequence> {
        match &expr.op {
            Op::Literal(item) => Ok(Sequence::One(item.clone())),
            Op::Variable(slot) => Ok(self.variable(*slot).clone()),
            _ => self.operate(expr).map_err(|error| error.at(expr.at)),
        }
    }

    #[inline]
    fn truth(&mut self, expr: &'a Expr) -> Result<bool> {
        self.eval(expr)?.truth().map_err(|error| error.at(expr.at))
    }

    /// The one atomic value of an operand, if it has one.
    #[inline]
    fn operand(&mut self, expr: &'a Expr) -> Result<Option<Item>> {
        self.eval(expr)?.optional("the operator")?.map(|item| self.atom(item)).transpose()
    }

    /// Each arm is a call, so that the frame stays small for deep recursion.
    fn operate(&mut self, expr: &'a Expr) -> Result<Sequence> {
        let args = &expr.args[..];
        match &expr.op {
            Op::Literal(_) | Op::Variable(_) => self.eval(expr),
            Op::Global(number) => self.global(*number),
            Op::NoFocus => Err(error(
                "XPDY0002",
                "a function has no context item; pass it a node, or start from collection()",
            )),
            Op::Sequence | Op::Flwor | Op::Map(_) => self.collect(expr),
            Op::Range => self.range(args),
            Op::And | Op::Or => self.logic(matches!(expr.op, Op::Or), args).map(Sequence::one),
            Op::Compare(style, how) => self.compare(*style, *how, expr).map(Sequence::from),
            Op::Arithmetic(operator) => match (self.operand(&args[0])?, self.operand(&args[1])?) {
                (Some(left), Some(right)) => calculate(*operator, left, right).map(Sequence::One),
                _ => Ok(Sequence::Empty),
            },
            Op::Sign { negates } => self.sign(&args[0], *negates),
            Op::Set(operator) => self.combine(*operator, args),
            Op::If => self.branch(args).and_then(|branch| self.eval(branch)),
            Op::Builtin(builtin) => self.builtin(builtin, args),
            Op::Call(number) => self.call_for_value(*number, args),
            Op::Cast { .. } | Op::InstanceOf(_) | Op::Check(..) => self.typed(expr),
            Op::Path(slot) => self.path(*slot, args),
            Op::Root => self.document_root(&args[0]),
            Op::Element(..) | Op::Leaf(..) | Op::Document => self.construct(expr),
            Op::Select(_, table) => self.whole(*table),
            Op::Walk { steps, route, .. } => self.walk(&args[0], steps, *route),
            Op::Computed { value, is_integer } => self.computed(&args[0], *value, *is_integer),
            Op::Total(table, how) => self.total(*table, *how),
            Op::Distinct(table, key) => self.distinct(*table, *key),
            Op::Classes(table, key) => {
                self.classes(*table, *key).map(|count| Sequence::Integers(0, count))
            }
            Op::Class(table, key, class) => self.class(*table, *key, *class, &args[0]),
            Op::Filter { is_fixed: false, .. } => self.collect(expr),
            Op::Filter { slot, is_reverse, .. } => self.pick(args, *slot, *is_reverse),
            Op::Join(join) => self.join(join, args),
            Op::Memo(id, reads) => self.memo(*id, reads, &args[0]),
            _ => Err(bug("an expression was not compiled")),
        }
    }

    #[inline]
    fn branch(&mut self, args: &'a [Expr]) -> Result<&'a Expr> {
        Ok(&args[if self.truth(&args[0])? { 1 } else { 2 }])
    }

    /// Gives the items to the sink as they are found. False if it wanted no more.
    fn each(&mut self, expr: &'a Expr, sink: Sink<'_, 'a>) -> Result<bool> {
        let args = &expr.args[..];
        match (&expr.op, args) {
            (Op::Sequence, _) => every(args, |part| self.each(part, sink)),
            (Op::Flwor, [clauses @ .., result]) => {
                self.tuples(clauses, &mut |machine| machine.each(result, sink))
            }
            (Op::If, _) => self.branch(args).and_then(|branch| self.each(branch, sink)),
            (&Op::Map(slot), _) => {
                self.focused(&args[0], slot, false, |machine, _| machine.each(&args[1], sink))
            }
            (&Op::Filter { slot, is_reverse, is_fixed: false }, _) => {
                self.filter(args, slot, is_reverse, sink)
            }
            _ => every(self.eval(expr)?.iter(), |item| self.tick().and_then(|()| sink(self, item))),
        }
    }

    #[inline(never)]
    fn collect(&mut self, expr: &'a Expr) -> Result<Sequence> {
        let mut items = Items::default();
        if let (Op::Flwor, [clauses @ .., result]) = (&expr.op, &expr.args[..])
            && clauses.iter().all(|clause| matches!(clause.op, Op::Let(_)))
        {
            self.tuples(clauses, &mut |_| Ok(true))?;
            return self.eval(result);
        }
        self.each(expr, &mut |_, item| items.push(item).map(|()| true))?;
        Ok(items.finish())
    }

    #[inline(never)]
    fn memo(&mut self, id: usize, reads: &[Slot], expr: &'a Expr) -> Result<Sequence> {
        if let Some((stamps, value)) = &self.memos[id]
            && self.stamps(reads).eq(stamps.iter().copied())
        {
            return Ok(value.clone());
        }
        let value = self.eval(expr)?;
        self.memos[id] = Some((self.stamps(reads).collect(), value.clone()));
        Ok(value)
    }
}

/// Goes on for as long as the work says true, and says whether it always did.
#[inline]
fn every<T>(
    all: impl IntoIterator<Item = T>,
    mut work: impl FnMut(T) -> Result<bool>,
) -> Result<bool> {
    for each in all {
        if !work(each)? {
            return Ok(false);
        }
    }
    Ok(true)
}
