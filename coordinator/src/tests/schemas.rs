//! Schemas and labels.
