//! The `kakera` command: the servers, and a client of the public gRPC API.

mod args;
mod commands;
mod embedded;
mod output;
mod remote;
mod report;
mod signals;
mod telemetry;
mod text;
mod workload;

use std::{process::ExitCode, thread};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Parsing and planning recurse on a query's nesting, on whichever thread runs them.
const STACK_BYTES: usize = 16 << 20;

fn main() -> ExitCode {
    let invocation = args::parse();
    // The main thread's stack is the system's choice, and may be too small for embedded work.
    let worker = thread::Builder::new().stack_size(STACK_BYTES).spawn(|| commands::run(invocation));
    match worker.map(thread::JoinHandle::join) {
        Ok(Ok(Ok(()))) => ExitCode::SUCCESS,
        Ok(Ok(Err(error))) => report::failure(&error),
        // The panic has already been printed.
        Ok(Err(_)) => ExitCode::FAILURE,
        Err(error) => report::failure(&error.into()),
    }
}
