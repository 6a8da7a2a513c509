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

/// Reads `FREQUENCY<tab>XPATH` lines. Each query is parsed here too, so that an error has a line.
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
        if !line.is_empty() && !is_comment(line) {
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

/// A spreadsheet's error value where a frequency belongs must not hide the line.
fn is_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
    line.starts_with('#') && !line.split_once('\t').is_some_and(|(cell, _)| ERRORS.contains(&cell))
}

fn parse_line(
    line: &str,
    bindings: &Bindings,
    limits: &kakera_xpath::Limits,
) -> Result<WorkloadQuery, String> {
    let Some((number, rest)) = line.split_once('\t').or_else(|| line.split_once(' ')) else {
        return Err(format!(
            "expected FREQUENCY<tab>XPATH, but the line has only {:?}",
            clipped(line)
        ));
    };
    let frequency =
        unquote(number.trim()).parse().ok().filter(|f: &f64| f.is_finite() && *f >= 0.0);
    let frequency = frequency.ok_or_else(|| {
        format!(
            "{:?} is not a frequency; write a number such as 12 or 0.25, a tab and the XPath, or \
             start a heading with #",
            clipped(number)
        )
    })?;
    let Line { query, namespaces, variables } = Line::parse(&unquote(rest.trim()), bindings)?;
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
