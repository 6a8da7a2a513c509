//! The scenarios, one to a module.

pub mod cache;
pub mod clients;
pub mod compare;
pub mod cuts;
pub mod export;
mod field;
pub mod large;
pub mod plans;
pub mod restart;
pub mod scale;
pub mod shapes;
pub mod updates;
pub mod xquery;

use std::{fs::File, io, time::Duration};

use anyhow::{Context, Result};

use crate::{options::Options, report};

/// Kakera has no time limit to be excused by: a query that passes this one fails the run.
const KAKERA_LIMIT: Duration = Duration::from_secs(120);

pub fn generate(options: &Options) -> Result<()> {
    let Options { set, scale, seed, .. } = *options;
    match &options.output {
        Some(path) => File::create(path)
            .and_then(|file| set.generate(scale, seed, file).map(drop))
            .with_context(|| format!("cannot write {path:?}")),
        None => Ok(report::ignore_closed_pipe(
            set.generate(scale, seed, io::stdout().lock()).map(drop),
        )?),
    }
}
