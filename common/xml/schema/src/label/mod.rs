//! SPIDERS-Dewey labels: which number each path gets, and which node a label stands for.

mod address;
mod numbering;

pub use address::{Address, BadLabel};
pub use numbering::numbering;
