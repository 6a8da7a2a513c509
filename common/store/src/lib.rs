//! durable byte strings in sled
