//! Decides how much of a move's work is done in the writer's turn.

use std::mem;

/// Writers wait for this many segments at a time, unless they outrun the move.
const FIRST_SLICE: usize = 4;

pub(super) struct Pace {
    /// The segments that were left at the start of the last round.
    backlog: usize,
    slice: usize,
}

impl Default for Pace {
    fn default() -> Self {
        Self { backlog: usize::MAX, slice: FIRST_SLICE }
    }
}

impl Pace {
    /// `None` while the backlog shrinks well with writers running free. If it does not, they take
    /// turns with slices of it. Every round shrinks the backlog or doubles the slice, so a move ends.
    pub fn next(&mut self, backlog: usize) -> Option<usize> {
        let before = mem::replace(&mut self.backlog, backlog);
        if backlog >= before {
            self.slice *= 2;
        }
        (backlog <= self.slice || backlog > before / 2).then_some(self.slice)
    }
}

#[test]
fn a_move_ends_under_any_writers_and_holds_them_briefly() {
    const SEGMENTS: usize = 1000;
    // The segments that writers change while one is moved, and that those in the queue change.
    for (rate, queued, longest) in [(0.0, 0, 4), (0.3, 1, 4), (9.0, 2, 8), (9.0, 20, 32)] {
        let (mut pace, mut backlog, mut rounds) = (Pace::default(), SEGMENTS, 0);
        loop {
            rounds += 1;
            backlog = SEGMENTS.min(match pace.next(backlog) {
                None => (backlog as f64 * rate) as usize + queued,
                Some(slice) if backlog <= slice => break,
                Some(slice) => backlog - slice + queued,
            });
        }
        assert!(pace.slice <= longest && rounds < SEGMENTS / 4, "{} {rounds}", pace.slice);
    }
}
