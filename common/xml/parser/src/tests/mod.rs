//! Tests through the public API. Every document is read whole and in small pieces.

mod documents;
mod dtds;
mod encodings;
mod iconv;
mod limits;
mod recovery;
mod resources;
mod several;
mod versions;
mod xinclude;

use std::io::BufReader;

use crate::{
    Attribute, Error, ErrorKind, Found, Limits, Name, Options, Parser, Refusal, Sink, StartTag,
    Version, XmlDeclaration,
};

/// Writes events as `(name xmlns:p=uri @name=value #id=value|text<!comment><?target data>)`.
#[derive(Default)]
struct Transcript {
    text: String,
    in_tag: bool,
    longest_text: usize,
    /// The XML declaration and the document type declaration.
    prolog: String,
}

impl Transcript {
    fn content(&mut self, text: &str) -> Result<(), Refusal> {
        if std::mem::take(&mut self.in_tag) {
            self.text.push('|');
        }
        self.text.push_str(text);
        Ok(())
    }
}

fn spell(name: Name<'_>) -> String {
    match name {
        Name { prefix: "", local, uri: "" } => local.to_owned(),
        Name { prefix: "", local, uri } => format!("{{{uri}}}{local}"),
        Name { prefix, local, uri } => format!("{{{uri}}}{prefix}:{local}"),
    }
}

impl Sink for Transcript {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        if tag.name.local == "refused" {
            return Err(Refusal("the sink says no".to_owned()));
        }
        self.content(&format!("({}", spell(tag.name)))?;
        for declaration in tag.declarations {
            self.text += &format!(" xmlns:{}={}", declaration.prefix, declaration.uri);
        }
        self.in_tag = true;
        Ok(())
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        assert!(self.in_tag);
        let sign = if attribute.is_id { '#' } else { '@' };
        self.text += &format!(" {sign}{}={}", spell(attribute.name), attribute.value);
        Ok(())
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.in_tag = false;
        self.content(")")
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        assert!(!text.is_empty());
        self.longest_text = self.longest_text.max(text.len());
        self.content(text)
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.content(&format!("<!{text}>"))
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        self.content(&format!("<?{target} {data}>"))
    }

    fn declaration(&mut self, declaration: &XmlDeclaration<'_>) -> Result<(), Refusal> {
        self.prolog += &format!("{} {:?};", declaration.version, declaration.standalone);
        Ok(())
    }

    fn doctype(&mut self, text: &str) -> Result<(), Refusal> {
        self.prolog += text;
        Ok(())
    }
}

fn parser(limits: Limits, encoding: Option<&str>, files: &[(&str, &str)]) -> Parser {
    let mut parser = Parser::new(limits, encoding).expect("a known encoding");
    files.iter().for_each(|&(location, text)| parser.add_resource(location, text.into()));
    parser
}

fn parser_with(options: Options, files: &[(&str, &str)]) -> Parser {
    parser(Limits::default(), None, files).with_options(options)
}

#[derive(Debug, PartialEq)]
struct Loaded {
    /// Each one's events, or its error.
    documents: Vec<String>,
    repairs: Vec<String>,
}

/// Reads a file as a load that skips bad documents does, however its bytes arrive.
fn load(parser: &mut Parser, file: impl AsRef<[u8]>) -> Loaded {
    let [whole, pieces @ ..] = [1 << 16, 1, 7].map(|piece| {
        let mut input = BufReader::with_capacity(piece, file.as_ref());
        let (mut open, mut documents) = (parser.open("d.xml", &mut input), Vec::new());
        while open.has_next() {
            let mut transcript = Transcript::default();
            match open.read(&mut transcript) {
                Ok(Found::Document) => documents.push(transcript.text),
                Ok(Found::Nothing) => {}
                Err(error) => {
                    documents.push(error.to_string());
                    open.skip().unwrap();
                }
            }
        }
        Loaded { documents, repairs: parser.take_repairs() }
    });
    pieces.iter().for_each(|loaded| assert_eq!(*loaded, whole));
    whole
}

fn read_in_pieces(parser: &mut Parser, document: &[u8], piece: usize) -> Result<String, Error> {
    let mut transcript = Transcript::default();
    parser
        .parse("d.xml", BufReader::with_capacity(piece, document), &mut transcript)
        .map(|()| transcript.text)
}

/// Reads `document`, and checks that the way its bytes arrive changes neither events nor error.
fn read(parser: &mut Parser, document: impl AsRef<[u8]>) -> Result<String, Error> {
    let document = document.as_ref();
    let whole = read_in_pieces(parser, document, 1 << 16);
    for piece in [1, 2, 7] {
        let pieces = read_in_pieces(parser, document, piece);
        assert_eq!(pieces, whole, "pieces of {piece}");
    }
    whole
}

fn read_plain(document: impl AsRef<[u8]>) -> Result<String, Error> {
    read(&mut parser(Limits::default(), None, &[]), document)
}

#[track_caller]
fn assert_fails(outcome: Result<String, Error>, kind: ErrorKind, place: &str, cause: &str) {
    let Err(error) = outcome else { panic!("expected {cause:?}, got {outcome:?}") };
    let message = error.to_string();
    assert!(
        message.starts_with(place) && message.contains(cause),
        "expected {place} {cause:?}, got {message:?}"
    );
    assert_eq!(error.kind(), kind, "{message}");
}

/// Each row is a document, the line and column of its error, and words of the cause.
#[track_caller]
fn assert_malformed(table: &[(&str, &str, &str)]) {
    for (document, place, cause) in table {
        assert_fails(
            read_plain(document),
            ErrorKind::Malformed,
            &format!("d.xml:{place}: "),
            cause,
        );
    }
}
