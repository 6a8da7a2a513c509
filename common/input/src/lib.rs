//! files, folders and archives to document streams
