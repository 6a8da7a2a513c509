//! End-to-end tests, through the `kakera` binary and gRPC. Servers take free loopback ports.

#![cfg(unix)]
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod cache;
mod cluster;
mod commands;
mod disk_faults;
mod dumps;
mod etcd;
mod export;
mod format;
mod grpc;
mod input;
mod large;
mod limits;
mod overload;
mod queries;
mod readiness;
mod repartition;
mod replicas;
mod schemas;
mod scripts;
mod security;
mod selection;
mod slips;
mod stored;
mod support;
mod sync;
mod telemetry;
mod updates;
mod upkeep;
#[cfg(target_os = "linux")]
mod vanished;
mod xquery;
mod xquery_files;
