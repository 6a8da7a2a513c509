//! Changes inside documents.
