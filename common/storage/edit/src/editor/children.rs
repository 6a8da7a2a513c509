//! Text, comments and instructions, and the nodes that come and go among an element's children.

use kakera_block::Position;
use kakera_guide::{Kind, Label, PathId, ROOT};
use kakera_xml::{Name, Sink};

use super::{Editor, Fate, Frame, Mark, NO_NAME};
use crate::{
    Place, Result,
    content::{Content, Item, is_space},
};

impl<'a> Editor<'a> {
    #[inline]
    pub(super) fn leaf(&mut self, start: Position, stored: PathId) -> Result<()> {
        let (edits, kind) = (self.arrive(start), self.guide.kind(stored));
        let mut frame = self.frame(start, stored, edits);
        let parent = self.frames.last().filter(|parent| parent.is_moved);
        if edits.0.is_empty() && parent.is_none() {
            if kind == Kind::Text && self.builder.is_in_text() {
                self.change(stored);
            }
            self.frames.push(frame);
            return Ok(self.builder.open_leaf(stored, kind == Kind::Text)?);
        }

        let is_moved = parent.is_some();
        if self.remove(&frame)? {
            return Ok(());
        }
        let Label { local, .. } = self.guide.label(stored);
        let renamed = edits.name().map(|name| name.of_element().local);
        let (target, value) = (renamed.unwrap_or(local), edits.value());
        let joins = kind == Kind::Text && self.builder.is_in_text();
        let path = self.path(kind, Name { local: target, ..NO_NAME })?;
        if is_moved || joins || renamed.is_some() || value.is_some() {
            self.change(stored);
            self.change(path);
            self.touch_parent();
        }
        match value {
            Some(value) => {
                frame.fate = Fate::Goes;
                match kind {
                    Kind::Comment => self.builder.comment(value)?,
                    Kind::Instruction => {
                        self.builder.instruction(target, value.trim_start_matches(is_space))?;
                    }
                    _ if value.is_empty() => {}
                    _ => self.builder.text(value)?,
                }
            }
            None => {
                self.builder.open_leaf(path, kind == Kind::Text)?;
                if renamed.is_some() {
                    self.builder.write(format!("<?{target}").as_bytes())?;
                    self.skip = "<?".len() + local.len();
                }
            }
        }
        self.frames.push(frame);
        Ok(())
    }

    /// Writes what comes before a stored child, or in its place. Says whether it goes.
    pub(super) fn remove(&mut self, frame: &Frame<'a>) -> Result<bool> {
        self.insert(frame.edits.inserted(Place::Before).chain(frame.edits.replacement()))?;
        let goes = frame.edits.removes();
        if goes {
            self.change(frame.mark.path);
            self.touch_parent();
            self.frames.push(Frame { fate: Fate::Goes, bindings: self.bindings.len(), ..*frame });
        }
        Ok(goes)
    }

    /// Adds children to the innermost stored node.
    pub(super) fn insert(&mut self, contents: impl Iterator<Item = &'a Content>) -> Result<()> {
        for content in contents.filter(|content| !content.items.is_empty()) {
            if content.elements > 0 {
                self.learn_scope()?;
            }
            self.touch_parent();
            let (top, mut open) = (self.parent_path(), Vec::<(Mark, usize)>::new());
            for item in &content.items {
                let parent = open.last().map_or(top, |(mark, _)| mark.path);
                match item {
                    Item::Start(name, attributes) => {
                        let bindings = self.bindings.len();
                        let path = self.new_element(parent, name, attributes)?;
                        let (segment, start) = self.builder.last_start();
                        open.push((Mark { segment, start: Some(start), end: 0, path }, bindings));
                    }
                    Item::End => {
                        self.builder.end_element()?;
                        let Some((mark, bindings)) = open.pop() else { continue };
                        self.bindings.truncate(bindings);
                        let is_top = open.is_empty() && !self.is_under_move();
                        if let Some(marks) = self.marks.as_mut().filter(|_| is_top) {
                            marks.subtrees.push(Mark { end: self.builder.offset().1, ..mark });
                        }
                    }
                    // Only white space gets here, which a document does not keep.
                    Item::Text(_) if parent == ROOT => {}
                    Item::Text(text) => {
                        self.add_path(parent, Kind::Text, NO_NAME)?;
                        self.builder.text(text)?;
                    }
                    Item::Comment(text) => {
                        self.add_path(parent, Kind::Comment, NO_NAME)?;
                        self.builder.comment(text)?;
                    }
                    Item::Instruction(local, data) => {
                        self.add_path(parent, Kind::Instruction, Name { local, ..NO_NAME })?;
                        self.builder.instruction(local, data)?;
                    }
                }
            }
        }
        Ok(())
    }
}
