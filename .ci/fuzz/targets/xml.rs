//! Scans and parses a document, whole and in small reads, and then parses its serialisation.
//!
//! The input is a byte of settings, a byte for the size of a read, and up to three files with a
//! line of `====` between them: the document, the text of any `*.dtd`, and that of any `*.ent`.

#![no_main]

use std::io::BufReader;

use kakera_xml::{Attribute, Error, Limits, Name, Parser, Refusal, Scanner, Sink, StartTag};

const LOCATION: &str = "a.xml";
const SEPARATOR: &[u8] = b"\n====\n";
const ENCODINGS: [Option<&str>; 4] = [None, Some("latin-1"), Some("shift_jis"), Some("utf-16")];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [settings, size, files @ ..] = input else { return };
    let (document, files) = split(files);
    let (dtd, entity) = split(files);
    let encoding = ENCODINGS[usize::from(settings >> 1 & 3)];
    // A low ratio keeps runs short, and tight limits are ones that a small input can reach.
    let limits = match settings & 1 {
        0 => Limits { entity_ratio: 1, ..Limits::default() },
        _ => Limits { depth: 6, name_length: 12, attributes: 4, entity_ratio: 1, markup: 200 },
    };
    let (whole, small) = (document.len().max(1), usize::from(size % 16) + 1);
    let reads = |size| BufReader::with_capacity(size, document);
    let file = |location: &str| match location.rsplit('.').next() {
        Some("dtd") => Some(dtd.to_vec()),
        Some("ent") => Some(entity.to_vec()),
        _ => None,
    };

    let scan = |size| {
        let mut asked = Vec::<String>::new();
        Scanner::with_limits(limits.clone(), encoding).scan(LOCATION, reads(size), &mut |name| {
            assert!(!asked.iter().any(|earlier| earlier == name), "{name:?} is fetched twice");
            asked.push(name.to_owned());
            file(name)
        });
        asked
    };
    let asked = scan(whole);
    assert_eq!(asked, scan(small), "the scan depends on the reads");

    let mut parser = Parser::new(limits.clone(), encoding).expect("a known encoding");
    for location in &asked {
        file(location).into_iter().for_each(|bytes| parser.add_resource(location, bytes));
    }
    let outcome = parse(&mut parser, reads(whole));
    parser.take_warnings().iter().for_each(|warning| assert_printable(warning));
    assert_eq!(outcome, parse(&mut parser, reads(small)), "the outcome depends on the reads");

    parser.add_resource("a.dtd", dtd.to_vec());
    parser.add_resource("a.ent", entity.to_vec());
    assert_eq!(outcome, parse(&mut parser, reads(whole)), "the scan missed a file");

    match outcome {
        Err(error) => assert_printable(&error.to_string()),
        Ok(first) => {
            let mut parser = Parser::new(Limits::default(), None).expect("no encoding");
            let second = parse(&mut parser, first.xml.as_bytes()).expect("a sound serialisation");
            assert_eq!((first.xml, first.uris), (second.xml, second.uris));
        }
    }
});

fn split(files: &[u8]) -> (&[u8], &[u8]) {
    match files.windows(SEPARATOR.len()).position(|window| window == SEPARATOR) {
        Some(at) => (&files[..at], &files[at + SEPARATOR.len()..]),
        None => (files, &[]),
    }
}

fn parse(parser: &mut Parser, input: impl std::io::BufRead) -> Result<Writer, Error> {
    let mut writer = Writer::default();
    parser.parse(LOCATION, input, &mut writer)?;
    assert!(writer.open.is_empty(), "an element never ends");
    Ok(writer)
}

fn assert_printable(message: &str) {
    assert!(!message.contains(char::is_control), "{message:?}");
}

/// Serialises events, and keeps what the text does not show.
#[derive(Debug, Default, PartialEq)]
struct Writer {
    xml: String,
    /// Of each element and attribute.
    uris: Vec<String>,
    /// Of each attribute. These come from the DTD, so the serialisation loses them.
    ids: Vec<bool>,
    open: Vec<String>,
    in_tag: bool,
}

impl Writer {
    fn name(&mut self, Name { prefix, local, uri }: Name<'_>) -> String {
        self.uris.push(uri.to_owned());
        if prefix.is_empty() { local.to_owned() } else { format!("{prefix}:{local}") }
    }

    /// A carriage return can reach a comment or instruction through an entity, but cannot be
    /// written there, so it is written as the line feed that it would be read as.
    fn markup(&mut self, pieces: &[&str]) -> Result<(), Refusal> {
        if std::mem::take(&mut self.in_tag) {
            self.xml.push('>');
        }
        pieces.iter().for_each(|piece| self.xml += &piece.replace('\r', "\n"));
        Ok(())
    }

    fn escaped(&mut self, text: &str) {
        for character in text.chars() {
            match character {
                '<' | '>' | '&' | '"' | '\t' | '\n' | '\r' => {
                    self.xml += &format!("&#{};", u32::from(character));
                }
                _ => self.xml.push(character),
            }
        }
    }

    fn pair(&mut self, name: &str, value: &str) {
        assert!(self.in_tag, "an attribute is outside a tag");
        self.xml.extend([" ", name, "=\""]);
        self.escaped(value);
        self.xml.push('"');
    }
}

impl Sink for Writer {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        let name = self.name(tag.name);
        self.markup(&["<", &name])?;
        self.open.push(name);
        self.in_tag = true;
        for declaration in tag.declarations {
            let colon = if declaration.prefix.is_empty() { "" } else { ":" };
            self.pair(&format!("xmlns{colon}{}", declaration.prefix), &declaration.uri);
        }
        Ok(())
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let name = self.name(attribute.name);
        self.pair(&name, attribute.value);
        self.ids.push(attribute.is_id);
        Ok(())
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        let name = self.open.pop().expect("an open element");
        self.markup(&["</", &name, ">"])
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        assert!(!text.is_empty() && !self.open.is_empty(), "text is empty or outside the root");
        self.markup(&[])?;
        self.escaped(text);
        Ok(())
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.markup(&["<!--", text, "-->"])
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        self.markup(&["<?", target, " ", data, "?>"])
    }
}
