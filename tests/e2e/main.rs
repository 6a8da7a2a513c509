//! End-to-end tests, through the `kakera` binary and gRPC. Servers take free loopback ports.

#![cfg(all(test, unix))]

mod cluster;
mod commands;
mod grpc;
mod input;
mod limits;
mod queries;
mod support;
