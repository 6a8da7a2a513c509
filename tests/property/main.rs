//! Random queries on random documents, under random cuts and tiny segments, must get the answers
//! of a plain evaluator that shares no code with the product.
//!
//! Each round has its own seed, counted up from `KAKERA_TEST_SEED`. `KAKERA_TEST_ROUNDS` sets how
//! many there are. A failure prints the settings that repeat it.

mod cache;
mod cluster;
mod evaluator;
mod forest;
mod functions;
mod generator;
mod items;
mod programs;
mod query;
mod round;
mod shrink;
mod source;
mod updates;

use round::{Round, Tally};

const ROUNDS: u64 = 40;

/// Fewer rounds than this say little about the generators.
const REPRESENTATIVE_ROUNDS: usize = 20;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn answers_agree_with_a_plain_evaluator() {
    let first = setting("KAKERA_TEST_SEED", 1);
    let mut tally = Tally::default();
    for seed in (0..setting("KAKERA_TEST_ROUNDS", ROUNDS)).map(|round| first.wrapping_add(round)) {
        // Shown only on failure, and then also if the product panics.
        println!("seed {seed}");
        let mut round = Round::new(seed);
        if let Err(failure) = round.run(&mut tally).await {
            let lines = round.history.iter().map(String::as_str);
            let failure = failure.to_string();
            let report: Vec<_> = lines.chain(failure.lines()).map(clipped).collect();
            panic!("KAKERA_TEST_SEED={seed} KAKERA_TEST_ROUNDS=1\n{}", report.join("\n"));
        }
    }
    println!("{tally:?}");
    if tally.rounds >= REPRESENTATIVE_ROUNDS {
        assert!(tally.non_empty * 3 > tally.selections * 2, "too many results are empty");
        assert!(tally.selections > tally.rounds * 20 && tally.scalars > tally.rounds * 10);
        assert!(tally.cut * 2 > tally.rounds, "too few collections are cut");
    }
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number"));
    std::env::var(name).map_or(default, parse)
}

fn clipped(line: &str) -> String {
    let shown = &line[..line.floor_char_boundary(6_000)];
    format!("{shown}{}", if shown.len() < line.len() { " ..." } else { "" })
}

fn pick<T: Copy>(random: &mut fastrand::Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}
