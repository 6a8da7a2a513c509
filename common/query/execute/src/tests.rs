//! Queries over constructed trees.
