//! Syntax trees to the IR, and its rewrites.
