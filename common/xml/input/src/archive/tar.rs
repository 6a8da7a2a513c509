//! Lists a tar archive.

use std::io::{self, Read, Seek, SeekFrom};

use super::{Listed, Member, Window, member_path, symbolic_link};
use crate::names::from_bytes;

const BLOCK: usize = 512;
/// Where a header has its type, and the type of a volume's label.
const TYPE_AT: usize = 156;
const LABEL: u8 = b'V';

/// The oldest tar format has no mark, so go by the header's checksum.
pub fn is_header(head: &[u8]) -> bool {
    let Some(block) = head.get(..BLOCK) else { return false };
    let sum: u32 = block[..148].iter().chain(&block[156..]).map(|&byte| u32::from(byte)).sum();
    let stored = tar::Header::from_byte_slice(block).cksum();
    stored.is_ok_and(|stored| stored == sum + 8 * u32::from(b' ')) && block.contains(&0)
}

pub(super) fn list(file: &Window) -> io::Result<Vec<Listed>> {
    let mut tar = tar::Archive::new(Unlabelled(file.clone()));
    // Archives joined with `cat` are read to the end.
    tar.set_ignore_zeros(true);
    let (mut listing, mut end) = (Vec::new(), 0);
    for entry in tar.entries_with_seek()? {
        let entry = entry?;
        let kind = entry.header().entry_type();
        let (start, size) = (entry.raw_file_position(), entry.size());
        end = if kind.is_gnu_sparse() { start } else { start.saturating_add(size) };
        let name = entry.path_bytes().into_owned();
        if kind.is_dir() || kind.is_pax_global_extensions() || name.ends_with(b"/") {
            continue;
        }
        let link = entry.link_name_bytes().unwrap_or_default();
        let link = from_bytes(&link);
        let member = if kind.is_file() || kind.is_contiguous() {
            Member::Range { start, size }
        } else if kind.is_hard_link() {
            Member::Link { target: member_path(&link) }
        } else if kind.is_symlink() {
            symbolic_link(&member_path(&from_bytes(&name)), &link)
        } else {
            Member::Special
        };
        listing.push(Listed { name, decoded: None, member });
    }
    // A whole archive ends with an empty block. Without it, members may be missing.
    if end.saturating_add(BLOCK as u64) > file.end() {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(listing)
}

/// Reads a volume's label as an empty block. GNU tar leaves its numbers blank, which the `tar`
/// crate refuses.
struct Unlabelled(Window);

impl Read for Unlabelled {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.len() != BLOCK || !self.0.position().is_multiple_of(BLOCK as u64) {
            return self.0.read(buffer);
        }
        let length = io::copy(&mut self.0.by_ref().take(BLOCK as u64), &mut &mut *buffer)? as usize;
        if buffer[TYPE_AT] == LABEL && is_header(&buffer[..length]) {
            buffer.fill(0);
        }
        Ok(length)
    }
}

impl Seek for Unlabelled {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}
