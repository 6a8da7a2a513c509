//! The local variables and the focus that an expression can see, and the slots that hold them.

use std::collections::BTreeMap;

use foldhash::HashMap;
use kakera_model::QName;

use crate::ir::{Body, Expr, Focus, Var};

#[derive(Default)]
pub struct Scope {
    /// Innermost last.
    bound: Vec<Bound>,
    /// Where each name's innermost binding is in `bound`.
    latest: HashMap<QName, usize>,
    frame: Frame,
    /// The frames around the inline function that is being lowered, outermost first.
    outer: Vec<Frame>,
}

struct Bound {
    name: QName,
    var: Var,
    /// How many frames lie around the one that holds it.
    level: usize,
    shadows: Option<usize>,
}

#[derive(Default)]
struct Frame {
    /// By slot.
    is_read: Vec<bool>,
    /// The slot here of each variable that is taken from the frame around.
    captures: BTreeMap<Var, Var>,
    focus: CurrentFocus,
}

#[derive(Default)]
pub enum CurrentFocus {
    /// The query's own context.
    #[default]
    Initial,
    Absent,
    Bound(Focus),
}

impl Frame {
    fn slot(&mut self) -> Var {
        self.is_read.push(false);
        Var(self.is_read.len() as u32 - 1)
    }

    fn capture(&mut self, outer: Var) -> Var {
        let inner = self.captures.get(&outer).copied().unwrap_or_else(|| self.slot());
        self.captures.insert(outer, inner);
        inner
    }

    /// Numbers the slots that are used without gaps: the parameters, the captures, and the rest.
    fn finish(&self, parameters: u32, mut expr: Expr) -> Body {
        let first = (0..parameters).map(Var).chain(self.captures.values().copied());
        let mut slots: HashMap<_, _> = first.zip((0..).map(Var)).collect();
        let mut waiting = vec![&mut expr];
        while let Some(next) = waiting.pop() {
            for var in next.vars_mut() {
                let fresh = Var(slots.len() as u32);
                *var = *slots.entry(*var).or_insert(fresh);
            }
            waiting.extend(next.children_mut().into_iter().rev());
        }
        Body { expr, slots: slots.len() as u32 }
    }
}

impl Scope {
    pub fn slot(&mut self) -> Var {
        self.frame.slot()
    }

    pub fn bind(&mut self, name: QName) -> Var {
        let var = self.slot();
        self.alias(name, var);
        var
    }

    /// Gives a name to a slot.
    pub fn alias(&mut self, name: QName, var: Var) {
        let shadows = self.latest.insert(name.clone(), self.bound.len());
        self.bound.push(Bound { name, var, level: self.outer.len(), shadows });
    }

    /// What [`Self::unbind`] goes back to.
    pub fn mark(&self) -> usize {
        self.bound.len()
    }

    pub fn unbind(&mut self, mark: usize) {
        for Bound { name, shadows, .. } in self.bound.drain(mark..).rev() {
            match shadows {
                Some(index) => self.latest.insert(name, index),
                None => self.latest.remove(&name),
            };
        }
    }

    /// The variables that were bound since a mark, and are not shadowed.
    pub fn since(&self, mark: usize) -> impl Iterator<Item = (&QName, Var)> {
        let all = self.bound.iter().enumerate().skip(mark);
        all.filter(|(index, it)| self.latest.get(&it.name) == Some(index))
            .map(|(_, it)| (&it.name, it.var))
    }

    pub fn is_bound_since(&self, name: &QName, mark: usize) -> bool {
        self.latest.get(name).is_some_and(|index| *index >= mark)
    }

    /// The slot of a variable. Each inline function between here and its binding captures it.
    pub fn read(&mut self, name: &QName) -> Option<Var> {
        let Bound { var, level, .. } = self.bound[*self.latest.get(name)?];
        let mut frames = self.outer.iter_mut().chain([&mut self.frame]).skip(level);
        frames.next()?.is_read[var.0 as usize] = true;
        Some(frames.fold(var, |outer, frame| frame.capture(outer)))
    }

    pub fn is_read(&self, var: Var) -> bool {
        self.frame.is_read[var.0 as usize]
    }

    pub fn note_read(&mut self, var: Var) {
        self.frame.is_read[var.0 as usize] = true;
    }

    pub fn focus(&mut self) -> &mut CurrentFocus {
        &mut self.frame.focus
    }

    /// Starts the frame of a function, whose parameters must be bound next.
    pub fn enter_function(&mut self) {
        let frame = Frame { focus: CurrentFocus::Absent, ..Frame::default() };
        self.outer.push(std::mem::replace(&mut self.frame, frame));
    }

    /// The function's body, and the variables around it that it captures.
    pub fn leave_function(&mut self, parameters: usize, expr: Expr) -> (Body, Vec<Var>) {
        let frame = std::mem::replace(&mut self.frame, self.outer.pop().unwrap_or_default());
        (frame.finish(parameters as u32, expr), frame.captures.into_keys().collect())
    }

    /// The body of the outermost frame.
    pub fn finish(&self, expr: Expr) -> Body {
        self.frame.finish(0, expr)
    }
}
