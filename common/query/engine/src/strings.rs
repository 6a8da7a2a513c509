//! Operators over columns of strings.

use foldhash::HashMap;
use kakera_block::Node;
use kakera_guide::Kind;

use crate::{
    Result,
    context::{Context, Pace},
    groups::{Builder, Groups, Run},
    search::{gallop, seek},
    table::{Strings, common_rows},
};

/// Each node's own string if a part has it, and otherwise those of the text nodes inside it.
pub(crate) fn assemble(
    nodes: &[Node],
    parts: &[(&[Node], &Strings)],
    context: &Context,
) -> Result<Strings> {
    let mut pieces = Vec::new();
    for (leaves, strings) in parts {
        common_rows([leaves.len(), strings.len()])?;
        pieces.extend(leaves.iter().enumerate().map(|(row, leaf)| (leaf, strings.at(row))));
    }
    pieces.sort_by_key(|(leaf, _)| leaf.start);
    let (mut out, mut pace, mut next) = (Strings::default(), Pace::default(), 0);
    for node in nodes {
        next = gallop(&pieces, next, |(leaf, _)| leaf.start < node.start);
        let inside = &pieces[next..gallop(&pieces, next, |(leaf, _)| leaf.start < node.end)];
        let before = out.text.len();
        match inside.first() {
            Some((leaf, own)) if leaf.start == node.start => out.text.push_str(own),
            _ => {
                let texts =
                    inside.iter().filter(|(leaf, _)| context.guide().kind(leaf.path) == Kind::Text);
                out.text.extend(texts.map(|(_, text)| *text));
            }
        }
        out.end_row();
        pace.step(context, out.text.len() - before, out.weight())?;
    }
    Ok(out)
}

pub(crate) fn join(
    groups: &Groups,
    strings: &Strings,
    separator: &Strings,
    context: &Context,
) -> Result<Strings> {
    let (mut out, mut pace) = (Strings::default(), Pace::default());
    let rows = common_rows([groups.rows(), separator.len()])?;
    // Refuse what is plainly too large before building any of it.
    let separators =
        |row| groups.size(row).saturating_sub(1).saturating_mul(separator.at(row).len());
    context.check((0..rows).map(separators).fold(0, usize::saturating_add))?;
    for row in 0..rows {
        for (index, item) in groups.members(row).enumerate() {
            let parts = [if index > 0 { separator.at(row) } else { "" }, strings.at(item)];
            out.text.extend(parts);
            pace.step(context, parts[0].len() + parts[1].len(), out.weight())?;
        }
        out.end_row();
    }
    Ok(out)
}

/// For each row, the ID attributes that its tokens name. Where a document repeats an ID, the
/// first counts.
pub(crate) fn identify(
    tokens: &Strings,
    (ids, values): (&[Node], &Strings),
    documents: Option<&[Node]>,
    scope: Option<&Groups>,
    context: &Context,
) -> Result<Groups> {
    let mut by_value = HashMap::<&str, Vec<u32>>::default();
    let mut document = 0;
    for (row, id) in ids.iter().enumerate() {
        let document_start = documents.map_or(0, |documents| {
            document = gallop(documents, document, |document| document.end <= id.start);
            documents.get(document).map_or(0, |document| document.start)
        });
        let rows = by_value.entry(values.at(row)).or_default();
        if rows.last().is_none_or(|&last| ids[last as usize].start < document_start) {
            rows.push(row as u32);
        }
    }
    let (mut out, mut pace, mut found) = (Builder::default(), Pace::default(), Vec::new());
    let everywhere = Groups::from_iter([Run::new(0, ids.len())]);
    let scope = scope.unwrap_or(&everywhere);
    for row in 0..common_rows([tokens.len(), scope.rows()])? {
        // A document's IDs are consecutive.
        let first = scope.first(row).unwrap_or(0);
        let allowed = first as u32..(first + scope.size(row)) as u32;
        found.clear();
        for rows in kakera_values::tokens(tokens.at(row)).filter_map(|token| by_value.get(token)) {
            let from = seek(rows, 0, |&id| id < allowed.start);
            found.extend(rows[from..].iter().take_while(|id| allowed.contains(id)));
            pace.step(context, found.len(), out.weight() + size_of_val::<[u32]>(&found))?;
        }
        found.sort_unstable();
        found.iter().for_each(|&id| out.push(Run::one(id as usize)));
        out.end_row();
    }
    Ok(out.finish(None))
}
