//! Changes to stored segments.
