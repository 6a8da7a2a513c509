//! Moves to another fragment map.
