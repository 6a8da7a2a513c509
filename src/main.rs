//! The `kakera` command: the servers, and a client of the public gRPC API.

mod args;
mod commands;
mod embedded;
mod listener;
mod members;
mod named_files;
mod output;
mod remote;
mod report;
mod signals;
mod telemetry;
mod text;
mod transcode;
mod workload;

use std::{process::ExitCode, thread};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Parsing and planning recurse on a query's nesting, on whichever thread runs them.
const STACK_BYTES: usize = 16 << 20;

fn main() -> ExitCode {
    use_huge_pages(false);
    let invocation = args::parse();
    use_huge_pages(matches!(
        invocation.command,
        args::Command::Node { .. } | args::Command::Serve { .. }
    ));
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

/// Huge pages speed up scattered reads of cached text. They also cost a process 65 MB and 30 ms
/// of start-up, so only the servers that cache pages get them.
fn use_huge_pages(wanted: bool) {
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_thp_disable(!wanted);
    #[cfg(not(target_os = "linux"))]
    let _ = wanted;
}
