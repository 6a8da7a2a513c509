//! Times Kakera beside BaseX and pugixml, and checks that their answers agree.
//!
//! Reports go to standard output as Markdown, and progress to standard error. README.md in this
//! folder describes the scenarios and the method.

mod answer;
mod chart;
mod generate;
mod input;
mod options;
mod process;
mod queries;
mod report;
mod scenarios;
mod systems;
mod timing;

use std::{env, fs, process::ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::options::{Options, Scenario};

fn main() -> ExitCode {
    // Only `cargo bench` passes this flag. `cargo test --all-targets` also starts this program.
    if !env::args_os().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let options = Options::parse_from(env::args_os().filter(|argument| argument != "--bench"));
    match run(&options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    let scenario = match options.scenario {
        Scenario::Generate => return scenarios::generate(options),
        Scenario::Replay => return scenarios::cache::bare::serve(options),
        Scenario::Compare => scenarios::compare::run,
        Scenario::Xquery => scenarios::xquery::run,
        Scenario::Plans => scenarios::plans::run,
        Scenario::Scale => scenarios::scale::run,
        Scenario::Restart => scenarios::restart::run,
        Scenario::Large => scenarios::large::run,
        Scenario::Clients => scenarios::clients::run,
        Scenario::Shapes => scenarios::shapes::run,
        Scenario::Cache => scenarios::cache::run,
        Scenario::Updates => scenarios::updates::run,
        Scenario::Export => scenarios::export::run,
        Scenario::Cuts => scenarios::cuts::run,
    };
    let scratch = fs::create_dir_all(&options.scratch)
        .and_then(|()| tempfile::Builder::new().prefix("bench-").tempdir_in(&options.scratch))
        .with_context(|| format!("cannot make a folder in {:?}", options.scratch))?;
    let folder = scratch.path().canonicalize()?;
    process::clean_up_on_signal(folder.clone())?;
    scenario(options, &folder)
}
