//! the stored form of documents
