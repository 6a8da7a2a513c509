//! Decides whether two answers agree, allowing for the ways in which XML may be written.

use quick_xml::{
    Reader,
    escape::{partial_escape, unescape},
    events::Event,
};

/// A query's whole result.
#[derive(Default)]
pub struct Answer {
    pub items: Vec<String>,
    /// The system says that the result is a number, so its spelling does not matter.
    pub numeric: bool,
}

impl Answer {
    /// The size with a line feed after each item.
    pub fn bytes(&self) -> u64 {
        self.items.iter().map(|item| item.len() as u64 + 1).sum()
    }

    /// Describes the first item in which two answers differ, if there is one.
    pub fn difference(&self, name: &str, other: &Answer, other_name: &str) -> Option<String> {
        if let ([ours], [theirs]) = (&self.items[..], &other.items[..])
            && (self.numeric || other.numeric)
            && same_number(ours, theirs)
        {
            return None;
        }
        let (count, other_count) = (self.items.len(), other.items.len());
        let mut pairs = self.items.iter().zip(&other.items);
        let index = pairs
            .position(|(ours, theirs)| ours != theirs && normalise(ours) != normalise(theirs))
            .or((count != other_count).then_some(count.min(other_count)))?;
        let [ours, theirs] = [self, other].map(|one| one.items.get(index).map(|i| normalise(i)));
        let shared = ours.iter().zip(&theirs).flat_map(|(a, b)| a.chars().zip(b.chars()));
        let skipped = shared.take_while(|(a, b)| a == b).count().saturating_sub(60);
        let excerpt = |item: Option<String>| match item {
            Some(item) => format!("{:?}", item.chars().skip(skipped).take(160).collect::<String>()),
            None => "no such item".to_owned(),
        };
        Some(format!(
            "{name} has {count} items and {other_name} {other_count}; item {}, from character {}, \
             is {} in {name} and {} in {other_name}",
            index + 1,
            skipped + 1,
            excerpt(ours),
            excerpt(theirs),
        ))
    }
}

/// XQuery divides integers as decimals, so the last digits may differ from a double's.
fn same_number(left: &str, right: &str) -> bool {
    let (Ok(left), Ok(right)) = (left.parse::<f64>(), right.parse::<f64>()) else { return false };
    left == right
        || (left.is_nan() && right.is_nan())
        || (left.is_finite() && (left - right).abs() <= left.abs() * 1e-12)
}

fn normalise(item: &str) -> String {
    let markup = if item.starts_with('<') { normalise_markup(item) } else { None };
    // Anything else is a text node, an attribute or a string.
    markup.unwrap_or_else(|| unescape(item).unwrap_or(item.into()).into_owned())
}

/// Sorts attributes, expands empty elements, and escapes in one way. Namespace declarations are
/// dropped, because pugixml does not write those that an element inherits.
fn normalise_markup(item: &str) -> Option<String> {
    let mut reader = Reader::from_str(item);
    reader.config_mut().expand_empty_elements = true;
    let mut out = String::with_capacity(item.len());
    let mut depth = 0_usize;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().ok()?;
        let source = item.get(start..reader.buffer_position() as usize)?;
        match event {
            Event::Start(tag) => {
                depth += 1;
                let mut attributes = Vec::new();
                for attribute in tag.attributes() {
                    let attribute = attribute.ok()?;
                    if attribute.key.as_namespace_binding().is_none() {
                        let value = unescape(&attribute.value).ok()?;
                        attributes.push(format!(" {}={value:?}", attribute.key.as_ref()));
                    }
                }
                attributes.sort_unstable();
                out += &format!("<{}{}>", tag.name().as_ref(), attributes.concat());
            }
            Event::End(tag) => {
                depth = depth.checked_sub(1)?;
                out += &format!("</{}>", tag.name().as_ref());
            }
            // A document's children may be written on separate lines.
            Event::Text(_) if depth == 0 && source.trim().is_empty() => {}
            Event::Text(_) | Event::GeneralRef(_) => out += &partial_escape(unescape(source).ok()?),
            Event::CData(text) => out += &partial_escape(&*text),
            Event::Comment(_) | Event::PI(_) => out += source,
            Event::Eof => return (depth == 0).then_some(out),
            Event::Decl(_) | Event::DocType(_) | Event::Empty(_) => {}
        }
    }
}
