//! Workload files, and the query line that they share with batches.

use std::{
    collections::{BTreeMap, HashMap},
    path::Path,
};

use anyhow::{Result, anyhow, bail};
use kakera_proto::v1::{Value, WorkloadQuery, value::Kind};
use serde::Deserialize;

use crate::{
    args::Bindings,
    members::{self, Expression, Members},
    text,
};

/// What spreadsheets put between cells.
const SEPARATORS: [char; 3] = ['\t', ',', ';'];

/// Reads lines of a frequency and a query. Each query is parsed here too, so that an error has a line.
pub fn read(
    path: &Path,
    bindings: &Bindings,
    limits: &kakera_xpath::Limits,
) -> Result<Vec<WorkloadQuery>> {
    let name = text::name(path);
    let mut workload = Vec::new();
    for (index, line) in text::read(path)?.lines().enumerate() {
        // Joined files keep their byte-order marks.
        let line = line.trim_start_matches('\u{feff}').trim();
        if !is_blank(line) && !is_comment(line) {
            let entry = parse_line(line, bindings, limits);
            workload.push(entry.map_err(|cause| anyhow!("{name}:{}: {cause}", index + 1))?);
        }
    }
    if workload.is_empty() {
        bail!("{name} holds no queries; write one FREQUENCY<tab>XPATH a line");
    }
    Ok(workload)
}

/// A line that `read` takes back, for a query with no variables and no default namespace.
pub fn line(WorkloadQuery { frequency, query, namespaces, .. }: &WorkloadQuery) -> String {
    let frequency =
        if *frequency < 10.0 { (frequency * 10.0).round() / 10.0 } else { frequency.round() };
    if namespaces.is_empty() {
        return format!("{frequency}\t{query}\n");
    }
    let ns = serde_json::json!(namespaces.iter().collect::<BTreeMap<_, _>>());
    format!("{frequency}\t{{\"query\":{},\"ns\":{ns}}}\n", serde_json::json!(query))
}

fn is_filler(letter: char) -> bool {
    SEPARATORS.contains(&letter) || letter.is_whitespace()
}

/// A spreadsheet saves an empty row as bare separators, and may name its separator first.
fn is_blank(line: &str) -> bool {
    line.replace("\"\"", "").chars().all(is_filler) || matches!(line, "sep=," | "sep=;" | "sep=")
}

/// The frequency and the query, which a tab, a comma, a semicolon or spaces part.
fn cells(line: &str) -> Result<(f64, String), String> {
    let line = line.trim_start_matches(SEPARATORS).trim_start();
    // A comma before a digit is inside the number, since no useful query starts with one.
    let ends_number = |&(at, letter): &(usize, char)| match letter {
        ',' => !line[at + 1..].starts_with(|next: char| next.is_ascii_digit()),
        _ => letter == ';' || letter == '\t' || letter == ' ',
    };
    let Some((at, _)) = line.char_indices().find(ends_number) else {
        return Err(format!(
            "expected a frequency, then a tab, a comma or a semicolon, then the XPath, but the \
             line has only {:?}",
            clipped(line)
        ));
    };
    // Spaces end the number only if it has no cell of its own: `1 000` must not be read as 1.
    let is_spaced = |end: &usize| line[..*end].chars().all(|it| it.is_ascii_digit() || it == ' ');
    let at = line.find(SEPARATORS).filter(|&first| first > at).filter(is_spaced).unwrap_or(at);
    let (number, rest) = (unquote(line[..at].trim()), &line[at..]);
    let query = unquote(rest.trim_matches(is_filler));
    match number.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0) {
        _ if number.contains(',') => Err(format!(
            "the frequency {:?} has a comma, which could mark decimals or thousands; write it as \
             in 1500 or 1.5",
            clipped(&number)
        )),
        None => Err(format!(
            "{:?} is not a frequency; write a number such as 12 or 0.25, then a tab, a comma or a \
             semicolon, then the XPath; or start a heading with #",
            clipped(&number)
        )),
        Some(frequency) => Ok((frequency, query)),
    }
}

/// A spreadsheet's error value where a frequency belongs must not hide the line.
fn is_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
    line.starts_with('#')
        && !line.split_once(SEPARATORS).is_some_and(|(cell, _)| ERRORS.contains(&cell))
}

fn parse_line(
    line: &str,
    bindings: &Bindings,
    limits: &kakera_xpath::Limits,
) -> Result<WorkloadQuery, String> {
    let (frequency, query) = cells(line)?;
    let Line { query, namespaces, variables } = Line::parse(&query, bindings)?;
    let default_namespace = bindings.default_namespace();
    let entry = WorkloadQuery { frequency, query, namespaces, default_namespace, variables };
    let bindings = kakera_xpath::Bindings {
        namespaces: entry.namespaces.clone().into_iter().collect(),
        default_namespace: entry.default_namespace.clone(),
        variables: entry
            .variables
            .iter()
            .map(|(name, v)| (name.clone(), syntax_value(v)))
            .collect(),
    };
    kakera_xpath::parse(&entry.query, &bindings, limits).map_err(|error| error.to_string())?;
    Ok(entry)
}

/// Undoes a spreadsheet's quoting of a cell. A bare string literal would be no use in a workload.
fn unquote(cell: &str) -> String {
    match cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')) {
        Some(inner) if !inner.replace("\"\"", "").contains('"') => inner.replace("\"\"", "\""),
        _ => cell.to_owned(),
    }
}

fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(60)]
}

fn syntax_value(value: &Value) -> kakera_xpath::Value {
    match value.kind.clone() {
        Some(Kind::Number(number)) => kakera_xpath::Value::Number(number),
        Some(Kind::Boolean(boolean)) => kakera_xpath::Value::Boolean(boolean),
        Some(Kind::String(string)) => kakera_xpath::Value::String(string),
        None => kakera_xpath::Value::String(String::new()),
    }
}

/// An expression with its bindings.
pub struct Line {
    pub query: String,
    pub namespaces: HashMap<String, String>,
    pub variables: HashMap<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Object {
    query: String,
    ns: Option<BTreeMap<String, String>>,
    vars: Option<BTreeMap<String, serde_json::Value>>,
    #[serde(default, deserialize_with = "members::present")]
    context: Option<Option<Expression>>,
    base: Option<String>,
    resources: Option<BTreeMap<String, members::Resource>>,
    modules: Option<BTreeMap<String, Vec<String>>>,
    collections: Option<BTreeMap<String, members::Collection>>,
    serialize: Option<bool>,
}

impl Line {
    /// An expression, or a JSON object whose bindings are laid over those of the command line.
    pub fn parse(text: &str, bindings: &Bindings) -> Result<Self, String> {
        let (line, members) = Self::parse_with_members(text, bindings)?;
        if members.is_empty() { Ok(line) } else { Err(Members::ONLY_XQUERY.into()) }
    }

    pub fn parse_with_members(text: &str, bindings: &Bindings) -> Result<(Self, Members), String> {
        let (mut namespaces, mut variables) = (bindings.namespaces(), bindings.variables());
        if !text.trim_start().starts_with('{') {
            return Ok((
                Self { query: text.to_owned(), namespaces, variables },
                Members::default(),
            ));
        }
        let object: Object = serde_json::from_str(text).map_err(|error| {
            format!("bad query object: {error}").replace(" at line 1 column ", " at column ")
        })?;
        let Object { query, ns, vars, context, base, resources, modules, collections, serialize } =
            object;
        let mut members = Members {
            context,
            base,
            resources,
            modules,
            collections,
            serialize,
            ..Members::default()
        };
        namespaces.extend(ns.unwrap_or_default());
        for (name, value) in vars.unwrap_or_default() {
            if value.is_object()
                && let Ok(Expression { xquery }) = Expression::deserialize(&value)
            {
                variables.remove(&name);
                members.variables.insert(name, xquery);
                continue;
            }
            let kind = match value {
                serde_json::Value::String(string) => Some(Kind::String(string)),
                serde_json::Value::Number(number) => number.as_f64().map(Kind::Number),
                serde_json::Value::Bool(boolean) => Some(Kind::Boolean(boolean)),
                _ => None,
            };
            if kind.is_none() {
                return Err(format!("the variable {name:?} must be a string, number or boolean"));
            }
            variables.insert(name, Value { kind });
        }
        Ok((Self { query, namespaces, variables }, members))
    }
}

#[test]
fn a_line_may_have_any_separator_but_no_comma_in_its_number() {
    for (line, frequency, query) in [
        ("30\t//a", 30.0, "//a"),
        ("0.5  //a[b, c]", 0.5, "//a[b, c]"),
        ("30,//a[contains(., 'x;y')]", 30.0, "//a[contains(., 'x;y')]"),
        ("30, //a,,", 30.0, "//a"),
        (";30 ; //a;", 30.0, "//a"),
        (r#""30","//a[. = ""x, y""]""#, 30.0, r#"//a[. = "x, y"]"#),
    ] {
        assert_eq!(cells(line), Ok((frequency, query.to_owned())), "{line}");
    }
    for (line, cause) in [
        ("0,5;//a", "has a comma"),
        ("\"1,500\",//a", "has a comma"),
        ("1,5", "has only"),
        ("1 000;//a", "not a frequency"),
        ("30|//a", "a comma or a semicolon"),
        ("frequency,query", "start a heading with #"),
    ] {
        assert!(cells(line).unwrap_err().contains(cause), "{line}");
    }
    assert!([",,", "\"\";\"\"", "sep=;"].into_iter().all(is_blank) && !is_comment("#N/A,//a"));
}
