//! The pages of a block. Each is compressed, checksummed and read on its own.
//!
//! A stored page is its format version (1 byte), its kind (1), the size of its content (4), the
//! content as a zstd frame, and an XXH3 checksum (8) of all that, seeded with the block's ID and
//! the page's number so that a page in the wrong place fails too. Integers are little-endian.

mod columns;
mod grams;
mod head;
mod text;
mod values;

use std::{cell::RefCell, sync::Arc};

use prost::Message;
use xxhash_rust::xxh3::xxh3_64_with_seed;
use zstd::bulk::{Compressor, Decompressor};

pub use self::{
    columns::{Columns, Span},
    grams::{Bucket, Grams},
    head::{Column, Head},
    text::{Run, Text},
    values::{Hashes, Numbers, value_hash},
};
pub(crate) use self::{grams::GramWriter, text::TextWriter, values::short_hash};
use crate::{BlockId, Damaged, Reader, Scopes};

/// The page that lists the others.
pub const HEAD: u32 = 0;

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 6;
const LEVEL: i32 = 1;
/// Far above any page that is written: a guard on what a damaged size may allocate.
const MAX_CONTENT: usize = 1 << 30;

/// The numbers are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum PageKind {
    Head = 0,
    Text = 1,
    Columns = 2,
    Hashes = 3,
    Numbers = 4,
    Scopes = 5,
    Grams = 6,
}

/// A decoded page.
#[derive(Debug, Clone)]
pub enum Page {
    Head(Arc<Head>),
    Text(Arc<Text>),
    Columns(Arc<Columns>),
    Hashes(Arc<Hashes>),
    Numbers(Arc<Numbers>),
    Scopes(Arc<Scopes>),
    Grams(Arc<Grams>),
}

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = const { RefCell::new(None) };
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

fn checksum(block: BlockId, number: u32, bytes: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(bytes, block.rotate_left(20) ^ u64::from(number)).to_le_bytes()
}

/// The page without its checksum, if that is right.
fn checked(block: BlockId, number: u32, stored: &[u8]) -> Option<&[u8]> {
    let (body, sum) = stored.split_last_chunk()?;
    (checksum(block, number, body) == *sum).then_some(body)
}

pub(crate) fn seal(
    block: BlockId,
    number: u32,
    kind: PageKind,
    content: &[u8],
) -> std::io::Result<Vec<u8>> {
    let frame = COMPRESSOR.with_borrow_mut(|slot| match slot {
        Some(compressor) => compressor.compress(content),
        None => slot.insert(Compressor::new(LEVEL)?).compress(content),
    })?;
    let mut page = Vec::with_capacity(HEADER_BYTES + frame.len() + 8);
    page.extend([VERSION, kind as u8]);
    page.extend((content.len() as u32).to_le_bytes());
    page.extend_from_slice(&frame);
    page.extend(checksum(block, number, &page));
    Ok(page)
}

impl Page {
    /// Checks and decodes a stored page.
    pub fn decode(block: BlockId, number: u32, stored: &[u8]) -> Result<Self, Damaged> {
        Self::unseal(block, number, stored).map_err(|cause| {
            Damaged(format!("page {number} of block {block:#x} is damaged: {cause}"))
        })
    }

    /// Whether a stored page passes its checksum.
    pub fn is_intact(block: BlockId, number: u32, stored: &[u8]) -> bool {
        checked(block, number, stored).is_some()
    }

    fn unseal(block: BlockId, number: u32, stored: &[u8]) -> Result<Self, Damaged> {
        let mut reader =
            Reader::new(checked(block, number, stored).ok_or("its checksum is wrong")?);
        let [version, kind] = reader.array()?;
        let size = u32::from_le_bytes(reader.array()?) as usize;
        if version != VERSION {
            return Err(Damaged(format!("its format version {version} is unknown")));
        }
        let mut content = Vec::with_capacity(size.min(MAX_CONTENT));
        let written = DECOMPRESSOR
            .with_borrow_mut(|zstd| zstd.decompress_to_buffer(reader.rest(), &mut content));
        if written.ok() != Some(size) {
            return Err("it does not decompress".into());
        }
        Self::parse(kind, content)
    }

    /// Decodes a page's content, which may be any bytes at all.
    pub fn parse(kind: u8, content: Vec<u8>) -> Result<Self, Damaged> {
        let is = |wanted: PageKind| kind == wanted as u8;
        Ok(if is(PageKind::Head) {
            Self::Head(Arc::new(Head::parse(&content)?))
        } else if is(PageKind::Text) {
            Self::Text(Arc::new(Text::parse(content)?))
        } else if is(PageKind::Columns) {
            Self::Columns(Arc::new(Columns::parse(&content)?))
        } else if is(PageKind::Hashes) {
            Self::Hashes(Arc::new(Hashes::parse(&content)))
        } else if is(PageKind::Numbers) {
            Self::Numbers(Arc::new(Numbers::parse(&content)?))
        } else if is(PageKind::Scopes) {
            Self::Scopes(Arc::new(Scopes::decode(&content[..])?))
        } else if is(PageKind::Grams) {
            Self::Grams(Arc::new(Grams::parse(content)?))
        } else {
            return Err(Damaged(format!("its kind {kind} is unknown")));
        })
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        const OVERHEAD: usize = 256;
        OVERHEAD
            + match self {
                Self::Head(head) => head.weight(),
                Self::Text(text) => text.weight(),
                Self::Columns(columns) => {
                    size_of_val(&*columns.spans) + size_of_val(&*columns.tags)
                }
                Self::Hashes(hashes) => size_of_val(&*hashes.0),
                Self::Numbers(numbers) => size_of_val(&*numbers.0),
                Self::Scopes(scopes) => scopes.weight(),
                Self::Grams(grams) => grams.0.len(),
            }
    }
}

/// One kind of decoded page.
pub trait Content: Sized {
    fn from_page(page: Page) -> Result<Arc<Self>, Damaged>;
}

macro_rules! content {
    ($($kind:ident),*) => {$(
        impl Content for $kind {
            #[inline]
            fn from_page(page: Page) -> Result<Arc<Self>, Damaged> {
                match page {
                    Page::$kind(content) => Ok(content),
                    _ => Err("a block's head names a page of the wrong kind".into()),
                }
            }
        }
    )*};
}

content!(Head, Text, Columns, Hashes, Numbers, Scopes, Grams);
