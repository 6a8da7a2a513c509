//! Random documents, and their text in the several spellings that XML allows.
//!
//! There are few names and values, so that paths recurse and comparisons hit.

use fastrand::Rng;

use crate::pick;

pub const URIS: [&str; 2] = ["urn:one", "urn:two?a&b"];
pub const WORDS: [&str; 24] = [
    "1", "2", "3", "10", "2.0", " 2 ", "-1", "0.1", ".7", "-0", "1e1", "x", "y", "xy", "X y", "i1",
    "i2  i3", " ", "\n\t", "a<b&c", "\"'>", "]]>\r", "é日本", "𝄞Ü",
];
pub const LANGUAGES: [&str; 5] = ["en", "en-GB", "EN", "ja", ""];
pub const IDS: [&str; 4] = ["i1", "i2", "i3", "x"];
const NAMES: [&str; 5] = ["a", "b", "c", "div", "名"];

#[derive(Clone)]
pub struct Document {
    pub name: String,
    /// The elements, by written name, whose `id` attribute the DTD declares to be an ID.
    pub identified: Vec<&'static str>,
    pub children: Vec<Content>,
    pub text: String,
}

#[derive(Clone)]
pub enum Content {
    Element(Element),
    Text(String),
    Comment(&'static str),
    Instruction(&'static str, &'static str),
}

#[derive(Clone)]
pub struct Element {
    pub name: String,
    /// Prefix and URI. The default namespace has an empty prefix, and an empty URI undeclares it.
    pub declarations: Vec<(&'static str, &'static str)>,
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Content>,
}

/// What the documents of one collection have in common.
pub struct Style {
    pub namespaces: bool,
    names: usize,
    depth: usize,
    elements: usize,
    mixed: bool,
    long_text: usize,
}

impl Style {
    pub fn random(random: &mut Rng) -> Self {
        Self {
            namespaces: random.u8(..3) == 0,
            names: random.usize(2..=NAMES.len()),
            depth: random.usize(2..8),
            elements: pick(random, &[3, 10, 20, 20, 40, 70]),
            mixed: random.u8(..3) > 0,
            long_text: pick(random, &[0, 0, 0, 0, 0, 0, 100, 100, 1_000, 30_000]),
        }
    }

    pub fn with_short_texts(self) -> Self {
        Self { long_text: self.long_text.min(100), ..self }
    }

    pub fn document(&self, random: &mut Rng, name: String) -> Document {
        let mut builder = Builder { style: self, random, long_text: self.long_text };
        let mut children: Vec<_> = (0..3).filter_map(|_| builder.remark()).collect();
        let size = builder.random.usize(self.elements / 2..=self.elements);
        let root = builder.element(0, size, &[]);
        children.insert(random.usize(..=children.len()), Content::Element(root));
        let identified: Vec<_> = NAMES.into_iter().filter(|_| random.bool()).collect();
        let mut text = pick(random, &["", "<?xml version=\"1.0\"?>\n"]).to_owned();
        if !identified.is_empty() {
            let lists = identified.iter().map(|name| format!("<!ATTLIST {name} id ID #IMPLIED>"));
            text += &format!("<!DOCTYPE a [{}]>", lists.collect::<String>());
        }
        for child in &children {
            spell(child, random, &mut text);
            text += pick(random, &["", "\n"]);
        }
        Document { name, identified, children, text }
    }
}

struct Builder<'a> {
    style: &'a Style,
    random: &'a mut Rng,
    /// The words in the one long text still to be placed.
    long_text: usize,
}

impl Builder<'_> {
    /// An element with at most `size` more below it, where `bound` prefixes are in scope.
    fn element(&mut self, depth: usize, mut size: usize, bound: &[&'static str]) -> Element {
        let declarations = self.declarations(depth);
        let mut bound = bound.to_vec();
        bound.extend(declarations.iter().map(|pair| pair.0).filter(|prefix| !prefix.is_empty()));
        let names = if depth == 0 { 2 } else { self.style.names };
        let local = pick(self.random, &NAMES[..names]);
        let (name, attributes) = (self.prefixed(local, &bound), self.attributes(&bound));
        let leaf = size == 0 || depth == self.style.depth;
        let mut children = Vec::new();
        while !leaf && size > 0 {
            self.filler(&mut children, self.style.mixed);
            let most = if self.random.u8(..3) == 0 { size } else { size.min(4) };
            let below = self.random.usize(..most);
            size -= below + 1;
            children.push(Content::Element(self.element(depth + 1, below, &bound)));
        }
        self.filler(&mut children, leaf || self.style.mixed);
        Element { name, declarations, attributes, children }
    }

    fn declarations(&mut self, depth: usize) -> Vec<(&'static str, &'static str)> {
        let mut declarations = Vec::new();
        for prefix in ["p", "", "z"] {
            if self.style.namespaces && self.random.u8(..if depth == 0 { 2 } else { 9 }) == 0 {
                let undeclares = prefix.is_empty() && self.random.u8(..3) == 0;
                declarations.push((prefix, if undeclares { "" } else { pick(self.random, &URIS) }));
            }
        }
        self.random.shuffle(&mut declarations);
        declarations
    }

    fn prefixed(&mut self, local: &str, bound: &[&str]) -> String {
        match self.random.choice(bound).filter(|_| self.random.u8(..3) == 0) {
            Some(prefix) => format!("{prefix}:{local}"),
            None => local.to_owned(),
        }
    }

    fn attributes(&mut self, bound: &[&str]) -> Vec<(String, String)> {
        let mut attributes = Vec::new();
        for local in ["a", "k"] {
            if self.random.u8(..3) == 0 {
                let value = if self.random.u8(..10) == 0 { String::new() } else { self.value() };
                attributes.push((self.prefixed(local, bound), value));
            }
        }
        for (name, values, odds) in [("id", &IDS[..], 4), ("xml:lang", &LANGUAGES, 9)] {
            if self.random.u8(..odds) == 0 {
                attributes.push((name.to_owned(), pick(self.random, values).to_owned()));
            }
        }
        self.random.shuffle(&mut attributes);
        attributes
    }

    /// What lies between tags. Two texts never touch.
    fn filler(&mut self, children: &mut Vec<Content>, with_text: bool) {
        loop {
            if with_text && self.random.u8(..3) > 0 {
                children.push(Content::Text(self.value()));
            }
            let Some(remark) = self.remark() else { return };
            children.push(remark);
        }
    }

    fn remark(&mut self) -> Option<Content> {
        let text = pick(self.random, &["", "1", "x ", "<&amp;>", "é\n"]);
        match self.random.u8(..16) {
            0 => Some(Content::Comment(text)),
            1 => Some(Content::Instruction(pick(self.random, &["a", "t"]), text)),
            _ => None,
        }
    }

    fn value(&mut self) -> String {
        let (words, count) = match self.random.u8(..16) {
            0 => (&WORDS[..], std::mem::take(&mut self.long_text).max(3)),
            1..8 => (&WORDS[..8], 1),
            _ => (&WORDS[..], 1),
        };
        (0..count).map(|_| pick(self.random, words)).collect()
    }
}

fn spell(content: &Content, random: &mut Rng, out: &mut String) {
    match content {
        Content::Comment(text) => *out += &format!("<!--{text}-->"),
        Content::Instruction(target, "") => *out += &format!("<?{target}?>"),
        Content::Instruction(target, data) => *out += &format!("<?{target}  {data}?>"),
        Content::Text(text) if random.u8(..6) == 0 && !text.contains(['\r', ']']) => {
            let (plain, quoted) = text.split_at(text.floor_char_boundary(random.usize(..3)));
            *out += &format!("{}<![CDATA[{quoted}]]>", escaped(plain, "", random));
        }
        Content::Text(text) => *out += &escaped(text, "", random),
        Content::Element(Element { name, declarations, attributes, children }) => {
            let declarations = declarations.iter().map(|&(prefix, uri)| {
                (format!("xmlns:{prefix}").trim_end_matches(':').to_owned(), uri.to_owned())
            });
            let mut pairs = attributes.clone();
            let at = random.usize(..=pairs.len());
            pairs.splice(at..at, declarations);
            *out += &format!("<{name}");
            for (name, value) in pairs {
                let quote = pick(random, &['"', '\'']);
                let value = escaped(&value, &format!("\t\n{quote}"), random);
                *out += &format!(" {name}={quote}{value}{quote}");
            }
            if children.is_empty() && random.bool() {
                return *out += "/>";
            }
            *out += ">";
            children.iter().for_each(|child| spell(child, random, out));
            *out += &format!("</{name}>");
        }
    }
}

/// Escapes markup, the characters in `also`, and now and then one that has no need of it.
fn escaped(text: &str, also: &str, random: &mut Rng) -> String {
    let spell = |character: char| match character {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        _ if character == '\r' || also.contains(character) || random.u8(..40) == 0 => {
            format!("&#x{:X};", u32::from(character))
        }
        '\n' if random.bool() => "\r\n".to_owned(),
        _ => character.to_string(),
    };
    text.chars().map(spell).collect()
}
