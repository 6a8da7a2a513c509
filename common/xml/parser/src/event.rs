//! What a well-formed document is reported as.

/// Receives one document's nodes in document order, with references expanded and line ends and
/// attribute values normalised. White space outside the root element is not reported.
pub trait Sink {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal>;
    /// Follows `start_element` or another `attribute`. Namespace declarations are not attributes.
    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal>;
    fn end_element(&mut self) -> Result<(), Refusal>;
    /// Character data, never empty. Calls in a row belong to one text node.
    fn text(&mut self, text: &str) -> Result<(), Refusal>;
    fn comment(&mut self, text: &str) -> Result<(), Refusal>;
    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal>;

    /// Comes first, if the document has an XML declaration.
    fn declaration(&mut self, _declaration: &XmlDeclaration<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    /// The whole document type declaration as it was written, but for its line ends.
    fn doctype(&mut self, _text: &str) -> Result<(), Refusal> {
        Ok(())
    }
}

/// What an XML declaration says, besides the encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct XmlDeclaration<'a> {
    pub version: &'a str,
    pub standalone: Option<bool>,
}

/// Why a sink stopped the parse. The parser adds the place.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal(pub String);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Name<'a> {
    /// Empty when there is none.
    pub prefix: &'a str,
    pub local: &'a str,
    /// Empty for no namespace.
    pub uri: &'a str,
}

#[derive(Debug, Clone, Copy)]
pub struct StartTag<'a> {
    pub name: Name<'a>,
    /// The namespaces that this element declares, DTD defaults included.
    pub declarations: &'a [Declaration],
}

/// An `xmlns` attribute. An empty prefix is the default namespace, and an empty URI unbinds it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Declaration {
    pub prefix: String,
    pub uri: String,
}

#[derive(Debug, Clone, Copy)]
pub struct Attribute<'a> {
    pub name: Name<'a>,
    pub value: &'a str,
    /// The DTD gives it the type ID, or it is `xml:id`.
    pub is_id: bool,
}
