//! Tests of DTDs and of validation while parsing. The coordinator's tests cover stored data.

mod constraints;
mod models;

use std::sync::Arc;

use kakera_xml::{Attribute, Limits, Parser, Refusal, Sink, StartTag};

use crate::{Dtd, Schema, Validating, Validator};

struct Discard;

impl Sink for Discard {
    fn start_element(&mut self, _: &StartTag<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    fn attribute(&mut self, _: &Attribute<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        Ok(())
    }

    fn text(&mut self, _: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn comment(&mut self, _: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn instruction(&mut self, _: &str, _: &str) -> Result<(), Refusal> {
        Ok(())
    }
}

/// Goes through the stored form of the DTD, so that every test also tries that.
fn validator(path: &[&str], dtd: &str) -> Validator<u64> {
    let first = Dtd::parse(dtd).unwrap();
    let stored = Dtd::parse(first.text()).unwrap();
    assert_eq!(stored.text(), first.text());
    let path = path.iter().map(|&local| (String::new(), local.to_owned())).collect();
    Validator::new(&[Schema::new(path, Arc::new(stored)).unwrap()])
}

/// The document must be well-formed.
fn judge(validator: &mut Validator<u64>, document: &str) -> Result<(), String> {
    let (mut parser, mut discard) = (Parser::new(Limits::default(), None).unwrap(), Discard);
    let mut sink = Validating::new(validator, &mut discard);
    match parser.parse("d", document.as_bytes(), &mut sink) {
        Ok(()) => sink.finish().map_err(|violation| format!("{}: {violation}", violation.place)),
        Err(error) => {
            assert!(sink.is_invalid, "{error}");
            Err(error.to_string())
        }
    }
}
