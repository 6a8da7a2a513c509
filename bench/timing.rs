//! Repeats work for a budget of time, and summarises the times.

use std::time::{Duration, Instant};

/// Work that takes longer than this is timed once: it warms itself up, and noise hardly moves it.
pub const SLOW: Duration = Duration::from_secs(2);

/// Times, sorted. Never empty.
pub struct Samples(Vec<Duration>);

impl Samples {
    pub fn new(mut times: Vec<Duration>) -> Option<Samples> {
        times.sort_unstable();
        (!times.is_empty()).then_some(Samples(times))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn median(&self) -> Duration {
        (self.0[(self.count() - 1) / 2] + self.0[self.count() / 2]) / 2
    }

    /// The nearest-rank percentile.
    pub fn percentile(&self, percent: usize) -> Duration {
        self.0[(self.count() * percent).div_ceil(100).clamp(1, self.count()) - 1]
    }
}

/// Calls `run`, which times itself, until the budget is spent: at least three times, unless the
/// first is slow.
pub fn measure<E>(
    budget: Duration,
    mut run: impl FnMut() -> Result<Duration, E>,
) -> Result<Samples, E> {
    let start = Instant::now();
    let mut times = vec![run()?];
    while start.elapsed() < budget || (times.len() < 3 && times[0] < SLOW) {
        times.push(run()?);
    }
    times.sort_unstable();
    Ok(Samples(times))
}

/// Calls `run` until the budget is spent, and at least once.
pub fn warm_up<T, E>(budget: Duration, mut run: impl FnMut() -> Result<T, E>) -> Result<(), E> {
    let start = Instant::now();
    loop {
        run()?;
        if start.elapsed() >= budget {
            return Ok(());
        }
    }
}

pub fn ratio(numerator: Duration, denominator: Duration) -> f64 {
    numerator.as_secs_f64() / denominator.as_secs_f64()
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}
