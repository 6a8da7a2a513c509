//! the coordinator
