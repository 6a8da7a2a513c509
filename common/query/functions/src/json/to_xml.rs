//! `fn:json-to-xml`.

use std::sync::LazyLock;

use foldhash::HashSet;
use kakera_model::{Error, QName, Receiver, Result, Sequence, Text, TreeBuilder, namespace::FN};

use super::{
    reader::{Reader, Token},
    strings::Strings,
    to_items::repeated,
};
use crate::{Arguments, Context, options::Options};

static ELEMENTS: LazyLock<[QName; 6]> = LazyLock::new(|| {
    ["map", "array", "string", "number", "boolean", "null"].map(|local| QName::new(FN, "", local))
});
static ATTRIBUTES: LazyLock<[QName; 3]> =
    LazyLock::new(|| ["key", "escaped-key", "escaped"].map(|local| QName::new("", "", local)));

pub fn json_to_xml(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let options = Options::of(args, 1);
    let duplicates = options.choice("duplicates", &["retain", "use-first", "reject"])?;
    let strings = Strings::new(options)?;
    if options.flag("validate")? == Some(true) {
        return Err(Error::new("FOJS0004", "Kakera has no schemas to validate with"));
    }
    let mut writer = Writer {
        tree: TreeBuilder::new(context.statics().base_uri.clone()),
        key: None,
        marks_escapes: strings.keeps_escapes,
    };
    writer.tree.start_document()?;
    let mut reader = Reader::new(text);
    let mut seen = Vec::<HashSet<Text>>::new();
    let [map, array, string, number, boolean, null] = &*ELEMENTS;
    while let Some(token) = reader.next()? {
        match token {
            Token::StartMap | Token::StartArray => {
                seen.push(HashSet::default());
                writer.start(if matches!(token, Token::StartMap) { map } else { array })?;
            }
            Token::End => {
                seen.pop();
                writer.tree.end()?;
            }
            Token::Key(written) => {
                let key = strings.read(context, written)?;
                let mut is_new = || seen.last_mut().is_none_or(|keys| keys.insert(key.clone()));
                match duplicates {
                    Some("reject") if !is_new() => return Err(repeated(&key)),
                    Some("use-first") if !is_new() => reader.skip_value()?,
                    _ => writer.key = Some(key),
                }
            }
            Token::String(written) => writer.leaf(string, &strings.read(context, written)?)?,
            Token::Number(written) => writer.leaf(number, written)?,
            Token::Boolean(value) => writer.leaf(boolean, if value { "true" } else { "false" })?,
            Token::Null => writer.leaf(null, "")?,
        }
    }
    writer.tree.end()?;
    Ok(writer.tree.finish()?.into())
}

struct Writer {
    tree: TreeBuilder,
    /// That of the next element.
    key: Option<Text>,
    marks_escapes: bool,
}

impl Writer {
    fn start(&mut self, name: &QName) -> Result<()> {
        let [key_name, escaped_key, _] = &*ATTRIBUTES;
        self.tree.start_element(name, &[])?;
        let Some(key) = self.key.take() else { return Ok(()) };
        self.tree.attribute(key_name, &key)?;
        self.mark(escaped_key, &key)
    }

    fn leaf(&mut self, name: &QName, text: &str) -> Result<()> {
        let [_, _, escaped] = &*ATTRIBUTES;
        self.start(name)?;
        self.mark(escaped, text)?;
        self.tree.text(text)?;
        self.tree.end()
    }

    fn mark(&mut self, name: &QName, text: &str) -> Result<()> {
        if self.marks_escapes && text.contains('\\') {
            self.tree.attribute(name, "true")?;
        }
        Ok(())
    }
}
