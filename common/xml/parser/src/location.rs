//! From a system identifier to the location of a resource.

use crate::event::Refusal;

/// Every open element may have a base of its own, which grows from its parent's.
const LONGEST_BASE: usize = 4_096;

/// Resolves `identifier` against the location of the file that declares it.
pub(crate) fn resolve(base: &str, identifier: &str) -> String {
    if scheme_length(identifier).is_some_and(|length| length > 1) {
        return identifier.to_owned();
    }
    let path = percent_decode(identifier).replace('\\', "/");
    let joined = if root_length(&path) == 0 {
        format!("{}{path}", folder(base))
    } else if path.starts_with('/') && scheme_length(base).is_some() {
        format!("{}{path}", base[..root_length(base)].trim_end_matches('/'))
    } else {
        path
    };
    normalise(&joined)
}

/// Drops empty steps and `.`, and cancels each `..` against the step before it.
pub(crate) fn normalise(location: &str) -> String {
    let (root, path) = location.split_at(root_length(location));
    let mut segments = Vec::new();
    for segment in path.split('/') {
        match segment {
            "" | "." => {}
            ".." if segments.last().is_some_and(|&last| last != "..") => drop(segments.pop()),
            ".." if !root.is_empty() => {}
            _ => segments.push(segment),
        }
    }
    format!("{root}{}", segments.join("/"))
}

/// The base of an element whose `xml:base` is `value`. Unlike a location, it may name a folder.
pub(crate) fn rebase(base: &str, value: &str) -> Result<String, Refusal> {
    let mut based = if value.is_empty() { base.to_owned() } else { resolve(base, value) };
    let is_folder = !value.is_empty() && matches!(&value[folder(value).len()..], "" | "." | "..");
    if is_folder && !based.is_empty() && !based.ends_with('/') {
        based.push('/');
    }
    if based.len() > LONGEST_BASE {
        return Err(Refusal(format!("xml:base is over the fixed limit of {LONGEST_BASE} bytes")));
    }
    Ok(based)
}

/// A reference that leads from `base` to `target`, relative if it can be.
pub(crate) fn relative(base: &str, target: &str) -> String {
    let escaped = |path: &str| path.replace('%', "%25").replace(' ', "%20").replace('#', "%23");
    if scheme_length(target).is_some_and(|length| length > 1) {
        return target.to_owned();
    }
    let pairs = folder(base).split_inclusive('/').zip(target.split_inclusive('/'));
    let shared: usize =
        pairs.take_while(|(left, right)| left == right).map(|pair| pair.0.len()).sum();
    let left = &folder(base)[shared..];
    if shared < root_length(base).max(root_length(target)) || left.starts_with("../") {
        return escaped(target);
    }
    match "../".repeat(left.matches('/').count()) + &escaped(&target[shared..]) {
        same if same.is_empty() => "./".to_owned(),
        path => path,
    }
}

/// The location up to and including its last slash.
pub(crate) fn folder(location: &str) -> &str {
    &location[..location.rfind('/').map_or(0, |slash| slash + 1)]
}

/// The length of a URL scheme or, if it is 1, of a drive letter.
fn scheme_length(text: &str) -> Option<usize> {
    let (scheme, _) = text.split_once(':')?;
    let valid = scheme.starts_with(|first: char| first.is_ascii_alphabetic())
        && scheme
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'));
    valid.then_some(scheme.len())
}

/// The length of the start that `..` cannot leave: `/`, `C:/` or `scheme://host/`.
fn root_length(path: &str) -> usize {
    match scheme_length(path) {
        Some(length) if path[length..].starts_with("://") => {
            let host = length + "://".len();
            path[host..].find('/').map_or(path.len(), |slash| host + slash + 1)
        }
        Some(length) if path[length..].starts_with(":/") => length + ":/".len(),
        _ => usize::from(path.starts_with('/')),
    }
}

/// Leaves the text alone if its escapes do not spell UTF-8.
fn percent_decode(text: &str) -> String {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        if let (b'%', [high, low, after @ ..]) = (first, tail)
            && let (Some(high), Some(low)) = (digit(high), digit(low))
        {
            decoded.push((high * 16 + low) as u8);
            rest = after;
        } else {
            decoded.push(*first);
            rest = tail;
        }
    }
    String::from_utf8(decoded).unwrap_or_else(|_| text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::resolve;

    #[test]
    fn identifiers_resolve_against_the_declaring_file() {
        for (base, identifier, expected) in [
            ("a.xml", "a.dtd", "a.dtd"),
            ("x/y/a.xml", "./../z//a.dtd", "x/z/a.dtd"),
            ("./a.xml", "../../a.dtd", "../../a.dtd"),
            ("/x/a.xml", "../../a.dtd", "/a.dtd"),
            ("x/a.xml", "/y/a.dtd", "/y/a.dtd"),
            ("x/a.xml", "y\\my%20caf%C3%A9.dtd", "x/y/my café.dtd"),
            ("x/a.xml", "%2e%2e%2fa.dtd", "a.dtd"),
            ("x/a.xml", "100%.dtd", "x/100%.dtd"),
            ("x/a.xml", "%FF.dtd", "x/%FF.dtd"),
            ("x/a.xml", "C:\\y\\a.dtd", "C:/y/a.dtd"),
            ("x/a.xml", "http://example.org/a/../b%20.dtd", "http://example.org/a/../b%20.dtd"),
            ("http://example.org/x/a.dtd", "../../b.ent", "http://example.org/b.ent"),
            ("http://example.org/x/a.dtd", "/b.ent", "http://example.org/b.ent"),
        ] {
            assert_eq!(resolve(base, identifier), expected, "{identifier} from {base}");
        }
    }
}
