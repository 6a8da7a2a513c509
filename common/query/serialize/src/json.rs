//! The JSON output method.

use foldhash::HashSet;
use kakera_model::{Array, Atomic, Error, Item, Map, Node, Result, Sequence, memory, quoted};

use crate::{
    Parameters,
    characters::{Characters, Place},
    output::Output,
    to_string,
};

pub struct Json<'a, 'o> {
    pub parameters: &'a Parameters,
    pub characters: &'a Characters,
    pub output: &'a mut Output<'o>,
}

/// Appends a character as one of JSON's escapes.
pub fn json_escape(character: char, out: &mut String) {
    match character {
        '"' | '\\' | '/' => out.extend(['\\', character]),
        '\u{8}' => out.push_str("\\b"),
        '\u{c}' => out.push_str("\\f"),
        '\n' => out.push_str("\\n"),
        '\r' => out.push_str("\\r"),
        '\t' => out.push_str("\\t"),
        _ => {
            out.extend(character.encode_utf16(&mut [0; 2]).iter().map(|it| format!("\\u{it:04X}")))
        }
    }
}

pub fn too_many() -> Error {
    Error::new("SERE0023", "JSON has no sequence of several items: put them in an array")
}

impl Json<'_, '_> {
    pub fn item(&mut self, item: &Item, depth: usize) -> Result<()> {
        memory::tick()?;
        memory::check_depth(depth)?;
        match item {
            Item::Atomic(value) => self.atomic(value)?,
            Item::Node(node) => self.node(node)?,
            Item::Map(map) => self.map(map, depth)?,
            Item::Array(array) => self.array(array, depth)?,
            Item::Function(_) => return Err(Error::new("SERE0021", "JSON has no functions")),
        }
        self.output.flush_if_full()
    }

    fn value(&mut self, value: &Sequence, depth: usize) -> Result<()> {
        match value.single() {
            Some(item) => self.item(item, depth),
            None if value.is_empty() => self.output.write(b"null"),
            None => Err(too_many()),
        }
    }

    fn atomic(&mut self, value: &Atomic) -> Result<()> {
        match value {
            Atomic::Float(_) | Atomic::Double(_) if !value.to_f64().is_some_and(f64::is_finite) => {
                Err(Error::new("SERE0020", format!("JSON has no number {value}")))
            }
            _ if value.is_numeric() || matches!(value, Atomic::Boolean(_)) => {
                self.output.write(value.to_text().as_bytes())
            }
            _ => self.string(&value.to_text()),
        }
    }

    fn string(&mut self, text: &str) -> Result<()> {
        self.output.push("\"");
        self.characters.write(text, Place::Json, self.output)?;
        self.output.write(b"\"")
    }

    fn node(&mut self, node: &Node) -> Result<()> {
        let parameters = Parameters {
            method: self.parameters.json_node_output_method,
            omit_xml_declaration: true,
            ..Parameters::default()
        };
        self.string(&to_string(&node.clone().into(), &parameters)?)
    }

    fn map(&mut self, map: &Map, depth: usize) -> Result<()> {
        // Keys that are all strings differ as strings too.
        let may_repeat = map.iter().any(|(key, _)| key.as_str().is_none());
        let mut seen = HashSet::default();
        self.output.push("{");
        for (index, (key, value)) in map.iter().enumerate() {
            let key = key.to_text();
            if may_repeat && !self.parameters.allow_duplicate_names && !seen.insert(key.clone()) {
                let cause = format!("two keys of a map are both written {}", quoted(&key));
                return Err(Error::new("SERE0022", cause));
            }
            self.separate(index, depth + 1);
            self.string(&key)?;
            self.output.push(if self.parameters.indent { ": " } else { ":" });
            self.value(value, depth + 1)?;
        }
        self.close(map.is_empty(), "}", depth)
    }

    fn array(&mut self, array: &Array, depth: usize) -> Result<()> {
        self.output.push("[");
        for (index, member) in array.iter().enumerate() {
            self.separate(index, depth + 1);
            self.value(member, depth + 1)?;
        }
        self.close(array.is_empty(), "]", depth)
    }

    fn separate(&mut self, index: usize, depth: usize) {
        self.output.push(if index > 0 { "," } else { "" });
        if self.parameters.indent {
            self.output.new_line(depth);
        }
    }

    fn close(&mut self, is_empty: bool, bracket: &str, depth: usize) -> Result<()> {
        if self.parameters.indent && !is_empty {
            self.output.new_line(depth);
        }
        self.output.write(bracket.as_bytes())
    }
}
