//! Query lists: one `ID<tab>XPATH` a line. Empty lines and lines that start with `#` are skipped.

use std::fs;

use anyhow::{Context, Result, bail, ensure};

use crate::options::Options;

pub struct Query {
    pub id: String,
    pub text: String,
}

/// The queries that the options ask for.
pub fn selected(options: &Options) -> Result<Vec<Query>> {
    let mut queries = match &options.queries {
        Some(path) => fs::read_to_string(path)
            .map_err(Into::into)
            .and_then(|list| parse(&list))
            .with_context(|| format!("cannot read the queries in {path:?}"))?,
        None => parse(options.set.queries())?,
    };
    keep_only(&mut queries, &options.only, |query| &query.id)?;
    Ok(queries)
}

/// As `selected`, but of a whole built-in list only a point look-up and two scans.
pub fn sample(options: &Options) -> Result<Vec<Query>> {
    let mut queries = selected(options)?;
    if options.queries.is_none() && options.only.is_empty() {
        queries.retain(|query| ["lookup1", "path1", "text1"].contains(&query.id.as_str()));
    }
    Ok(queries)
}

/// Applies `--only`.
pub fn keep_only<T>(all: &mut Vec<T>, only: &[String], id: impl Fn(&T) -> &str) -> Result<()> {
    if let Some(unknown) = only.iter().find(|wanted| all.iter().all(|one| id(one) != *wanted)) {
        let known: Vec<&str> = all.iter().map(&id).collect();
        bail!("--only names {unknown:?}, which is not one of {known:?}");
    }
    all.retain(|one| only.is_empty() || only.iter().any(|wanted| wanted == id(one)));
    Ok(())
}

fn parse(list: &str) -> Result<Vec<Query>> {
    let mut queries = Vec::<Query>::new();
    for (number, line) in (1..).zip(list.trim_start_matches('\u{feff}').lines()) {
        if line.trim().is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((id, text)) = line.split_once('\t') else {
            bail!("line {number}: expected ID<tab>XPATH");
        };
        ensure!(queries.iter().all(|query| query.id != id), "line {number}: {id:?} is used twice");
        // A zero byte would end the command early in BaseX's protocol.
        ensure!(!text.contains('\0'), "line {number}: the query holds a zero byte");
        queries.push(Query { id: id.to_owned(), text: text.trim().to_owned() });
    }
    ensure!(!queries.is_empty(), "the list is empty");
    Ok(queries)
}
