//! The values of queries.
