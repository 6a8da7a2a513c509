//! The XPointers that XInclude requires: an ID, and the `element()` scheme.

use crate::cursor::is_name;

/// The element that is reached from the one with `id`, or else from the document, by taking the
/// child element at each of `steps`, counted from 1.
#[derive(Clone)]
pub(super) struct Pointer {
    pub id: Option<String>,
    pub steps: Vec<u64>,
}

/// The parts of `text` that can be followed, of which the first to find an element counts.
pub(super) fn parse(text: &str) -> Vec<Pointer> {
    if is_name(text) {
        return vec![Pointer { id: Some(text.to_owned()), steps: Vec::new() }];
    }
    let mut pointers = Vec::new();
    let mut rest = text;
    while let Some((scheme, after)) = rest.split_once('(')
        && let Some(length) = data_length(after)
    {
        let data = &after[..length];
        pointers.extend(match scheme.trim_start() {
            "element" => element(data),
            "xpointer" => id_call(data),
            _ => None,
        });
        rest = &after[length + 1..];
    }
    pointers
}

/// Up to the parenthesis that closes a part. A circumflex escapes the next character.
fn data_length(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut bytes = text.bytes().enumerate();
    loop {
        match bytes.next()? {
            (_, b'^') => drop(bytes.next()),
            (_, b'(') => depth += 1,
            (index, b')') if depth == 0 => return Some(index),
            (_, b')') => depth -= 1,
            _ => {}
        }
    }
}

fn element(data: &str) -> Option<Pointer> {
    let mut parts = data.split('/');
    let id = parts.next().filter(|id| !id.is_empty()).map(str::to_owned);
    let steps = parts.map(|step| step.parse().ok()).collect::<Option<Vec<_>>>()?;
    (id.is_some() || !steps.is_empty()).then_some(Pointer { id, steps })
}

/// `id('name')`, the long way to write an ID.
fn id_call(data: &str) -> Option<Pointer> {
    let id = data.strip_prefix("id(")?.strip_suffix(')')?;
    let id = id.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])?;
    is_name(id).then(|| Pointer { id: Some(id.to_owned()), steps: Vec::new() })
}
