//! Serialization parameters, and the three ways to give them: by name, as an element, and as a map.

use kakera_model::{
    Atomic, AtomicType, Binding, Error, Item, Map, Node, NodeKind, QName, Result, Sequence,
    SequenceType, is_ncname, is_space, namespace::OUTPUT, promote, quoted, split_qname,
};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    #[default]
    Xml,
    Html,
    Xhtml,
    Text,
    Json,
    Adaptive,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Parameters {
    pub method: Method,
    pub allow_duplicate_names: bool,
    pub byte_order_mark: bool,
    pub cdata_section_elements: Vec<QName>,
    pub character_map: Vec<(char, String)>,
    pub doctype_public: Option<String>,
    pub doctype_system: Option<String>,
    pub encoding: Option<String>,
    /// It is on unless it is set, as is `include_content_type`.
    pub escape_uri_attributes: Option<bool>,
    pub html_version: Option<f64>,
    pub include_content_type: Option<bool>,
    pub indent: bool,
    pub item_separator: Option<String>,
    pub json_node_output_method: Method,
    pub media_type: Option<String>,
    pub normalization_form: Option<String>,
    pub omit_xml_declaration: bool,
    pub standalone: Option<bool>,
    pub suppress_indentation: Vec<QName>,
    pub undeclare_prefixes: bool,
    pub version: Option<String>,
}

/// Each parameter, with the type that it has in a map.
const TYPES: [(&str, &str); 21] = [
    ("allow-duplicate-names", "xs:boolean?"),
    ("byte-order-mark", "xs:boolean?"),
    ("cdata-section-elements", "xs:QName*"),
    ("doctype-public", "xs:string?"),
    ("doctype-system", "xs:string?"),
    ("encoding", "xs:string?"),
    ("escape-uri-attributes", "xs:boolean?"),
    ("html-version", "xs:decimal?"),
    ("include-content-type", "xs:boolean?"),
    ("indent", "xs:boolean?"),
    ("item-separator", "xs:string?"),
    ("json-node-output-method", "xs:string?"),
    ("media-type", "xs:string?"),
    ("method", "xs:string?"),
    ("normalization-form", "xs:string?"),
    ("omit-xml-declaration", "xs:boolean?"),
    ("standalone", "xs:boolean?"),
    ("suppress-indentation", "xs:QName*"),
    ("undeclare-prefixes", "xs:boolean?"),
    ("use-character-maps", "map(xs:string, xs:string)?"),
    ("version", "xs:string?"),
];

impl Parameters {
    /// Applies `declare option output:NAME "value"`. An unknown name is XQST0109, and a bad value
    /// SEPM0016. The caller reads a `parameter-document` and merges it first.
    pub fn set(&mut self, name: &str, value: &str, bindings: &[Binding]) -> Result<()> {
        let word = value.trim_matches(is_space);
        let invalid = || Error::new("SEPM0016", format!("{name} cannot be {}", quoted(value)));
        let flag = || flag(word).ok_or_else(invalid);
        let text = |is_valid: bool| is_valid.then(|| Some(word.to_owned())).ok_or_else(invalid);
        let names = || names(word, bindings).ok_or_else(invalid);
        match name {
            "allow-duplicate-names" => self.allow_duplicate_names = flag()?,
            "byte-order-mark" => self.byte_order_mark = flag()?,
            "cdata-section-elements" => self.cdata_section_elements = names()?,
            "doctype-public" => {
                self.doctype_public =
                    text(word.chars().all(is_public))?.filter(|it| !it.is_empty());
            }
            "doctype-system" => {
                let is_quotable = !(word.contains('"') && word.contains('\''));
                self.doctype_system = text(is_quotable)?.filter(|it| !it.is_empty());
            }
            "encoding" => self.encoding = text(is_token(word))?,
            "escape-uri-attributes" => self.escape_uri_attributes = Some(flag()?),
            "html-version" => {
                let number = Atomic::from(word).cast(AtomicType::Decimal, &[]);
                self.html_version = number.map_err(|_| invalid())?.to_f64();
            }
            "include-content-type" => self.include_content_type = Some(flag()?),
            "indent" => self.indent = flag()?,
            "item-separator" => self.item_separator = Some(value.to_owned()),
            "json-node-output-method" => {
                let is_for_nodes = |it: &Method| !matches!(it, Method::Json | Method::Adaptive);
                self.json_node_output_method =
                    method(word).filter(is_for_nodes).ok_or_else(invalid)?;
            }
            "media-type" => self.media_type = text(true)?,
            "method" => self.method = method(word).ok_or_else(invalid)?,
            "normalization-form" => self.normalization_form = text(is_token(word))?,
            "omit-xml-declaration" => self.omit_xml_declaration = flag()?,
            "standalone" => self.standalone = if word == "omit" { None } else { Some(flag()?) },
            "suppress-indentation" => self.suppress_indentation = names()?,
            "undeclare-prefixes" => self.undeclare_prefixes = flag()?,
            "version" => self.version = text(is_token(word))?,
            _ => return Err(Error::new("XQST0109", format!("output:{name} is no output option"))),
        }
        Ok(())
    }

    /// Applies an `output:serialization-parameters` element, or a document that is one.
    pub fn merge_document(&mut self, node: &Node) -> Result<()> {
        let root = match node.kind() {
            NodeKind::Document => elements(node)?.pop().map(|(_, root)| root),
            _ => Some(node.clone()),
        };
        let wanted = QName::new(OUTPUT, "", "serialization-parameters");
        let root = match root {
            Some(root) if root.kind() == NodeKind::Element && root.name()? == Some(wanted) => root,
            _ => return Err(malformed("the root must be output:serialization-parameters")),
        };
        attributes(&root, [])?;
        let children = elements(&root)?;
        for (index, (name, element)) in children.iter().enumerate() {
            if children[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::new("SEPM0019", format!("the parameter {name} is given twice")));
            }
            match (name.uri(), name.local()) {
                (OUTPUT, "use-character-maps") => self.character_map = character_map(element)?,
                (OUTPUT, local) => {
                    let [value] = attributes(element, ["value"])?;
                    self.set(local, &value, &element.bindings()?)
                        .map_err(|error| malformed(error.message()))?;
                }
                ("", _) => return Err(malformed(format!("{name} is in no namespace"))),
                _ => {}
            }
        }
        Ok(())
    }

    /// Applies the map that `fn:serialize` takes. Unknown keys are ignored.
    pub fn merge_map(&mut self, map: &Map) -> Result<()> {
        for (name, wanted) in TYPES {
            let Some(value) = map.get(&name.into()) else { continue };
            let value = convert(name, value, &SequenceType::parse(wanted)?)?;
            let names = || value.iter().filter_map(qname).collect();
            match (name, value.first()) {
                (_, None) => {}
                ("cdata-section-elements", _) => self.cdata_section_elements = names(),
                ("suppress-indentation", _) => self.suppress_indentation = names(),
                (_, Some(Item::Map(map))) => {
                    let entry = |(key, value): (&Atomic, &Sequence)| {
                        let text = value.first().map(|it| it.string_value()).transpose()?;
                        let one = only_character(&key.to_text()).ok_or_else(|| {
                            Error::new("SEPM0016", "a key of use-character-maps is one character")
                        })?;
                        Ok((one, text.unwrap_or_default().to_string()))
                    };
                    self.character_map = map.iter().map(entry).collect::<Result<_>>()?;
                }
                (_, Some(item)) => self.set(name, &item.string_value()?, &[])?,
            }
        }
        Ok(())
    }
}

/// Converts a map's value as a function's argument is converted.
fn convert(name: &str, value: &Sequence, wanted: &SequenceType) -> Result<Sequence> {
    let converted = match (wanted, value.first().and_then(qname)) {
        (_, Some(method)) if name.ends_with("method") && value.len() == 1 => {
            format!("Q{{{}}}{}", method.uri(), method.local()).into()
        }
        (SequenceType::Of(kakera_model::ItemType::Atomic(kind), _), _) => {
            let values = value.atomized()?.into_iter().filter_map(|it| it.as_atomic().cloned());
            values.map(|it| promote(it, *kind).map(Item::from)).collect::<Result<_>>()?
        }
        _ => value.clone(),
    };
    if !wanted.matches(&converted)? {
        return Err(Error::new("XPTY0004", format!("the parameter {name} must be {wanted}")));
    }
    Ok(converted)
}

fn qname(item: Item) -> Option<QName> {
    if let Item::Atomic(Atomic::QName(name)) = item { Some(name) } else { None }
}

fn flag(word: &str) -> Option<bool> {
    match word {
        "yes" | "true" | "1" => Some(true),
        "no" | "false" | "0" => Some(false),
        _ => None,
    }
}

fn method(word: &str) -> Option<Method> {
    Some(match word.strip_prefix("Q{}").unwrap_or(word) {
        "xml" => Method::Xml,
        "html" => Method::Html,
        "xhtml" => Method::Xhtml,
        "text" => Method::Text,
        "json" => Method::Json,
        "adaptive" => Method::Adaptive,
        _ => return None,
    })
}

fn is_token(word: &str) -> bool {
    !word.is_empty() && word.chars().all(|it| it.is_ascii_alphanumeric() || "-._:".contains(it))
}

fn is_public(character: char) -> bool {
    character.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(character)
}

/// A list of names, where one with no prefix is in the default namespace.
fn names(list: &str, bindings: &[Binding]) -> Option<Vec<QName>> {
    let name = |word: &str| {
        if let Some((uri, local)) = word.strip_prefix("Q{").and_then(|it| it.split_once('}')) {
            return is_ncname(local).then(|| QName::new(uri, "", local));
        }
        let (prefix, local) = split_qname(word)?;
        let uri = kakera_model::bound_uri(prefix, bindings).or(prefix.is_empty().then_some(""))?;
        Some(QName::new(uri, prefix, local))
    };
    list.split(is_space).filter(|word| !word.is_empty()).map(name).collect()
}

fn only_character(text: &str) -> Option<char> {
    text.chars().next().filter(|first| first.len_utf8() == text.len())
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::new("SEPM0017", format!("the serialization parameters are not valid: {cause}"))
}

fn elements(parent: &Node) -> Result<Vec<(QName, Node)>> {
    let mut elements = Vec::new();
    for child in parent.children()? {
        match (child.kind(), child.name()?) {
            (NodeKind::Element, Some(name)) => elements.push((name, child)),
            (NodeKind::Text, _) if !child.string_value()?.chars().all(is_space) => {
                return Err(malformed("they cannot have text"));
            }
            _ => {}
        }
    }
    Ok(elements)
}

/// The values of these attributes. The element must have them, and no other but foreign ones.
fn attributes<const N: usize>(element: &Node, wanted: [&str; N]) -> Result<[String; N]> {
    let mut values = [const { None }; N];
    for attribute in element.attributes()? {
        let Some(name) = attribute.name()?.filter(|it| ["", OUTPUT].contains(&it.uri())) else {
            continue;
        };
        let at = wanted.iter().position(|&it| name.uri().is_empty() && it == name.local());
        let at = at.ok_or_else(|| malformed(format!("the attribute {name} is unknown")))?;
        values[at] = Some(attribute.string_value()?.to_string());
    }
    match values.iter().position(Option::is_none) {
        Some(at) => Err(malformed(format!("the attribute {} is missing", wanted[at]))),
        None => Ok(values.map(Option::unwrap_or_default)),
    }
}

fn character_map(element: &Node) -> Result<Vec<(char, String)>> {
    attributes(element, [])?;
    let mut map = Vec::<(char, String)>::new();
    for (name, entry) in elements(element)? {
        match (name.uri(), name.local()) {
            (OUTPUT, "character-map") => {}
            (OUTPUT | "", _) => return Err(malformed(format!("{name} is no character map"))),
            _ => continue,
        }
        let [character, text] = attributes(&entry, ["character", "map-string"])?;
        let character = only_character(&character)
            .ok_or_else(|| malformed(format!("{} is not one character", quoted(&character))))?;
        if map.iter().any(|(earlier, _)| *earlier == character) {
            return Err(Error::new("SEPM0018", format!("{character:?} is mapped twice")));
        }
        map.push((character, text));
    }
    Ok(map)
}
