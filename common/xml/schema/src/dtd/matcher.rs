//! Runs content models. A state is a set of an automaton's points, made when a document first
//! reaches it. So a child usually costs one look-up, and never more than its model's size.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Dtd, Type, automaton::Point};

pub(crate) type State = u32;

/// Roughly the bytes that states and moves may take before they are forgotten.
const ROOM: usize = if cfg!(test) { 16 << 10 } else { 16 << 20 };
const ENTRY_WEIGHT: usize = 64;

#[derive(Default)]
pub(crate) struct Matcher {
    /// Each state's points without the forks, sorted, and whether the content may end there.
    states: Vec<(Arc<[u32]>, bool)>,
    numbers: HashMap<Arc<[u32]>, State>,
    /// By type.
    starts: Vec<Option<State>>,
    moves: HashMap<(State, Type), State>,
    /// What was added since the last time that states were forgotten.
    weight: usize,
}

impl Matcher {
    /// The state before an element's first child.
    #[inline]
    pub fn start(&mut self, dtd: &Dtd, element: Type) -> State {
        if let Some(&Some(state)) = self.starts.get(element as usize) {
            return state;
        }
        let state = self.reach(dtd, vec![dtd.get(element).entry]);
        self.starts.resize(dtd.types.len(), None);
        self.starts[element as usize] = Some(state);
        state
    }

    /// `None` if the child may not come here.
    #[inline]
    pub fn step(&mut self, dtd: &Dtd, state: State, child: Type) -> Option<State> {
        self.moves.get(&(state, child)).copied().or_else(|| self.first_step(dtd, state, child))
    }

    #[inline]
    pub fn may_end(&self, state: State) -> bool {
        self.states[state as usize].1
    }

    /// The types that may come next.
    pub fn expected(&self, dtd: &Dtd, state: State) -> Vec<Type> {
        let mut seen = HashSet::default();
        self.exits(dtd, state).map(|(child, _)| child).filter(|&child| seen.insert(child)).collect()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.weight > ROOM
    }

    /// Forgets every state but these, which it numbers anew.
    #[cold]
    pub fn keep_only<'a>(&mut self, kept: impl Iterator<Item = &'a mut State>) {
        let old = std::mem::take(self).states;
        for state in kept {
            let (points, may_end) = old[*state as usize].clone();
            *state = self.intern(points, may_end);
        }
        self.weight = 0;
    }

    #[cold]
    fn first_step(&mut self, dtd: &Dtd, state: State, child: Type) -> Option<State> {
        let exits = self.exits(dtd, state).filter(|&(wanted, _)| wanted == child);
        let points: Vec<_> = exits.map(|(_, next)| next).collect();
        if points.is_empty() {
            return None;
        }
        let next = self.reach(dtd, points);
        self.moves.insert((state, child), next);
        self.weight += ENTRY_WEIGHT;
        Some(next)
    }

    fn exits(&self, dtd: &Dtd, state: State) -> impl Iterator<Item = (Type, u32)> {
        let exit = |&point: &u32| match dtd.automaton.points[point as usize] {
            Point::Child(child, next) => Some((child, next)),
            _ => None,
        };
        self.states[state as usize].0.iter().filter_map(exit)
    }

    /// The state of all that these points lead to with no child taken.
    fn reach(&mut self, dtd: &Dtd, mut pending: Vec<u32>) -> State {
        let (mut seen, mut points, mut may_end) = (HashSet::default(), Vec::new(), false);
        while let Some(point) = pending.pop() {
            match dtd.automaton.points[point as usize] {
                _ if !seen.insert(point) => {}
                Point::Fork(one, other) => pending.extend([one, other]),
                found => {
                    may_end |= matches!(found, Point::End);
                    points.push(point);
                }
            }
        }
        points.sort_unstable();
        self.intern(points.into(), may_end)
    }

    fn intern(&mut self, points: Arc<[u32]>, may_end: bool) -> State {
        *self.numbers.entry(points).or_insert_with_key(|points| {
            self.weight += ENTRY_WEIGHT + size_of_val(&**points);
            self.states.push((points.clone(), may_end));
            self.states.len() as State - 1
        })
    }
}
