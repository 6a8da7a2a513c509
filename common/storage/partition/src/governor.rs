//! When a collection in automatic mode moves.
//!
//! Three things keep it from flapping. A move needs a large gain, so moving back needs a large
//! change in the traffic. The gain must last. And each move that soon follows another lengthens
//! the rest before the next.

use crate::Proposal;

/// The most that the new map may cost, as a share of the old one's cost.
const CLEAR_GAIN: f64 = 0.8;
/// Fewer queries than this say too little about the traffic.
const LEAST_QUERIES: f64 = 100.0;
/// The time that a move takes, in nanoseconds for each byte that it rewrites.
const MOVED_BYTE: f64 = 25.0;
/// Looks in a row that must find the gain.
const LOOKS: u32 = 3;

const DAY: u64 = 86_400;
const FIRST_REST: u64 = 600;
const LONGEST_REST: u64 = 7 * DAY;

/// Times are in seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Governor {
    /// When the last move began, and for how long after that there is to be no other.
    pub moved_at: u64,
    pub rest: u64,
    /// The looks in a row that have found a clear gain.
    pub streak: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Stay,
    /// Look again soon.
    Watch,
    Move,
}

impl Governor {
    /// A clock that was set back ends the rest.
    pub fn is_resting(&self, now: u64) -> bool {
        now.checked_sub(self.moved_at).is_some_and(|since| since < self.rest)
    }

    /// `queries` is the number on record. What they would have saved must pay for the move.
    pub fn look(&mut self, now: u64, proposal: &Proposal, queries: f64) -> Verdict {
        let Proposal { cost_before, cost_after, touched_bytes, .. } = *proposal;
        let is_clear = queries >= LEAST_QUERIES
            && cost_after < cost_before * CLEAR_GAIN
            && (cost_before - cost_after) * queries >= touched_bytes as f64 * MOVED_BYTE;
        self.streak = if is_clear && !self.is_resting(now) { self.streak + 1 } else { 0 };
        match self.streak {
            0 => Verdict::Stay,
            1..LOOKS => Verdict::Watch,
            _ => {
                let is_soon = now.saturating_sub(self.moved_at) < self.rest.saturating_add(DAY);
                let rest = if is_soon { self.rest.saturating_mul(4) } else { 0 };
                *self =
                    Self { moved_at: now, rest: rest.clamp(FIRST_REST, LONGEST_REST), streak: 0 };
                Verdict::Move
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn costing(cost_after: f64) -> Proposal {
        Proposal { cost_before: 1e7, cost_after, touched_bytes: 100 << 20, ..Proposal::default() }
    }

    #[test]
    fn a_move_needs_a_clear_gain_that_lasts_and_pays() {
        let verdicts = |looks: &[(f64, f64)]| {
            let mut governor = Governor::default();
            let look = |&(cost, queries): &(f64, f64)| governor.look(DAY, &costing(cost), queries);
            looks.iter().map(look).collect::<Vec<_>>()
        };
        use Verdict::*;
        let clear = (5e6, 1e4);
        assert_eq!(verdicts(&[clear; 4]), [Watch, Watch, Move, Stay]);
        assert_eq!(verdicts(&[clear, clear, (9e6, 1e9), clear]), [Watch, Watch, Stay, Watch]);
        assert_eq!(verdicts(&[(5e6, 200.0); 3]), [Stay; 3]);
    }

    #[test]
    fn traffic_that_swings_back_and_forth_is_followed_ever_less() {
        for period in [60, 3600, DAY / 2] {
            let (mut governor, mut cut_for, mut moves) = (Governor::default(), 0, Vec::new());
            for now in (0..60 * DAY).step_by(15) {
                let phase = now / period % 2;
                let proposal = costing(if phase == cut_for { 1e7 } else { 1e6 });
                if governor.look(now, &proposal, 1e6) == Verdict::Move {
                    cut_for = phase;
                    moves.push(now);
                }
            }
            assert!(moves.len() < 16, "{moves:?}");
            assert!(moves[7..].windows(2).all(|pair| pair[1] - pair[0] >= LONGEST_REST));
        }
    }

    #[test]
    fn a_quiet_day_shortens_the_rest_again() {
        let mut governor = Governor { moved_at: 0, rest: LONGEST_REST, streak: LOOKS };
        assert_eq!(governor.look(LONGEST_REST + DAY, &costing(1e6), 1e6), Verdict::Move);
        assert_eq!(governor.rest, FIRST_REST);
    }
}
