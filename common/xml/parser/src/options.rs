//! How a parser departs from reading one well-formed document.

/// The default is strict: one document, as its declaration describes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// A file may hold one document or root element after another (`--multi-doc`).
    pub multi_doc: bool,
    /// Common flaws are repaired and counted instead of refused (`--recover`).
    pub recover: bool,
    /// XInclude elements are replaced by the resources that they name (`--xinclude`).
    pub xinclude: bool,
    pub version: Version,
}

/// Whose rules for characters, line ends and namespace declarations apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Version {
    /// XML 1.1 if the declaration says so, and otherwise XML 1.0.
    #[default]
    Declared,
    Xml10,
    Xml11,
    /// For text that was stored from a document of either version. It may hold whatever one of
    /// them allows, and has only the line ends of XML 1.0.
    Stored,
}
