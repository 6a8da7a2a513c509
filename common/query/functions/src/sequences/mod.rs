//! Functions on sequences, maps and arrays as a whole.

pub mod arrays;
pub mod compare;
pub mod higher_order;
pub mod maps;
pub mod parts;
pub mod sort;
