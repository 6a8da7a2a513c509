//! Hints for a query that is valid to ask, but is probably not what was meant.

use std::path::Path;

use crate::{args::Language, report, text};

const XQUERY_EXTENSIONS: [&str; 6] = ["xq", "xqy", "xql", "xqm", "xqu", "xquery"];
const OTHER_EXTENSIONS: [&str; 3] = ["kfql", "xp", "xpath"];

/// Says so if the expression is a file's name, or if a file is read in the wrong language.
pub fn check_query(query: &str, file: Option<&Path>, language: Language) {
    let is_xpath = matches!(language, Language::Xpath);
    let hint = match file {
        None if names_file(query) => {
            let needs_language = is_xpath && is_xquery_file(Path::new(query));
            let flag = if needs_language { " --lang xquery" } else { "" };
            let name = report::printable(query);
            format!(
                "{name} is taken as the query itself; to read that file, write --file {name}{flag}"
            )
        }
        Some(path) if is_xpath && query.trim_start().starts_with('<') && !is_xquery_file(path) => {
            format!("{} is read as XPath; give --lang kfql or --lang xquery", text::name(path))
        }
        Some(path) if is_xpath && is_xquery_file(path) => {
            format!("{} is read as XPath; --lang xquery reads it as XQuery", text::name(path))
        }
        _ => return,
    };
    report::line(format_args!("hint: {hint}"));
}

/// `q.xq` and `queries/q.txt` are valid XPath, for elements that nobody has.
fn names_file(query: &str) -> bool {
    let path = Path::new(query);
    let is_plain = |letter: char| letter.is_alphanumeric() || "._-/\\~".contains(letter);
    let is_query_name = is_xquery_file(path) || has_extension(path, &OTHER_EXTENSIONS);
    is_query_name && query.chars().all(is_plain) && !query.starts_with("//")
        || path.extension().is_some() && path.is_file()
}

fn is_xquery_file(path: &Path) -> bool {
    has_extension(path, &XQUERY_EXTENSIONS)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|it| own.eq_ignore_ascii_case(it)))
}
