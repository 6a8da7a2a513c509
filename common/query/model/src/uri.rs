//! URI references, resolved as RFC 3986 says. Characters beyond ASCII pass unchanged.

use crate::{Error, Result, Text, quoted};

#[derive(Clone, Copy)]
struct Parts<'a> {
    scheme: Option<&'a str>,
    authority: Option<&'a str>,
    path: &'a str,
    query: Option<&'a str>,
    fragment: Option<&'a str>,
}

impl<'a> Parts<'a> {
    fn of(uri: &'a str) -> Self {
        let cut =
            |text: &'a str, mark| text.split_once(mark).map_or((text, None), |(a, b)| (a, Some(b)));
        let (rest, fragment) = cut(uri, '#');
        let (rest, query) = cut(rest, '?');
        let (scheme, rest) = match rest.split_once(':') {
            Some((scheme, rest)) if is_scheme(scheme) => (Some(scheme), rest),
            _ => (None, rest),
        };
        let (authority, path) = match rest.strip_prefix("//") {
            Some(rest) => {
                let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                (Some(authority), path)
            }
            None => (None, rest),
        };
        Self { scheme, authority, path, query, fragment }
    }

    fn to_text(self) -> Text {
        let mut text = Text::new();
        let parts = [
            ("", self.scheme, ":"),
            ("//", self.authority, ""),
            ("", Some(self.path), ""),
            ("?", self.query, ""),
            ("#", self.fragment, ""),
        ];
        for (before, part, after) in parts {
            if let Some(part) = part {
                [before, part, after].into_iter().for_each(|piece| text.push_str(piece));
            }
        }
        text
    }
}

fn is_scheme(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
}

/// Whether the reference starts with a scheme.
pub fn is_absolute_uri(uri: &str) -> bool {
    Parts::of(uri).scheme.is_some()
}

/// Whether the text would be a URI reference once its spaces and the like were escaped.
pub fn is_valid_uri(uri: &str) -> bool {
    let parts = Parts::of(uri);
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let first_segment = parts.path.split('/').next().unwrap_or_default();
    uri.split('%').skip(1).all(is_escape)
        && parts.fragment.is_none_or(|fragment| !fragment.contains('#'))
        && (parts.scheme.is_some() || !first_segment.contains(':'))
}

/// A base with no scheme, such as a document's name, gives a result with none.
pub fn resolve_uri(relative: &str, base: &str) -> Result<Text> {
    let invalid = |uri| Error::new("FORG0002", format_args!("{} is not a valid URI", quoted(uri)));
    let (own, outer) = (Parts::of(relative), Parts::of(base));
    if !is_valid_uri(relative) {
        return Err(invalid(relative));
    } else if own.scheme.is_some() {
        return Ok(relative.into());
    }
    let mut resolved = Parts { scheme: outer.scheme, ..own };
    let path = if own.authority.is_some() || own.path.starts_with('/') {
        remove_dots(own.path)
    } else if own.path.is_empty() {
        resolved.query = own.query.or(outer.query);
        outer.path.to_owned()
    } else {
        let root = if outer.authority.is_some() { "/" } else { "" };
        let folder = outer.path.rfind('/').map_or(root, |slash| &outer.path[..=slash]);
        remove_dots(&[folder, own.path].concat())
    };
    Ok(Parts { authority: own.authority.or(outer.authority), path: &path, ..resolved }.to_text())
}

fn remove_dots(path: &str) -> String {
    let (root, rest) = path.split_at(usize::from(path.starts_with('/')));
    let mut kept = Vec::new();
    let mut segments = rest.split('/').peekable();
    while let Some(segment) = segments.next() {
        if segment == ".." {
            kept.pop();
        }
        if !matches!(segment, "." | "..") {
            kept.push(segment);
        } else if segments.peek().is_none() {
            kept.push("");
        }
    }
    [root, &kept.join("/")].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resolves_references() {
        for (relative, base, resolved) in [
            ("x", "http://h/a/b?q", "http://h/a/x"),
            ("", "http://h/a/b?q#f", "http://h/a/b?q"),
            ("#f", "http://h/a/b?q", "http://h/a/b?q#f"),
            ("?r", "http://h/a/b?q", "http://h/a/b?r"),
            ("../../../x/.", "http://h/a/b", "http://h/x/"),
            ("..", "http://h/a/b/c", "http://h/a/"),
            ("//g/./x", "http://h/a", "http://g/x"),
            ("/x", "file:///a/b", "file:///x"),
            ("x", "http://h", "http://h/x"),
            ("urn:x", "http://h/", "urn:x"),
            ("../x.xml", "2024/may/a.xml", "2024/x.xml"),
        ] {
            assert_eq!(resolve_uri(relative, base).unwrap(), resolved, "{relative}");
        }
        for invalid in [":", "%g0", "a#b#c"] {
            assert!(resolve_uri(invalid, "http://h/").unwrap_err().is("FORG0002"), "{invalid}");
        }
    }
}
