//! A backtracking matcher, for the patterns that no automaton of a fair size can run: those with
//! back-references, and those that repeat something large many times. It gives up after a number of
//! steps.

use std::{cmp::Ordering, ops::Range};

use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

use crate::{PatternError, dialect::Capture};

/// For one call, whatever its text.
pub const MOST_STEPS: usize = 10_000_000;
/// So that a long text can still be searched from each of its characters.
const STEPS_PER_BYTE: usize = 500;
/// A search cannot be cancelled, so a longer text earns no more.
const MOST_BYTES: usize = 2 << 20;
const MOST_FRAMES: usize = 1 << 20;
const UNSET: usize = usize::MAX;

/// Its registers are the start and end of each group, and then two for each loop: how many rounds
/// have begun, and where the last one began.
#[derive(Debug, Clone)]
pub struct Program {
    instructions: Vec<Instruction>,
    registers: usize,
    ignores_case: bool,
}

#[derive(Debug, Clone)]
enum Instruction {
    Literal(Box<[u8]>),
    /// Characters of one class, which need only one frame however many they are.
    Run(Box<[(char, char)]>, Count),
    Look(Look),
    /// Puts the position in a register.
    Save(usize),
    Reference(usize),
    /// Goes on, and if that fails goes there.
    Fork(usize),
    Jump(usize),
    StartLoop(usize),
    /// Chooses between the next instruction, which is a `Round`, and `exit`.
    Loop {
        register: usize,
        count: Count,
        exit: usize,
    },
    Round(usize),
}

#[derive(Debug, Clone, Copy)]
struct Count {
    least: usize,
    most: usize,
    is_greedy: bool,
}

/// What to try, or to undo, after a failure.
enum Frame {
    Resume {
        next: usize,
        at: usize,
    },
    Restore {
        register: usize,
        value: usize,
    },
    /// A run that ends at `at` may still give back or take this many characters.
    Run {
        own: usize,
        at: usize,
        spare: usize,
    },
}

impl Program {
    /// `captures` says what each of the expression's groups stands for.
    pub fn new(hir: &Hir, captures: &[Capture], ignores_case: bool) -> Self {
        let registers = 2 * (captures.len() + 1);
        let mut program = Self { instructions: Vec::new(), registers, ignores_case };
        program.compile(hir, captures);
        program
    }

    fn push(&mut self, instruction: Instruction) -> usize {
        self.instructions.push(instruction);
        self.instructions.len() - 1
    }

    /// The parser has limited the depth.
    fn compile(&mut self, hir: &Hir, captures: &[Capture]) {
        match hir.kind() {
            HirKind::Empty => {}
            HirKind::Literal(bytes) => _ = self.push(Instruction::Literal(bytes.0.clone())),
            HirKind::Class(class) => self.run(class, Count { least: 1, most: 1, is_greedy: true }),
            HirKind::Look(look) => _ = self.push(Instruction::Look(*look)),
            HirKind::Repetition(repetition) => self.repeat(repetition, captures),
            HirKind::Capture(capture) => match captures[capture.index as usize - 1] {
                Capture::Reference(group) => _ = self.push(Instruction::Reference(group)),
                Capture::Group(group) => {
                    self.push(Instruction::Save(2 * group));
                    self.compile(&capture.sub, captures);
                    self.push(Instruction::Save(2 * group + 1));
                }
            },
            HirKind::Concat(parts) => parts.iter().for_each(|part| self.compile(part, captures)),
            HirKind::Alternation(branches) => self.alternate(branches, captures),
        }
    }

    fn run(&mut self, class: &Class, count: Count) {
        let ranges = match class {
            Class::Unicode(class) => {
                class.iter().map(|range| (range.start(), range.end())).collect()
            }
            // The parser gives these only for ASCII.
            Class::Bytes(class) => {
                class.iter().map(|range| (range.start().into(), range.end().into())).collect()
            }
        };
        self.push(Instruction::Run(ranges, count));
    }

    fn repeat(&mut self, repetition: &Repetition, captures: &[Capture]) {
        let most = repetition.max.map_or(usize::MAX, |most| most as usize);
        let count = Count { least: repetition.min as usize, most, is_greedy: repetition.greedy };
        if let HirKind::Class(class) = repetition.sub.kind() {
            return self.run(class, count);
        }
        let register = self.registers;
        self.registers += 2;
        self.push(Instruction::StartLoop(register));
        let head = self.push(Instruction::Jump(UNSET));
        self.push(Instruction::Round(register));
        self.compile(&repetition.sub, captures);
        let exit = self.push(Instruction::Jump(head)) + 1;
        self.instructions[head] = Instruction::Loop { register, count, exit };
    }

    fn alternate(&mut self, branches: &[Hir], captures: &[Capture]) {
        let Some((last, others)) = branches.split_last() else { return };
        let mut jumps = Vec::new();
        for branch in others {
            let fork = self.push(Instruction::Fork(UNSET));
            self.compile(branch, captures);
            jumps.push(self.push(Instruction::Jump(UNSET)));
            self.instructions[fork] = Instruction::Fork(self.instructions.len());
        }
        self.compile(last, captures);
        for jump in jumps {
            self.instructions[jump] = Instruction::Jump(self.instructions.len());
        }
    }

    pub fn search<'a>(&'a self, text: &'a str) -> Search<'a> {
        let steps = MOST_STEPS + text.len().min(MOST_BYTES) * STEPS_PER_BYTE;
        Search { program: self, text, registers: Vec::new(), frames: Vec::new(), steps }
    }
}

/// The state of matching one text.
pub struct Search<'a> {
    program: &'a Program,
    text: &'a str,
    registers: Vec<usize>,
    frames: Vec<Frame>,
    /// How many are left.
    steps: usize,
}

/// The next instruction and the position in the text, or `None` after a failure.
type Next = Option<(usize, usize)>;

impl Search<'_> {
    /// Finds the first match that starts at `from` or later.
    pub fn find(&mut self, from: usize) -> Result<Option<Range<usize>>, PatternError> {
        self.frames.clear();
        self.registers.clear();
        self.registers.resize(self.program.registers, UNSET);
        let is_anchored =
            matches!(self.program.instructions[..], [Instruction::Look(Look::Start), ..]);
        let last = if is_anchored { 0 } else { self.text.len() };
        for start in (from..=last).filter(|&start| self.text.is_char_boundary(start)) {
            if let Some(end) = self.attempt(start)? {
                self.registers[..2].copy_from_slice(&[start, end]);
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    /// A group of the last match.
    pub fn group(&self, group: usize) -> Option<Range<usize>> {
        let &[start, end] = self.registers.get(2 * group..2 * group + 2)? else { return None };
        (end != UNSET).then_some(start..end)
    }

    /// The end of the match that starts here.
    fn attempt(&mut self, start: usize) -> Result<Option<usize>, PatternError> {
        let mut next = Some((0, start));
        loop {
            if self.steps == 0 || self.frames.len() > MOST_FRAMES {
                return Err(PatternError::Steps);
            }
            self.steps -= 1;
            next = match next {
                Some((own, at)) if own == self.program.instructions.len() => return Ok(Some(at)),
                Some((own, at)) => self.step(own, at),
                None => match self.frames.pop() {
                    Some(frame) => self.go_back(frame),
                    None => return Ok(None),
                },
            };
        }
    }

    fn step(&mut self, own: usize, mut at: usize) -> Next {
        match self.program.instructions[own] {
            Instruction::Literal(ref bytes) => {
                self.spend(bytes.len() / 16);
                at += self.text.as_bytes()[at..].starts_with(bytes).then_some(bytes.len())?;
            }
            Instruction::Run(ref class, count) => at = self.run(own, class, count, at)?,
            Instruction::Look(look) => self.sees(look, at).then_some(())?,
            Instruction::Save(register) => self.set(register, at),
            Instruction::Reference(group) => at += self.repeats(group, at)?,
            Instruction::Fork(next) => self.frames.push(Frame::Resume { next, at }),
            Instruction::Jump(next) => return Some((next, at)),
            Instruction::StartLoop(register) => self.set(register, 0),
            Instruction::Loop { register, count, exit } => {
                let rounds = self.registers[register];
                // After a round that took nothing, any others would do the same.
                if rounds == count.most || rounds > 0 && self.registers[register + 1] == at {
                    return Some((exit, at));
                } else if rounds >= count.least {
                    let (first, next) =
                        if count.is_greedy { (own + 1, exit) } else { (exit, own + 1) };
                    self.frames.push(Frame::Resume { next, at });
                    return Some((first, at));
                }
            }
            Instruction::Round(register) => {
                self.set(register, self.registers[register] + 1);
                self.set(register + 1, at);
            }
        }
        Some((own + 1, at))
    }

    fn go_back(&mut self, frame: Frame) -> Next {
        match frame {
            Frame::Resume { next, at } => Some((next, at)),
            Frame::Restore { register, value } => {
                self.registers[register] = value;
                None
            }
            Frame::Run { own, at, spare } => {
                let Instruction::Run(class, count) = &self.program.instructions[own] else {
                    return None;
                };
                let at = if count.is_greedy {
                    self.text.floor_char_boundary(at - 1)
                } else {
                    self.take(class, at)?
                };
                self.frames.extend((spare > 1).then(|| Frame::Run { own, at, spare: spare - 1 }));
                Some((own + 1, at))
            }
        }
    }

    fn spend(&mut self, steps: usize) {
        self.steps = self.steps.saturating_sub(steps);
    }

    fn set(&mut self, register: usize, value: usize) {
        let value = std::mem::replace(&mut self.registers[register], value);
        self.frames.push(Frame::Restore { register, value });
    }

    /// The end of the next character, if it is in the class.
    fn take(&self, class: &[(char, char)], at: usize) -> Option<usize> {
        let letter = self.text[at..].chars().next()?;
        let side = |&(first, last): &(char, char)| {
            if last < letter { Ordering::Less } else { first.max(letter).cmp(&letter) }
        };
        class.binary_search_by(side).ok().map(|_| at + letter.len_utf8())
    }

    fn run(
        &mut self,
        own: usize,
        class: &[(char, char)],
        count: Count,
        mut at: usize,
    ) -> Option<usize> {
        let wanted = if count.is_greedy { count.most } else { count.least };
        let mut taken = 0;
        while taken < wanted
            && let Some(end) = self.take(class, at)
        {
            at = end;
            taken += 1;
        }
        self.spend(taken);
        let beyond_least = taken.checked_sub(count.least)?;
        let spare = if count.is_greedy { beyond_least } else { count.most - taken };
        self.frames.extend((spare > 0).then_some(Frame::Run { own, at, spare }));
        Some(at)
    }

    /// A final line feed starts no new line.
    fn sees(&self, look: Look, at: usize) -> bool {
        let (before, after) = self.text.split_at(at);
        match look {
            Look::Start => before.is_empty(),
            Look::End => after.is_empty(),
            Look::StartLF => before.is_empty() || before.ends_with('\n') && !after.is_empty(),
            Look::EndLF => after.starts_with('\n') || after.is_empty() && !before.ends_with('\n'),
            // The dialect's `\b|\B` does for the automaton what `StartLF` does here.
            other => other == Look::WordUnicode,
        }
    }

    /// The length of what repeats a group here. A group that took no part is empty.
    fn repeats(&mut self, group: usize, at: usize) -> Option<usize> {
        let wanted = self.group(group).and_then(|range| self.text.get(range)).unwrap_or_default();
        let mut rest = self.text[at..].chars();
        for letter in wanted.chars() {
            self.spend(1);
            let own = rest.next()?;
            let is_variant = || {
                own.to_lowercase().eq(letter.to_lowercase())
                    || own.to_uppercase().eq(letter.to_uppercase())
            };
            (own == letter || self.program.ignores_case && is_variant()).then_some(())?;
        }
        Some(self.text.len() - at - rest.as_str().len())
    }
}
