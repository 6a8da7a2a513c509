//! Packs pages into messages below gRPC's size limit, and joins them again.

use bytes::Bytes;

use kakera_proto::node::Page;

const MESSAGE_BYTES: usize = 1 << 20;
/// The most that a page's other fields take in a message.
const OVERHEAD: usize = 32;

/// Collects pages into runs that each fit one message.
#[derive(Debug, Default)]
pub struct Packer {
    run: Vec<Page>,
    bytes: usize,
}

impl Packer {
    /// Returns the runs that this page filled.
    pub fn push(&mut self, block: u64, number: u32, mut data: Bytes) -> Vec<Vec<Page>> {
        let mut full = Vec::new();
        loop {
            let piece = data.split_to(data.len().min(MESSAGE_BYTES));
            self.bytes += piece.len() + OVERHEAD;
            self.run.push(Page { block, number, data: piece, continued: !data.is_empty() });
            if self.bytes >= MESSAGE_BYTES {
                full.extend(self.take());
            }
            if data.is_empty() {
                return full;
            }
        }
    }

    /// The unfinished run, if it has any page.
    pub fn take(&mut self) -> Option<Vec<Page>> {
        Some(std::mem::take(self).run).filter(|run| !run.is_empty())
    }
}

/// Undoes the splitting of large pages.
#[derive(Debug, Default)]
pub struct Joiner(Vec<u8>);

impl Joiner {
    /// Returns the page once it is whole.
    pub fn push(&mut self, mut page: Page) -> Option<Page> {
        if page.continued || !self.0.is_empty() {
            self.0.extend_from_slice(&page.data);
            if page.continued {
                return None;
            }
            page.data = std::mem::take(&mut self.0).into();
        }
        Some(page)
    }
}
