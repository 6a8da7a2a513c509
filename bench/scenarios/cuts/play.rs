//! Asks a workload's queries in their proportions, and adds up what they cost.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::KAKERA_LIMIT;
use crate::{
    systems::{Client, Session},
    timing::Samples,
};

/// Every frequency in the workloads is a whole number of these.
const CARD: f64 = 0.025;

pub struct Deck {
    pub queries: Vec<String>,
    /// Indexes of queries, each as often as its frequency says.
    cards: Vec<usize>,
}

/// What one layout has cost.
#[derive(Clone, Default)]
pub struct Tally {
    /// For each play of the deck, each query's mean time. With a small cache a query hits on some
    /// runs and misses on others, and a median of single runs would hide the misses.
    plays: Vec<Vec<Duration>>,
    asked: u64,
    read_bytes: u64,
    node_bytes: u64,
    node_calls: u64,
}

impl Deck {
    pub fn parse(workload: &str) -> Result<Deck> {
        let mut deck = Deck { queries: Vec::new(), cards: Vec::new() };
        for line in workload.lines().filter(|line| !line.starts_with('#')) {
            let (frequency, query) = line.split_once('\t').context("a workload line has no tab")?;
            let cards = (frequency.parse::<f64>()? / CARD).round() as usize;
            deck.cards.extend(std::iter::repeat_n(deck.queries.len(), cards));
            deck.queries.push(query.to_owned());
        }
        Ok(deck)
    }

    /// Plays it at least once.
    pub fn play_for(
        &self,
        budget: Duration,
        clients: &mut [Client],
        mut seed: u64,
        tallies: &mut [Tally],
    ) -> Result<()> {
        let start = Instant::now();
        loop {
            self.play(clients, seed, tallies)?;
            seed = seed.wrapping_add(1);
            if start.elapsed() >= budget {
                return Ok(());
            }
        }
    }

    /// Shuffles the cards, and gives each to every client.
    pub fn play(&self, clients: &mut [Client], seed: u64, tallies: &mut [Tally]) -> Result<()> {
        let (mut cards, mut order) = (self.cards.clone(), Vec::from_iter(0..clients.len()));
        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut cards);
        let mut means = vec![vec![Duration::ZERO; self.queries.len()]; clients.len()];
        for query in cards {
            let copies = self.cards.iter().filter(|&&card| card == query).count() as u32;
            random.shuffle(&mut order);
            for &index in &order {
                let (client, tally) = (&mut clients[index], &mut tallies[index]);
                means[index][query] += client.time(&self.queries[query], KAKERA_LIMIT)? / copies;
                tally.asked += 1;
                tally.read_bytes += client.stats.read_bytes;
                tally.node_bytes += client.stats.node_bytes;
                tally.node_calls += u64::from(client.stats.node_calls);
            }
        }
        tallies.iter_mut().zip(means).for_each(|(tally, means)| tally.plays.push(means));
        Ok(())
    }
}

impl Tally {
    /// The median over the plays.
    pub fn milliseconds(&self, query: usize) -> f64 {
        let samples = Samples::new(self.plays.iter().map(|means| means[query]).collect());
        samples.map_or(0.0, |samples| samples.median().as_secs_f64() * 1e3)
    }

    pub fn mean_milliseconds(&self, deck: &Deck) -> f64 {
        let total: f64 = deck.cards.iter().map(|&query| self.milliseconds(query)).sum();
        total / deck.cards.len() as f64
    }

    /// This and the next two are means over the queries.
    pub fn read_bytes(&self) -> f64 {
        self.read_bytes as f64 / self.asked as f64
    }

    pub fn node_bytes(&self) -> f64 {
        self.node_bytes as f64 / self.asked as f64
    }

    pub fn node_calls(&self) -> f64 {
        self.node_calls as f64 / self.asked as f64
    }
}
