//! The executor of queries.
