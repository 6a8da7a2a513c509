//! JSON to maps and arrays.

use kakera_model::{Array, Atomic, Error, Map, Result, Sequence, quoted};

use super::{
    reader::{Reader, Token},
    strings::Strings,
};
use crate::{Context, options::Options};

/// A map or an array that has not ended.
enum Open {
    /// With the key of the value that comes next.
    Map(Map, Option<Atomic>),
    Array(Array),
}

pub fn parse(context: &mut dyn Context, text: &str, options: Options<'_>) -> Result<Sequence> {
    let duplicates = options.choice("duplicates", &["use-first", "use-last", "reject"])?;
    let strings = Strings::new(options)?;
    let mut reader = Reader::new(text);
    let mut open = Vec::new();
    let mut whole = Sequence::EMPTY;
    while let Some(token) = reader.next()? {
        let value = match token {
            Token::StartMap => {
                open.push(Open::Map(Map::default(), None));
                continue;
            }
            Token::StartArray => {
                open.push(Open::Array(Array::default()));
                continue;
            }
            Token::Key(written) => {
                let key = Atomic::from(strings.read(context, written)?);
                match open.last_mut() {
                    Some(Open::Map(map, next))
                        if duplicates == Some("use-last") || map.get(&key).is_none() =>
                    {
                        *next = Some(key);
                    }
                    _ if duplicates == Some("reject") => return Err(repeated(&key.to_text())),
                    _ => reader.skip_value()?,
                }
                continue;
            }
            Token::End => match open.pop() {
                Some(Open::Map(map, _)) => map.into(),
                Some(Open::Array(array)) => array.into(),
                None => Sequence::EMPTY,
            },
            Token::String(written) => strings.read(context, written)?.into(),
            Token::Number(written) => written.parse::<f64>().map_err(Error::bug)?.into(),
            Token::Boolean(value) => value.into(),
            Token::Null => Sequence::EMPTY,
        };
        match open.last_mut() {
            Some(Open::Map(map, key)) => drop(key.take().map(|key| map.insert(key, value))),
            Some(Open::Array(array)) => array.push(value),
            None => whole = value,
        }
    }
    Ok(whole)
}

pub fn repeated(key: &str) -> Error {
    Error::new("FOJS0003", format!("a JSON object has the key {} twice", quoted(key)))
}
