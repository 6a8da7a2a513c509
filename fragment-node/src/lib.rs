//! the fragment node
