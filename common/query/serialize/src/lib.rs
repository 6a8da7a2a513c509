//! Query results as XML, HTML, JSON or text.
