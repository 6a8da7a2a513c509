//! The adaptive output method, which can write any value, much as a query would spell it.

use kakera_model::{
    Atomic, Function, Item, Node, NodeKind, QName, Result, Sequence, memory,
    namespace::{ARRAY, FN, MAP, MATH, XS},
};

use crate::{
    Method, Parameters, Serializer,
    answer::is_special_in_attribute,
    characters::{Characters, Place},
    output::Output,
};

pub struct Adaptive<'a, 'o> {
    pub parameters: &'a Parameters,
    pub characters: &'a Characters,
    pub output: &'a mut Output<'o>,
}

impl Adaptive<'_, '_> {
    pub fn item(&mut self, item: &Item, depth: usize) -> Result<()> {
        memory::tick()?;
        memory::check_depth(depth)?;
        match item {
            Item::Atomic(value) => self.atomic(value)?,
            Item::Node(node) => self.node(node)?,
            Item::Function(function) => self.output.push(&function_name(function)),
            Item::Map(map) => {
                self.output.push("map{");
                for (index, (key, value)) in map.iter().enumerate() {
                    self.separate(index);
                    self.atomic(key)?;
                    self.output.push(":");
                    self.value(value, depth + 1)?;
                }
                self.output.push("}");
            }
            Item::Array(array) => {
                self.output.push("[");
                for (index, member) in array.iter().enumerate() {
                    self.separate(index);
                    self.value(member, depth + 1)?;
                }
                self.output.push("]");
            }
        }
        self.output.flush_if_full()
    }

    fn separate(&mut self, index: usize) {
        self.output.push(if index > 0 { "," } else { "" });
    }

    fn value(&mut self, value: &Sequence, depth: usize) -> Result<()> {
        if let Some(item) = value.single() {
            return self.item(item, depth);
        }
        self.output.push("(");
        for (index, item) in value.iter().enumerate() {
            self.separate(index);
            self.item(&item, depth)?;
        }
        self.output.write(b")")
    }

    fn atomic(&mut self, value: &Atomic) -> Result<()> {
        let text = match (value, value.as_str()) {
            (_, Some(text)) => {
                self.output.push("\"");
                self.characters.write(&text.replace('"', "\"\""), Place::Raw, self.output)?;
                return self.output.write(b"\"");
            }
            (Atomic::Boolean(value), _) => format!("{value}()"),
            (Atomic::Double(number), _) if number.is_finite() => {
                let text = format!("{number:e}");
                if text.contains('.') { text } else { text.replace('e', ".0e") }
            }
            (Atomic::Integer(..) | Atomic::Decimal(_) | Atomic::Double(_), _) => value.to_string(),
            (Atomic::QName(name), _) => expanded(name),
            _ => format!("{}(\"{value}\")", value.kind().primitive()),
        };
        self.characters.write_unmapped(&text, Place::Raw, self.output)
    }

    fn node(&mut self, node: &Node) -> Result<()> {
        match (node.kind(), node.name()?) {
            (NodeKind::Attribute, Some(name)) => self.output.push_name(&name),
            (NodeKind::Namespace, Some(name)) => self.output.push_all(&["xmlns:", name.local()]),
            (NodeKind::Namespace, None) => self.output.push("xmlns"),
            _ => return self.markup(node),
        }
        self.output.push("=\"");
        let is_special = |byte| is_special_in_attribute(byte) || byte == b'>';
        self.output.push_escaped(&node.string_value()?, is_special);
        self.output.write(b"\"")
    }

    fn markup(&mut self, node: &Node) -> Result<()> {
        let parameters = Parameters {
            method: Method::Xml,
            omit_xml_declaration: self.parameters.standalone.is_none(),
            ..self.parameters.clone()
        };
        let mut serializer = Serializer::new(&parameters, self.output.direct()?)?;
        serializer.item(&node.clone().into())?;
        serializer.finish()
    }
}

fn expanded(name: &QName) -> String {
    format!("Q{{{}}}{}", name.uri(), name.local())
}

fn function_name(function: &Function) -> String {
    let prefixes = [(FN, "fn"), (MATH, "math"), (MAP, "map"), (ARRAY, "array"), (XS, "xs")];
    let name = function.name().map_or("(anonymous-function)".into(), |name| {
        let prefix = prefixes.iter().find(|(uri, _)| *uri == name.uri());
        prefix.map_or_else(|| expanded(name), |(_, prefix)| format!("{prefix}:{}", name.local()))
    });
    format!("{name}#{}", function.arity())
}
