//! Made-up words with a Zipf distribution.
//!
//! The words and their ranks do not depend on the seed, so that queries can name them.

use std::{collections::HashSet, sync::LazyLock};

use fastrand::Rng;

const WORDS: usize = 17_000;

/// Mandelbrot's shift flattens the head, as in a text whose commonest words were dropped.
const SHIFT: f64 = 60.0;

const ONSETS: [&str; 24] = [
    "b", "br", "c", "ch", "d", "f", "g", "gl", "h", "j", "k", "l", "m", "n", "p", "qu", "r", "s",
    "sh", "st", "t", "tr", "v", "w",
];
const VOWELS: [&str; 10] = ["a", "e", "i", "o", "u", "a", "e", "o", "ai", "ou"];
const CODAS: [&str; 12] = ["", "", "", "", "", "", "n", "r", "l", "s", "m", "x"];

static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(Vocabulary::new);

struct Vocabulary {
    /// Commonest first.
    words: Vec<String>,
    /// Each rank, as many times as its probability says.
    ranks: Vec<u16>,
}

impl Vocabulary {
    fn new() -> Vocabulary {
        let mut random = Rng::with_seed(0);
        let (mut words, mut seen) = (Vec::new(), HashSet::new());
        while words.len() < WORDS {
            let mut word = String::new();
            for _ in 0..[1, 2, 2, 2, 3][random.usize(..5)] {
                for parts in [&ONSETS[..], &VOWELS, &CODAS] {
                    word += parts[random.u64(..parts.len() as u64) as usize];
                }
            }
            if seen.insert(word.clone()) {
                words.push(word);
            }
        }
        let copies = |rank: u16| (200_000.0 / (f64::from(rank) + SHIFT)) as usize;
        let ranks = (0..WORDS as u16).flat_map(|rank| std::iter::repeat_n(rank, copies(rank)));
        Vocabulary { words, ranks: ranks.collect() }
    }
}

/// A word drawn by its frequency.
pub fn draw(random: &mut Rng) -> &'static str {
    let Vocabulary { words, ranks } = &*VOCABULARY;
    &words[usize::from(ranks[random.u64(..ranks.len() as u64) as usize])]
}

/// The word of a rank, capitalised. Ranks wrap around.
pub fn name(rank: u64) -> String {
    let mut name = VOCABULARY.words[(rank % WORDS as u64) as usize].clone();
    name[..1].make_ascii_uppercase();
    name
}
