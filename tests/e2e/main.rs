//! End-to-end tests, through the `kakera` binary and gRPC. Servers take free loopback ports.

#![cfg(unix)]
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod cache;
mod cluster;
mod commands;
mod format;
mod grpc;
mod input;
mod large;
mod limits;
mod overload;
mod queries;
mod repartition;
mod replicas;
mod schemas;
mod scripts;
mod security;
mod stored;
mod support;
mod telemetry;
mod updates;
mod upkeep;
mod xquery;
mod xquery_files;
