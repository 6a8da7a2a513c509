//! What the generators share: buffered output, and random choices.

use std::{
    fmt::Display,
    io::{BufWriter, Result, Write},
    ops::RangeBounds,
};

use fastrand::Rng;

use super::vocabulary;

/// Writes XML. Nothing is escaped here: the generators write only what needs no escape.
pub struct Pen<'a> {
    pub out: BufWriter<&'a mut dyn Write>,
    random: Rng,
}

impl<'a> Pen<'a> {
    pub fn new(out: &'a mut dyn Write, seed: u64) -> Pen<'a> {
        Pen { out: BufWriter::with_capacity(1 << 16, out), random: Rng::with_seed(seed) }
    }

    /// Writes an element around `content`. `tag` is its name, then any attributes.
    pub fn element(
        &mut self,
        tag: &str,
        content: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        writeln!(self.out, "<{tag}>")?;
        content(self)?;
        writeln!(self.out, "</{}>", tag.split(' ').next().unwrap_or(tag))
    }

    /// Writes an element that holds only text.
    pub fn leaf<T: Display>(
        &mut self,
        name: &str,
        text: impl FnOnce(&mut Self) -> T,
    ) -> Result<()> {
        let text = text(self);
        writeln!(self.out, "<{name}>{text}</{name}>")
    }

    /// Does `write` with the given probability.
    pub fn maybe(
        &mut self,
        chance: f64,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.chance(chance) { write(self) } else { Ok(()) }
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.f64() < probability
    }

    pub fn number(&mut self, range: impl RangeBounds<u64>) -> u64 {
        self.random.u64(range)
    }

    /// A count from 0 with about this mean, small ones being likeliest.
    pub fn count(&mut self, mean: f64) -> u64 {
        (-(1.0 - self.random.f64()).ln() * (mean + 0.5)) as u64
    }

    /// A rank below `count`, with a Zipf distribution.
    pub fn rank(&mut self, count: u64) -> u64 {
        (((count + 1) as f64).powf(self.random.f64()) as u64).clamp(1, count) - 1
    }

    pub fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.number(..choices.len() as u64) as usize]
    }

    pub fn word(&mut self) -> &'static str {
        vocabulary::draw(&mut self.random)
    }

    pub fn words(&mut self, count: impl RangeBounds<u64>) -> String {
        (0..self.number(count)).map(|_| self.word()).collect::<Vec<_>>().join(" ")
    }

    /// One of `count` names, with a Zipf distribution.
    pub fn name(&mut self, count: u64) -> String {
        vocabulary::name(self.rank(count))
    }

    /// YYYY-MM-DD.
    pub fn date(&mut self) -> String {
        let (year, month) = (self.number(2015..2025), self.number(1..=12));
        format!("{year}-{month:02}-{:02}", self.number(1..=28))
    }

    /// HH:MM:SS.
    pub fn time(&mut self) -> String {
        format!("{:02}:{:02}:{:02}", self.number(..24), self.number(..60), self.number(..60))
    }
}
