//! Scans and parses a file, whole and in small reads, and then parses its documents' serialisations.
//!
//! The input is a byte of settings, a byte for the size of a read, and up to three files with a
//! line of `====` between them: the document, the text of any `*.dtd`, and that of any `*.ent`.
//! From the lowest, the settings' bits are: tight limits, two for the encoding, `--recover`,
//! `--multi-doc` and `--xinclude`.

#![no_main]

use std::io::{BufRead, BufReader};

use kakera_xml::{
    Attribute, Error, Found, Limits, Name, Options, Parser, Refusal, Scanner, Sink, StartTag,
    Version,
};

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
    let is_set = |bit: u8| settings >> bit & 1 == 1;
    let options = Options {
        recover: is_set(3),
        multi_doc: is_set(4),
        xinclude: is_set(5),
        ..Options::default()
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
        let mut scanner = Scanner::with_limits(limits.clone(), encoding).with_options(options);
        scanner.scan(LOCATION, reads(size), &mut |name| {
            assert!(!asked.iter().any(|earlier| earlier == name), "{name:?} is fetched twice");
            asked.push(name.to_owned());
            file(name)
        });
        asked
    };
    let asked = scan(whole);
    // What only looks like a DOCTYPE may be read too, as far as the reads have come.
    if !options.multi_doc {
        assert_eq!(asked, scan(small), "the scan depends on the reads");
    }

    let new_parser = |options| {
        let parser = Parser::new(limits.clone(), encoding).expect("a known encoding");
        let mut parser = parser.with_options(options);
        for location in &asked {
            file(location).into_iter().for_each(|bytes| parser.add_resource(location, bytes));
        }
        parser
    };
    let mut parser = new_parser(options);
    let outcome = load(&mut parser, reads(whole));
    parser.take_warnings().iter().for_each(|warning| assert_printable(warning));
    assert_eq!(outcome, load(&mut parser, reads(small)), "the outcome depends on the reads");

    let strict = Options { xinclude: options.xinclude, ..Options::default() };
    let strict = load(&mut new_parser(strict), reads(whole));
    // A DTD that quotes the end of a DTD, a root and a declaration reads as two documents.
    let is_ambiguous = options.recover && options.multi_doc && quotes_declaration(document);
    let quotes_too_many = options.multi_doc && narrow(document).matches("<?xml").count() > 256;
    if strict.error.is_none() && !is_ambiguous && !quotes_too_many {
        assert_eq!(outcome, strict, "an option changes a well-formed document");
    }

    parser.add_resource("a.dtd", dtd.to_vec());
    parser.add_resource("a.ent", entity.to_vec());
    // Among several documents, a quoted DOCTYPE that is never closed can hide a real one from the scan.
    let doctypes = narrow(document).matches("<!DOCTYPE").count();
    if !options.multi_doc || options.xinclude || doctypes < 2 {
        assert_eq!(outcome, load(&mut parser, reads(whole)), "the scan missed a file");
    }

    outcome.error.iter().for_each(|error| assert_printable(&error.to_string()));
    outcome.repairs.iter().for_each(|report| assert_printable(report));
    for first in outcome.documents {
        let parser = Parser::new(Limits::default(), None).expect("no encoding");
        let mut parser =
            parser.with_options(Options { version: Version::Stored, ..Options::default() });
        let mut second = Writer::default();
        parser.parse(LOCATION, first.xml.as_bytes(), &mut second).expect("a sound serialisation");
        assert_eq!((first.xml, first.uris), (second.xml, second.uris));
    }
});

fn quotes_declaration(document: &[u8]) -> bool {
    narrow(document).split_once("<!DOCTYPE").is_some_and(|(_, rest)| rest.contains("<?xml"))
}

/// Shows the markup of UTF-16 too.
fn narrow(document: &[u8]) -> String {
    String::from_utf8_lossy(document).replace('\0', "")
}

fn split(files: &[u8]) -> (&[u8], &[u8]) {
    match files.windows(SEPARATOR.len()).position(|window| window == SEPARATOR) {
        Some(at) => (&files[..at], &files[at + SEPARATOR.len()..]),
        None => (files, &[]),
    }
}

/// The documents before the first error. Where reading goes on after one is only a guess.
#[derive(Debug, Default, PartialEq)]
struct Loaded {
    documents: Vec<Writer>,
    error: Option<Error>,
    /// Empty after an error, since some repairs are counted ahead of the parse.
    repairs: Vec<String>,
}

fn load(parser: &mut Parser, mut input: impl BufRead) -> Loaded {
    let mut loaded = Loaded::default();
    let mut documents = parser.open(LOCATION, &mut input);
    while documents.has_next() {
        let mut writer = Writer::default();
        match documents.read(&mut writer) {
            Ok(Found::Document) if loaded.error.is_none() => {
                assert!(writer.open.is_empty(), "an element never ends");
                loaded.documents.push(writer);
            }
            Ok(_) => {}
            Err(error) => {
                loaded.error.get_or_insert(error);
                documents.skip().expect("a readable input");
            }
        }
    }
    let repairs = parser.take_repairs();
    if loaded.error.is_none() {
        loaded.repairs = repairs;
    }
    loaded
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
                '<' | '>' | '&' | '"' | ..' ' => {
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
