//! Where fragments live: the nodes, their copies, and the moves that traffic calls for.

pub mod nodes;
pub mod repartition;
pub mod replicas;
pub mod traffic;
