//! Reads a label, and turns it into the query that selects its node.

use kakera_guide::{Guide, PathId, ROOT};
use kakera_plan::{DOCUMENT_LABEL, Numbering};
use kakera_xml::Quoted;
use kakera_xpath::{Axis, Expr, NodeTest, Start, Step};

use crate::queries::{is_named, joined, last_step, step};

/// A label, taken apart.
#[derive(Debug, PartialEq)]
pub struct Address<'a> {
    /// The name before `#`.
    pub document: Option<String>,
    /// Each step's number and position.
    steps: Vec<(&'a str, u64)>,
    /// The prefix, if it is the label of a namespace node.
    namespace: Option<&'a str>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BadLabel(pub String);

impl<'a> Address<'a> {
    /// A position of 1 may be left out, and a last `.` added, as the paper writes labels.
    pub fn parse(label: &'a str) -> Result<Self, BadLabel> {
        let bad = |cause: String| BadLabel(format!("{} is not a label: {cause}", Quoted(label)));
        let (document, rest) = match label.rsplit_once('#') {
            Some((name, rest)) => {
                let name = unescape(name).filter(|name| !name.is_empty());
                let cause = || bad("a document's name, with %25 for '%', goes before '#'".into());
                (Some(name.ok_or_else(cause)?), rest.trim())
            }
            None => (None, label.trim()),
        };
        let (rest, namespace) = match rest.split_once(".xmlns") {
            Some((rest, "")) => (rest, Some("")),
            Some((rest, tail)) if tail.len() > 1 && tail.starts_with(':') => {
                (rest, Some(&tail[1..]))
            }
            _ => (rest.strip_suffix('.').unwrap_or(rest), None),
        };
        let read = |text: &'a str| {
            let cause = || format!("{} is not a step such as 4, 15-2 or t-1", Quoted(text));
            parse_step(text).ok_or_else(|| bad(cause()))
        };
        let steps = match rest {
            DOCUMENT_LABEL => Vec::new(),
            _ => rest.split('.').map(read).collect::<Result<_, _>>()?,
        };
        Ok(Self { document, steps, namespace })
    }

    /// Selects the node in whichever document is asked, or nothing if it has no such node.
    pub fn query(&self, guide: &Guide, numbering: &Numbering) -> Expr {
        // Only root elements can share a number, and a document has one of them.
        let mut lines: Vec<(PathId, Vec<Step>)> = vec![(ROOT, Vec::new())];
        let mut above = "";
        for &(number, position) in &self.steps {
            let mut longer = Vec::new();
            for (parent, mut steps) in lines {
                let is_it = |&child: &PathId| numbering.number(guide, child, above) == number;
                let mut children = guide.children(parent).filter(is_it).peekable();
                while let Some(child) = children.next() {
                    let is_last = children.peek().is_none();
                    let mut steps =
                        if is_last { std::mem::take(&mut steps) } else { steps.clone() };
                    let mut step = last_step(guide, child);
                    step.predicates.push(Expr::Number(position as f64));
                    steps.push(step);
                    longer.push((child, steps));
                }
            }
            (lines, above) = (longer, number);
        }
        let finish = |(_, mut steps): (PathId, Vec<Step>)| {
            steps.extend(self.namespace.map(|prefix| Step {
                predicates: vec![is_named(prefix)],
                ..step(Axis::Namespace, NodeTest::AnyName)
            }));
            Expr::Path(Start::Root, steps)
        };
        let nothing = || Expr::Path(Start::Root, vec![step(Axis::Parent, NodeTest::Node)]);
        joined(Expr::Union, lines.into_iter().map(finish).collect()).unwrap_or_else(nothing)
    }
}

fn parse_step(text: &str) -> Option<(&str, u64)> {
    let is_number = |digits: &str| {
        digits.starts_with(|first| first != '0') && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    let (number, position) = text.split_once('-').unwrap_or((text, "1"));
    let is_path =
        matches!(number, "t" | "c") || is_number(number.strip_prefix(['g', 'p']).unwrap_or(number));
    Some((number, position.parse().ok()?)).filter(|_| is_path && is_number(position))
}

/// Undoes [`kakera_plan::write_document`].
fn unescape(name: &str) -> Option<String> {
    let mut parts = name.split('%');
    let mut out = parts.next()?.to_owned();
    for part in parts {
        let (code, rest) = part.split_at_checked(2)?;
        out.push(u8::from_str_radix(code, 16).ok().filter(u8::is_ascii)?.into());
        out.push_str(rest);
    }
    Some(out)
}
