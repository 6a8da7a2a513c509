//! How the product is expected to write a node, in each format.

use crate::{
    forest::{Forest, Kind},
    query::Axis,
};

impl Forest {
    pub fn xml(&self, index: usize) -> String {
        self.markup(index, true)
    }

    fn markup(&self, index: usize, top: bool) -> String {
        let node = &self.nodes[index];
        let (name, value) = (&node.name, &node.value);
        let content = || -> String {
            let children = self.along(index, Axis::Child);
            children.into_iter().map(|child| self.markup(child, false)).collect()
        };
        match node.kind {
            Kind::Document => content(),
            Kind::Element => match (self.start_tag(index, top), content()) {
                (tag, content) if content.is_empty() => format!("<{tag}/>"),
                (tag, content) => format!("<{tag}>{content}</{name}>"),
            },
            Kind::Namespace => declaration(name, value),
            Kind::Attribute => attribute(name, value),
            Kind::Text => escape_markup(value).replace('>', "&gt;"),
            Kind::Comment => format!("<!--{value}-->"),
            Kind::Instruction if value.is_empty() => format!("<?{name}?>"),
            Kind::Instruction => format!("<?{name} {value}?>"),
        }
    }

    /// A result's top element also declares the namespaces that it inherits.
    fn start_tag(&self, index: usize, top: bool) -> String {
        let own = &self.nodes[index].declarations;
        let inherited = self.along(index, Axis::Namespace).into_iter().filter(|&namespace| {
            let prefix = &self.nodes[namespace].name;
            top && prefix != "xml" && own.iter().all(|(declared, _)| declared != prefix)
        });
        let mut parts = vec![self.nodes[index].name.clone()];
        parts.extend(inherited.map(|namespace| self.xml(namespace)));
        parts.extend(own.iter().map(|(prefix, uri)| declaration(prefix, uri)));
        parts.extend(self.along(index, Axis::Attribute).into_iter().map(|node| self.xml(node)));
        parts.join(" ")
    }

    /// Only for documents that declare no namespaces.
    pub fn path(&self, index: usize) -> String {
        let node = &self.nodes[index];
        let Some(parent) = node.parent else { return "/".to_owned() };
        let before = self.along(index, Axis::PrecedingSibling).into_iter().map(|n| &self.nodes[n]);
        let position = 1 + before.filter(|n| n.kind == node.kind && n.name == node.name).count();
        let name = &node.name;
        let step = match node.kind {
            Kind::Document | Kind::Element => format!("{name}[{position}]"),
            Kind::Namespace => format!("namespace::{name}"),
            Kind::Attribute => format!("@{name}"),
            Kind::Text => format!("text()[{position}]"),
            Kind::Comment => format!("comment()[{position}]"),
            Kind::Instruction => format!("processing-instruction('{name}')[{position}]"),
        };
        format!("{}/{step}", self.path(parent).trim_end_matches('/'))
    }
}

fn declaration(prefix: &str, uri: &str) -> String {
    attribute(format!("xmlns:{prefix}").trim_end_matches(':'), uri)
}

fn attribute(name: &str, value: &str) -> String {
    let value = escape_markup(value).replace('"', "&quot;");
    format!("{name}=\"{}\"", value.replace('\t', "&#9;").replace('\n', "&#10;"))
}

fn escape_markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('\r', "&#13;")
}
