//! the evaluator
