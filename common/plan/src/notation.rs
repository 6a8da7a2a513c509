//! How the place of a node is written.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Notation {
    /// A location path, whose names take these (prefix, URI) pairs.
    Path(Vec<(String, String)>),
}

impl Default for Notation {
    fn default() -> Self {
        Self::Path(Vec::new())
    }
}
