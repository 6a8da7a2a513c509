//! A transaction's edits in document order: XQuery Update's pending update list. What can be
//! refused without reading a segment is refused here, with the standard's code where it has one.

use std::{
    collections::BTreeMap,
    fmt::Display,
    mem::{self, discriminant},
};

use kakera_block::{Layout, Node, Position};
use kakera_guide::{Kind, ROOT};
use kakera_xml::Limits;

use crate::{
    Change, Error, Options, Place, Result,
    action::Verb,
    content::{Content, NewName, written},
};

/// One change, at one of its targets.
pub(crate) struct Edit<'a> {
    pub node: Node,
    pub verb: &'a Verb,
    /// The change's place in the transaction, from 1.
    number: u32,
    /// The target's place among those of the change, from 0.
    index: u32,
}

impl<'a> Edit<'a> {
    pub fn value(&self) -> Option<&'a str> {
        if let Verb::Set(values) = self.verb { Some(values.get(self.index as usize)) } else { None }
    }
}

pub(crate) struct Pending<'a> {
    pub layout: &'a Layout,
    pub limits: &'a Limits,
    /// By start, and then in the order of their changes.
    pub edits: Vec<Edit<'a>>,
    /// The documents that go after all the others, with their names.
    pub added: Vec<(&'a str, &'a Content)>,
    /// Whether messages give the number of the change.
    has_numbers: bool,
}

/// What the edits of one node come to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Edits<'a>(pub &'a [Edit<'a>]);

impl<'a> Edits<'a> {
    pub fn find<T>(self, mut test: impl FnMut(&'a Verb) -> Option<T>) -> Option<T> {
        self.0.iter().find_map(|edit| test(edit.verb))
    }

    pub fn inserted(self, wanted: Place) -> impl Iterator<Item = &'a Content> {
        self.0.iter().filter_map(move |edit| match edit.verb {
            Verb::Insert(place, content) if *place == wanted => Some(content),
            _ => None,
        })
    }

    /// Whether the node is deleted or replaced.
    pub fn removes(self) -> bool {
        self.0.iter().any(|edit| matches!(edit.verb, Verb::Delete | Verb::Replace(..)))
    }

    pub fn drops_document(self) -> bool {
        self.0.iter().any(|edit| matches!(edit.verb, Verb::DropDocument))
    }

    pub fn replacement(self) -> Option<&'a Content> {
        self.find(
            |verb| if let Verb::Replace(Ok(content), _) = verb { Some(content) } else { None },
        )
    }

    pub fn value(self) -> Option<&'a str> {
        self.0.iter().find_map(Edit::value)
    }

    pub fn name(self) -> Option<&'a NewName> {
        self.find(|verb| if let Verb::Rename(name) = verb { Some(name) } else { None })
    }
}

impl<'a> Pending<'a> {
    /// Takes the changes' targets one change at a time, so that they are not all held twice.
    pub fn new(
        layout: &'a Layout,
        changes: &'a mut [Change],
        options: &Options<'a>,
    ) -> Result<Self> {
        let has_numbers = options.numbers_changes && changes.len() > 1;
        let mut edits = Vec::with_capacity(changes.iter().map(|it| it.targets.len()).sum());
        let mut added = Vec::new();
        for (Change { action, targets }, number) in changes.iter_mut().zip(1..) {
            let verb = &action.0;
            let targets = mem::take(targets).into_iter().zip(0..);
            edits.extend(targets.map(|(node, index)| Edit { node, verb, number, index }));
            if let Verb::AddDocument(name, content) = verb {
                added.push((name.as_str(), content));
            }
        }
        edits.sort_unstable_by_key(|edit| (edit.node.start, edit.number));
        let pending = Self { layout, limits: options.limits, edits, added, has_numbers };
        for edits in pending.by_node() {
            edits.iter().try_for_each(|edit| pending.check(edit))?;
            pending.check_together(edits)?;
        }
        pending.check_roots().map(|()| pending)
    }

    fn by_node(&self) -> impl Iterator<Item = &[Edit<'a>]> {
        self.edits.chunk_by(|left, right| left.node.start == right.node.start)
    }

    /// Every document must be left with one root element.
    fn check_roots(&self) -> Result<()> {
        // For each document whose root is touched: an edit to blame, and the roots that it gets.
        let mut roots = BTreeMap::<Position, (&Edit, usize)>::new();
        let (guide, mut replaced_to) = (self.layout.guide(), 0);
        for edits in self.by_node() {
            let node = edits[0].node;
            if node.start < replaced_to || guide.depth(node.path) > 1 {
                continue;
            }
            if Edits(edits).drops_document() {
                replaced_to = node.end;
                continue;
            }
            let is_whole = node.path == ROOT && Edits(edits).removes();
            if is_whole {
                replaced_to = node.end;
            }
            let document = self.layout.document_at(node.start).map_or(0, |(_, start)| start);
            let (blamed, count) = roots.entry(document).or_insert((&edits[0], 1));
            for edit in
                edits.iter().filter(|edit| !is_whole || matches!(edit.verb, Verb::Replace(..)))
            {
                if let Some((ROOT, Content { elements: added @ 1.., .. })) =
                    self.content_beside(edit)
                {
                    (*blamed, *count) = (edit, *count + added);
                }
            }
            *count -= usize::from(guide.kind(node.path).is_container() && Edits(edits).removes());
        }
        let Some((edit, count)) = roots.into_values().find(|&(_, count)| count != 1) else {
            return Ok(());
        };
        let cause = match count {
            0 => "the document would have no root element; `kakera drop` removes documents",
            _ => "the document would have a second root element",
        };
        Err(self.invalid(edit, cause))
    }

    /// The edits of the node that starts at a position.
    pub fn at(&self, start: Position) -> Edits<'_> {
        let rest = &self.edits[self.edits.partition_point(|edit| edit.node.start < start)..];
        Edits(&rest[..rest.partition_point(|edit| edit.node.start == start)])
    }

    pub fn invalid(&self, edit: &Edit, cause: impl Display) -> Error {
        Error::Invalid(self.placed(edit, cause))
    }

    pub fn placed(&self, edit: &Edit, cause: impl Display) -> String {
        let change =
            if self.has_numbers { format!("change {}, ", edit.number) } else { String::new() };
        let path = self.layout.guide().path_text(edit.node.path);
        let document = self.layout.document_at(edit.node.start).map_or("", |(name, _)| name);
        format!("{change}at {path} in {document:?}: {cause}")
    }

    /// The nodes that an edit adds, and the path of their parent.
    fn content_beside<'e>(&self, edit: &Edit<'e>) -> Option<(u32, &'e Content)> {
        let (guide, path) = (self.layout.guide(), edit.node.path);
        match edit.verb {
            Verb::Insert(Place::First | Place::Last, content) => Some((path, content)),
            Verb::Replace(Ok(content), _) if path == ROOT => Some((path, content)),
            Verb::Insert(_, content) | Verb::Replace(Ok(content), _) => {
                Some((guide.parent(path).filter(|_| guide.kind(path).is_child())?, content))
            }
            _ => None,
        }
    }

    fn check(&self, edit: &Edit) -> Result<()> {
        let guide = self.layout.guide();
        let kind = guide.kind(edit.node.path);
        if let Some(cause) = misfit(kind, edit) {
            return Err(self.invalid(edit, cause));
        }
        let Limits { depth, markup, .. } = *self.limits;
        let over = |cause: String| Err(Error::Limit(self.placed(edit, cause)));
        match (self.content_beside(edit), edit.value()) {
            (Some((ROOT, content)), _) if content.has_text => {
                Err(self.invalid(edit, "text is not allowed outside the root element"))
            }
            (Some((parent, content)), _)
                if content.depth > 0 && guide.depth(parent) as usize + content.depth > depth =>
            {
                over(format!("elements would nest past the depth limit of {depth} (--max-depth)"))
            }
            (_, Some(value))
                if matches!(kind, Kind::Comment | Kind::Instruction) && value.len() > markup =>
            {
                over(format!("the value is over the limit of {markup} bytes (--max-markup)"))
            }
            _ => Ok(()),
        }
    }

    /// A node gets at most one new name, one replacement and one value.
    fn check_together(&self, edits: &[Edit]) -> Result<()> {
        for (index, later) in edits.iter().enumerate().skip(1) {
            let (verb, code) = match later.verb {
                Verb::Rename(_) => ("renames", "XUDY0015"),
                Verb::Replace(..) => ("replaces", "XUDY0016"),
                Verb::Set(_) => ("sets", "XUDY0017"),
                _ => continue,
            };
            let is_alike = |edit: &&Edit| discriminant(edit.verb) == discriminant(later.verb);
            if let Some(Edit { number, .. }) = edits[..index].iter().find(is_alike) {
                let earlier = match self.has_numbers {
                    true => format!("change {number}"),
                    false => "the update".to_owned(),
                };
                let cause = format!("{earlier} already {verb} this node ({code})");
                return Err(self.invalid(later, cause));
            }
        }
        Ok(())
    }
}

/// Why an action cannot be done to a node of this kind.
fn misfit(kind: Kind, edit: &Edit) -> Option<String> {
    use Kind::*;
    let value = edit.value().unwrap_or_default();
    let cause = match (kind, edit.verb) {
        (Document, Verb::DropDocument) => return None,
        (_, Verb::DropDocument) => "this is not a whole document",
        (Namespace, _) => "a namespace node cannot be changed; rename the nodes that use it",
        (Document | Element, Verb::Insert(Place::First | Place::Last, _)) => return None,
        (_, Verb::Insert(Place::First | Place::Last, _)) => {
            "only elements and documents have children; try --at before or after (XUTY0005)"
        }
        (Document | Attribute, Verb::Insert(..)) => {
            "a document or an attribute has no siblings to insert among (XUTY0006)"
        }
        (Element, Verb::InsertAttributes(_)) => return None,
        (_, Verb::InsertAttributes(_)) => "only elements have attributes",
        (Document, Verb::Delete | Verb::Set(_) | Verb::Rename(_)) => {
            "this is a whole document; `kakera drop` removes one, and /* selects its root element"
        }
        (Attribute, Verb::Replace(_, attributes)) => {
            let cause = attributes.as_ref().err()?;
            return Some(format!("only attributes can replace an attribute (XUTY0011): {cause}"));
        }
        (_, Verb::Replace(content, _)) => return content.as_ref().err().cloned(),
        (Comment, Verb::Set(_)) if value.contains("--") || value.ends_with('-') => {
            "a comment cannot contain `--` or end with `-` (XQDY0072)"
        }
        (Instruction, Verb::Set(_)) if value.contains("?>") => {
            "a processing instruction cannot contain `?>` (XQDY0026)"
        }
        (Comment | Instruction, Verb::Set(_)) if value.contains('\r') => {
            "XML cannot write a carriage return in a comment or a processing instruction"
        }
        (Text | Comment, Verb::Rename(_)) => "text and comments have no name (XUTY0012)",
        (_, Verb::Rename(name)) => match (kind, written(name.of_element())) {
            (Attribute, name) if name == "xmlns" => "an attribute cannot be named xmlns (XQDY0044)",
            (Instruction, name) if name.contains(':') || name.eq_ignore_ascii_case("xml") => {
                "a processing instruction's name cannot have a prefix, or be xml"
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(cause.to_owned())
}
