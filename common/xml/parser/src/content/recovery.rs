//! What is done about faults in content, when repairs are allowed.

use super::{Content, Frame};
use crate::{error::Fault, event::Sink, mend, repair::Flaw, source::Source, tokenizer};

impl<S: Sink> Content<'_, S> {
    /// Reads the reference that `rest` begins with after all, and returns how much that took: 0
    /// when it needs to see more.
    #[cold]
    pub(super) fn mend_reference(
        &mut self,
        rest: &str,
        frame: &Frame<'_>,
        fault: Fault,
    ) -> Result<usize, Fault> {
        let allowed = &rest[..rest.floor_char_boundary(self.limits.markup)];
        let flaw = self.repairs.allow(&fault);
        let mended = flaw.and_then(|flaw| mend::reference(allowed, flaw)).ok_or(fault)?;
        if !frame.complete && rest.len() < self.limits.markup && mend::may_become_pair(rest) {
            return Ok(0);
        }
        self.credit_input(frame, mended.length);
        self.repairs.note(mended.flaw, 0);
        self.emit(&mended.text)?;
        Ok(mended.length)
    }

    /// For markup that its text ends in. It is left unread if the document may be closed instead.
    #[cold]
    pub(super) fn unclosed(&self, rest: &str, frame: &Frame<'_>) -> Result<usize, Fault> {
        // With the root's own tag cut off, there is nothing to close.
        let is_truncated = frame.nesting == 0 && self.elements.depth() > 0;
        match is_truncated {
            true if self.repairs.are_allowed => Ok(0),
            true => Err(tokenizer::unclosed(rest).of(Flaw::Truncated)),
            false => Err(tokenizer::unclosed(rest)),
        }
    }

    /// Ends the open elements, where the document has ended within them.
    pub(super) fn close_truncated(&mut self, source: &mut Source<'_>) -> Result<(), Fault> {
        if !self.repairs.are_allowed {
            return Err(self.cut_short("document").of(Flaw::Truncated));
        }
        source.note(Flaw::Truncated);
        source.consume(source.text().len());
        while !self.root_ended {
            self.end_element()?;
        }
        Ok(())
    }
}
