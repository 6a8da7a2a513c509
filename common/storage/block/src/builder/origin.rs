//! What a document's record says of its file: the prolog and the fingerprint.

use bytes::Bytes;
use kakera_xml::XmlDeclaration;

use super::Builder;
use crate::DocumentRecord;

/// The catalog holds prologs in memory, so one write may add only this many bytes of distinct ones.
pub const MOST_PROLOG_BYTES: usize = 256 << 20;

impl Builder {
    /// Gives the current document a [prolog](DocumentRecord::prolog) that was stored before.
    pub fn set_prolog(&mut self, text: &str) {
        text.clone_into(&mut self.prolog);
    }

    /// Gives the current document its [fingerprint](DocumentRecord::fingerprint).
    pub fn set_fingerprint(&mut self, fingerprint: u64) {
        if let Some(record) = self.current_record() {
            record.fingerprint = fingerprint;
        }
    }

    /// The number of DOCTYPEs that were not kept, because of [`MOST_PROLOG_BYTES`].
    pub fn lost_doctypes(&self) -> u64 {
        self.lost_doctypes
    }

    /// Stored text is UTF-8, whatever the file was.
    pub(super) fn add_declaration(&mut self, declaration: &XmlDeclaration<'_>) {
        let standalone = match declaration.standalone {
            Some(true) => " standalone=\"yes\"",
            Some(false) => " standalone=\"no\"",
            None => "",
        };
        let version = declaration.version;
        self.prolog.extend([
            "<?xml version=\"",
            version,
            "\" encoding=\"UTF-8\"",
            standalone,
            "?>\n",
        ]);
    }

    pub(super) fn add_doctype(&mut self, text: &str) {
        let before = self.prolog.len();
        self.prolog.extend([text, "\n"]);
        if self.prolog_bytes + self.prolog.len() > MOST_PROLOG_BYTES
            && !self.prologs.contains(self.prolog.as_bytes())
        {
            self.prolog.truncate(before);
            self.lost_doctypes += 1;
        }
    }

    /// Puts the current document's prolog in its record, sharing an earlier copy if there is one.
    pub(super) fn keep_prolog(&mut self) {
        if self.prolog.is_empty() {
            return;
        }
        let prolog = self.prologs.get(self.prolog.as_bytes()).cloned().unwrap_or_else(|| {
            let new = Bytes::copy_from_slice(self.prolog.as_bytes());
            self.prolog_bytes += new.len();
            self.prologs.insert(new.clone());
            new
        });
        if let Some(record) = self.current_record() {
            record.prolog = prolog;
        }
    }

    /// The segment where the document began may be in the spool by now.
    fn current_record(&mut self) -> Option<&mut DocumentRecord> {
        self.spool.documents_mut().chain(&mut self.segment.documents).next_back()
    }
}
