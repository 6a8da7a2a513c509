//! How the place of a node is written: as a location path, or as a SPIDERS-Dewey label.
//!
//! A label has a step for each ancestor-or-self below the document, joined by `.`. A step is its
//! path's number, and then `-` and its position among the siblings on that path if there can be any.

use std::{fmt::Write, sync::Arc};

use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT};
use serde::{Deserialize, Serialize};

use crate::Op;

/// The label of a document node.
pub const DOCUMENT_LABEL: &str = "0";

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Notation {
    /// A location path, whose names take these (prefix, URI) pairs.
    Path(Vec<(String, String)>),
    /// A label, within its document.
    Label(Numbering),
    /// The string that is given for the node, after its document's name.
    InDocument,
}

impl Default for Notation {
    fn default() -> Self {
        Self::Path(Vec::new())
    }
}

impl Op {
    /// Only the coordinator has those names.
    pub(crate) fn needs_document_names(&self) -> bool {
        matches!(self, Op::Locate { notation: Notation::InDocument, .. })
    }
}

/// The rules that schemas give to paths, by path. A path with no rule has its ID for a number.
///
/// SPIDER's numbers gain digits at every level, so they are worked out only where they are written.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Numbering(pub Arc<[(PathId, NumberRule)]>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum NumberRule {
    /// A root element under a DTD is 1.
    Root,
    /// A row of the StruDTD: its cOrder, and the table's highest.
    Spider { order: u32, fanout: u32, repeats: bool },
    /// The StruDTD numbers its siblings and not it, so its ID is marked as one.
    Uncovered,
}

impl Numbering {
    pub(crate) fn only(&self, paths: &PathSet) -> Self {
        Self(self.0.iter().copied().filter(|&(path, _)| paths.has(path)).collect())
    }

    fn rule(&self, path: PathId) -> Option<NumberRule> {
        self.0.binary_search_by_key(&path, |&(path, _)| path).ok().map(|index| self.0[index].1)
    }

    /// What stands for the path in a step. `parent` is what stands for its parent.
    pub fn number(&self, guide: &Guide, path: PathId, parent: &str) -> String {
        match (guide.kind(path), self.rule(path)) {
            (Kind::Text, _) => "t".into(),
            (Kind::Comment, _) => "c".into(),
            (Kind::Instruction, _) => format!("p{path}"),
            (_, None) => path.to_string(),
            (_, Some(NumberRule::Uncovered)) => format!("g{path}"),
            (_, Some(NumberRule::Root)) => "1".into(),
            (_, Some(NumberRule::Spider { order, fanout, .. })) => {
                // Any other parent is the top of a subtree that SPIDER numbers from 1.
                let above = guide.parent(path).and_then(|parent| self.rule(parent));
                let continues = matches!(above, Some(NumberRule::Spider { .. }));
                spider(if continues { parent } else { "1" }, fanout, order)
            }
        }
    }

    /// Whether one parent may have several nodes on the path.
    pub fn repeats(&self, guide: &Guide, path: PathId) -> bool {
        match (guide.kind(path), self.rule(path)) {
            (_, Some(NumberRule::Spider { repeats, .. })) => repeats,
            (Kind::Element, _) => guide.parent(path) != Some(ROOT),
            (kind, _) => kind.is_child(),
        }
    }
}

/// `(parent - 1) * fanout + 1 + order`, on decimal numbers of any length.
fn spider(parent: &str, fanout: u32, order: u32) -> String {
    let fanout = i64::from(fanout);
    let (mut carry, mut digits) = (1 + i64::from(order) - fanout, Vec::new());
    let mut rest = parent.bytes().rev().map(|digit| i64::from(digit) - i64::from(b'0'));
    while let Some(digit) = rest.next().or((carry > 0).then_some(0)) {
        let sum = digit * fanout + carry;
        digits.push(char::from(b'0' + sum.rem_euclid(10) as u8));
        carry = sum.div_euclid(10);
    }
    digits.into_iter().rev().skip_while(|&digit| digit == '0').collect()
}

/// Writes the last step of a namespace node's label.
pub fn write_namespace(prefix: &str, out: &mut String) {
    out.extend(["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix]);
}

/// Writes what goes before a label to name its document, on one line.
pub fn write_document(name: &str, out: &mut String) {
    for character in name.chars() {
        if character == '%' || character.is_ascii_control() {
            let _ = write!(out, "%{:02X}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out.push('#');
}

#[test]
fn spider_numbers_follow_the_formula_at_any_size() {
    for parent in (1..1200).chain([u128::from(u64::MAX), 10_u128.pow(25)]) {
        for (fanout, order) in [(1, 1), (4, 1), (4, 4), (10, 1), (997, 3), (u32::MAX, 1)] {
            let expected = (parent - 1) * u128::from(fanout) + 1 + u128::from(order);
            assert_eq!(spider(&parent.to_string(), fanout, order), expected.to_string());
        }
    }
    assert_eq!(spider(&"9".repeat(80), 10, 9), format!("{}0", "9".repeat(80)));
}
