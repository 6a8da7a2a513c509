//! Content models as Thompson's automata, whose size is linear in the models'. They need not be
//! deterministic.

use std::ops::Range;

use foldhash::HashMap;
use kakera_xml::Particle;

use super::Type;

/// All the models of one DTD.
#[derive(Default)]
pub(super) struct Automaton {
    pub points: Vec<Point>,
}

#[derive(Clone, Copy)]
pub(super) enum Point {
    /// Takes one child of the type, and goes on.
    Child(Type, u32),
    /// Goes both ways, taking nothing.
    Fork(u32, u32),
    /// The content may end.
    End,
}

/// A part of a model. Its exit is an [`Point::End`] until the part is joined to another.
#[derive(Clone, Copy)]
struct Piece {
    entry: u32,
    exit: u32,
}

impl Automaton {
    /// Adds a model, and gives its first point. `names` are the types of its names.
    pub fn add(&mut self, particles: &[Particle], names: &[Type]) -> u32 {
        let (mut pieces, mut names) = (Vec::<Piece>::new(), names.iter().copied());
        for particle in particles {
            let operands = pieces.split_off(pieces.len() - operands(particle));
            let exit = self.push(Point::End);
            let entry = match particle {
                Particle::Name(_) => self.push(Point::Child(names.next().unwrap_or(0), exit)),
                Particle::Sequence(_) => {
                    operands.iter().rev().fold(exit, |next, &piece| self.lead(piece, next, next))
                }
                Particle::Choice(_) => {
                    let first = self.lead(operands[0], exit, exit);
                    operands[1..].iter().fold(first, |earlier, &piece| {
                        let entry = self.lead(piece, exit, exit);
                        self.push(Point::Fork(earlier, entry))
                    })
                }
                Particle::OneOrMore => self.lead(operands[0], operands[0].entry, exit),
                Particle::Optional | Particle::ZeroOrMore => {
                    let again =
                        if *particle == Particle::Optional { exit } else { operands[0].entry };
                    let entry = self.lead(operands[0], again, exit);
                    self.push(Point::Fork(entry, exit))
                }
            };
            pieces.push(Piece { entry, exit });
        }
        pieces.pop().map_or_else(|| self.push(Point::End), |piece| piece.entry)
    }

    fn push(&mut self, point: Point) -> u32 {
        self.points.push(point);
        self.points.len() as u32 - 1
    }

    /// Makes the piece go on at two points, which may be the same, and gives its entry.
    fn lead(&mut self, piece: Piece, one: u32, other: u32) -> u32 {
        self.points[piece.exit as usize] = Point::Fork(one, other);
        piece.entry
    }
}

fn operands(particle: &Particle) -> usize {
    match *particle {
        Particle::Name(_) => 0,
        Particle::Sequence(count) | Particle::Choice(count) => count,
        Particle::Optional | Particle::ZeroOrMore | Particle::OneOrMore => 1,
    }
}

/// Each type that a model names, in order, and whether it is named twice or inside a loop.
pub(super) fn children(particles: &[Particle], names: &[Type]) -> Vec<(Type, bool)> {
    // The first name of each piece, and the names of the outermost loops.
    let (mut starts, mut loops, mut seen) = (Vec::new(), Vec::<Range<usize>>::new(), 0);
    for particle in particles {
        let start = starts.drain(starts.len() - operands(particle)..).next().unwrap_or(seen);
        starts.push(start);
        match particle {
            Particle::Name(_) => seen += 1,
            Particle::ZeroOrMore | Particle::OneOrMore => {
                loops.truncate(loops.partition_point(|inner| inner.start < start));
                loops.push(start..seen);
            }
            _ => {}
        }
    }
    let mut looped = vec![false; names.len()];
    loops.into_iter().for_each(|range| looped[range].fill(true));

    let (mut children, mut places) = (Vec::new(), HashMap::default());
    for (&name, looped) in names.iter().zip(looped) {
        match *places.entry(name).or_insert(children.len()) {
            place if place == children.len() => children.push((name, looped)),
            place => children[place].1 = true,
        }
    }
    children
}
