//! Start tags: names, attributes, and the namespace declarations that those need.

use std::{borrow::Cow, collections::HashSet};

use kakera_block::{StoredAttribute, Tag, escape, offset_of, rank_of};
use kakera_guide::{Kind, Label, PathId};
use kakera_xml::{Attribute, Declaration, Name, Sink, StartTag};

use super::{Bindings, Editor, Fate, NO_NAME};
use crate::{
    Error, Place, Result,
    action::Verb,
    content::{Attributes, NewName, written},
    pending::{Edit, Edits},
};

/// A stored start tag with its edits made.
#[derive(Default)]
struct Draft<'t> {
    /// Each with its stored path, unless it is new or changed.
    attributes: Vec<(Name<'t>, Cow<'t, str>, bool, Option<PathId>)>,
    /// The prefixes and URIs that edits bring.
    needs: Vec<(&'t str, &'t str, &'t Edit<'t>)>,
    /// The last edit of the name or of an attribute.
    edit: Option<&'t Edit<'t>>,
}

impl<'t> Draft<'t> {
    fn add(&mut self, name: Name<'t>, value: Cow<'t, str>, is_id: bool, edit: &'t Edit<'t>) {
        let is_id = is_id || (name.prefix, name.local) == ("xml", "id");
        // A parser would trim an ID and collapse its spaces.
        let words = || value.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>();
        let value = if is_id { words().join(" ").into() } else { value };
        self.attributes.push((name, value, is_id, None));
        self.needs.extend((!name.prefix.is_empty()).then_some((name.prefix, name.uri, edit)));
    }

    fn add_all(&mut self, attributes: &'t Attributes, edit: &'t Edit<'t>) {
        let declared = attributes.declarations.iter();
        self.needs.extend(declared.map(|each| (&*each.prefix, &*each.uri, edit)));
        for (name, value, _) in &attributes.list {
            self.add(name.of_attribute(), value.into(), false, edit);
        }
    }
}

impl<'a> Editor<'a> {
    #[inline]
    pub(super) fn element(&mut self, tag: &Tag) -> Result<()> {
        if let Some(outer) = &tag.outer {
            self.set_scope(outer);
        }
        let edits = self.arrive(tag.start);
        let mut frame = self.frame(tag.start, tag.path, edits);
        if !edits.0.is_empty() && self.remove(&frame)? {
            tag.attributes().for_each(|attribute| self.change(attribute.path));
            return Ok(());
        }
        self.bindings.extend_stored(&tag.declarations);
        let last = tag.attributes().next_back().map_or(tag.start, |last| last.start);
        let is_edited = self.ahead.first().is_some_and(|edit| edit.node.start <= last)
            || edits
                .0
                .iter()
                .any(|edit| matches!(edit.verb, Verb::Rename(_) | Verb::InsertAttributes(_)));
        if let Some(parent) = self.frames.last() {
            (frame.is_moved, frame.is_rescoped) = (parent.is_moved, parent.is_rescoped);
        }
        if is_edited || frame.is_moved || frame.is_rescoped {
            self.rebuild(tag, &mut frame)?;
        } else {
            self.builder.copy_tag(tag)?;
        }
        let value = edits.value();
        if value.is_some() {
            (frame.fate, frame.is_touched) = (Fate::Emptied, true);
        }
        self.open(frame);
        match value {
            None if edits.0.is_empty() => Ok(()),
            None => self.insert(edits.inserted(Place::First)),
            Some("") => Ok(()),
            Some(value) => {
                self.add_path(frame.mark.path, Kind::Text, NO_NAME)?;
                Ok(self.builder.text(value)?)
            }
        }
    }

    fn rebuild(&mut self, tag: &Tag, frame: &mut super::Frame<'a>) -> Result<()> {
        let (mut draft, mut name) = (Draft::default(), self.stored_name(tag.name(), tag.path)?);
        for attribute in tag.attributes() {
            self.draft_attribute(&attribute, &mut draft)?;
        }
        for edit in frame.edits.0 {
            match edit.verb {
                Verb::InsertAttributes(attributes) => draft.add_all(attributes, edit),
                Verb::Rename(new) => {
                    name = new.of_element();
                    draft.needs.push((name.prefix, name.uri, edit));
                }
                _ => continue,
            }
            draft.edit = Some(edit);
        }
        let mut own = tag.declarations.clone();
        frame.is_rescoped |= self.declare(name, &draft, &mut own)?;
        if let Some(edit) = draft.edit {
            self.check_tag(name, &draft, &own, edit)?;
            frame.is_touched = true;
        }

        let path = self.path(Kind::Element, name)?;
        (frame.mark.path, frame.is_moved) = (path, path != tag.path);
        let is_renamed = frame.edits.name().is_some();
        if frame.is_moved || frame.is_rescoped || is_renamed {
            self.change(tag.path);
            self.change(path);
        }
        if is_renamed {
            self.touch_parent();
        }
        self.builder.start_element(&StartTag { name, declarations: &own })?;
        for (name, value, is_id, stored) in draft.attributes {
            if stored.is_none() || frame.is_moved {
                self.add_path(path, Kind::Attribute, name)?;
                stored.into_iter().for_each(|stored| self.change(stored));
            }
            self.builder.attribute(&Attribute { name, value: &value, is_id })?;
        }
        Ok(())
    }

    fn draft_attribute<'t>(
        &mut self,
        attribute: &StoredAttribute<'t>,
        draft: &mut Draft<'t>,
    ) -> Result<()>
    where
        'a: 't,
    {
        let name = self.stored_name(attribute.name(), attribute.path)?;
        let mut value = Vec::new();
        escape::unescape(escape::value_in(Kind::Attribute, attribute.text), &mut value);
        let value = Cow::from(String::from_utf8(value).map_err(|_| not_utf8())?);
        let edits @ Edits([.., last]) = self.edits_at(attribute.start) else {
            draft.attributes.push((name, value, attribute.is_id, Some(attribute.path)));
            return Ok(());
        };
        self.change(attribute.path);
        draft.edit = Some(last);
        for edit in edits.0 {
            if let Verb::Replace(_, Ok(attributes)) = edit.verb {
                draft.add_all(attributes, edit);
            }
        }
        if !edits.removes() {
            let new = edits.name().map_or(name, NewName::of_attribute);
            let is_id = attribute.is_id && (new.uri, new.local) == (name.uri, name.local);
            draft.add(new, edits.value().map_or(value, Cow::from), is_id, last);
        }
        Ok(())
    }

    /// Adds to `own` what the tag's names need. Says whether it added any.
    fn declare(&mut self, name: Name, draft: &Draft, own: &mut Vec<Declaration>) -> Result<bool> {
        // A new default namespace above must not catch an element that has none.
        let mut added = self.bindings.require(name.prefix, name.uri, own);
        for &(prefix, uri, edit) in &draft.needs {
            let stored = self.bindings.stored_uri(prefix);
            if !stored.is_empty() && stored != uri {
                let cause = match prefix {
                    "" => format!(
                        "the default namespace there is {stored:?}, and the new name is not in \
                         it; give --default-ns, or a prefix (XUDY0023)"
                    ),
                    _ => format!("the prefix {prefix} stands for {stored:?} there (XUDY0023)"),
                };
                return Err(self.pending.invalid(edit, cause));
            }
            added |= self.bindings.require(prefix, uri, own);
        }
        for &(prefix, uri, edit) in &draft.needs {
            if prefix != "xml" && self.bindings.uri(prefix) != uri {
                let cause = format!("the prefix {prefix} would stand for two URIs (XUDY0024)");
                return Err(self.pending.invalid(edit, cause));
            }
        }
        Ok(added)
    }

    fn check_tag(&self, name: Name, draft: &Draft, own: &[Declaration], edit: &Edit) -> Result<()> {
        let (mut seen, mut bytes) = (HashSet::new(), name.prefix.len() + name.local.len());
        for (name, value, ..) in &draft.attributes {
            if !seen.insert((name.uri, name.local)) {
                let cause =
                    format!("the attribute {} would appear twice (XUDY0021)", written(*name));
                return Err(self.pending.invalid(edit, cause));
            }
            bytes += name.prefix.len() + name.local.len() + value.len() + " =\"\"".len();
        }
        let limits = self.pending.limits;
        let cause = if seen.len() + own.len() > limits.attributes {
            format!(
                "an element would have over {} attributes (--max-attributes)",
                limits.attributes
            )
        } else if bytes > limits.markup {
            format!("a start tag would have over {} bytes (--max-markup)", limits.markup)
        } else {
            return Ok(());
        };
        Err(Error::Limit(self.pending.placed(edit, cause)))
    }

    /// Opens an inserted element. It keeps its names' namespaces, and declares what differs from
    /// its new surroundings.
    pub(super) fn new_element(
        &mut self,
        parent: PathId,
        name: &NewName,
        Attributes { declarations, list }: &Attributes,
    ) -> Result<PathId> {
        let (name, mut own) = (name.of_element(), Vec::new());
        let declared = declarations.iter().map(|each| (&*each.prefix, &*each.uri));
        let used = list.iter().map(|(name, ..)| name.of_attribute());
        let used = used.filter(|name| !name.prefix.is_empty()).map(|name| (name.prefix, name.uri));
        for (prefix, uri) in declared.chain([(name.prefix, name.uri)]).chain(used) {
            self.bindings.require(prefix, uri, &mut own);
        }
        let path = self.add_path(parent, Kind::Element, name)?;
        self.builder.start_element(&StartTag { name, declarations: &own })?;
        for (name, value, is_id) in list {
            let name = name.of_attribute();
            self.add_path(path, Kind::Attribute, name)?;
            self.builder.attribute(&Attribute { name, value, is_id: *is_id })?;
        }
        Ok(path)
    }

    /// Reads the innermost node's namespaces from where it starts, if no child has shown them.
    pub(super) fn learn_scope(&mut self) -> Result<()> {
        let is_inherited = |top: &&super::Frame| top.mark.start.is_none();
        let unknown = self.frames.last().filter(is_inherited).filter(|_| !self.bindings.is_known);
        let Some((start, path)) = unknown.map(|top| (top.start, top.mark.path)) else {
            return Ok(());
        };
        let chain = match self.guide.stats(path).tagged {
            0 => Vec::new(),
            _ => self.read(rank_of(start))?.scope_at(offset_of(start)),
        };
        self.set_scope(&chain);
        Ok(())
    }

    fn set_scope(&mut self, chain: &[Vec<Declaration>]) {
        self.bindings = Bindings::default();
        self.bindings.is_known = true;
        chain.iter().for_each(|declarations| self.bindings.extend_stored(declarations));
        self.builder.set_scope(chain);
    }

    /// A path has the URI and the local name, and each node its own prefix.
    fn stored_name<'t>(&self, written: &'t [u8], path: PathId) -> Result<Name<'t>>
    where
        'a: 't,
    {
        let Label { uri, local, .. } = self.guide.label(path);
        let prefix = &written[..written.len().saturating_sub(local.len() + ":".len())];
        Ok(Name { prefix: str::from_utf8(prefix).map_err(|_| not_utf8())?, local, uri })
    }
}

fn not_utf8() -> Error {
    Error::Source("a stored tag is not UTF-8".into())
}
