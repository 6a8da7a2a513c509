//! The backup format, which every later release must read. docs/backups.md describes it.
//!
//! It holds documents as XML, and nothing of segments, pages or nodes. So it outlives any change
//! to those, and a restore trusts it no more than a load trusts its input.

mod frames;

use bytes::Bytes;
use kakera_proto::v1::{Schema, StoredQuery, WorkloadQuery};
use prost::Message;
use tonic::Status;

pub(crate) use frames::{Frame, Packed, Reader, Writer};

/// The entries are each collection and then `End`. A collection is `Collection`, its workload,
/// schemas, stored queries and paths, and then its documents, each with its `Text`. The tags are
/// part of the format.
#[derive(Clone, PartialEq, prost::Oneof)]
pub(crate) enum Entry {
    #[prost(message, tag = "1")]
    Collection(Collection),
    #[prost(message, tag = "2")]
    Query(WorkloadQuery),
    #[prost(message, tag = "3")]
    Schema(Schema),
    /// The next path of the DataGuide, by ID. Those that have lost their nodes keep their places.
    #[prost(message, tag = "4")]
    Path(Path),
    /// Starts a document of this name.
    #[prost(string, tag = "5")]
    Document(String),
    #[prost(message, tag = "6")]
    Text(Text),
    #[prost(message, tag = "7")]
    End(()),
    #[prost(message, tag = "8")]
    Stored(Box<StoredQuery>),
}

#[derive(Message)]
struct Record {
    #[prost(oneof = "Entry", tags = "1, 2, 3, 4, 5, 6, 7, 8")]
    entry: Option<Entry>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Collection {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint32, tag = "2")]
    pub fragments: u32,
    #[prost(bool, tag = "3")]
    pub text_index: bool,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Path {
    #[prost(uint32, tag = "1")]
    pub parent: u32,
    /// A `kakera_guide::Kind`.
    #[prost(uint32, tag = "2")]
    pub kind: u32,
    #[prost(string, tag = "3")]
    pub uri: String,
    #[prost(string, tag = "4")]
    pub local: String,
    #[prost(string, tag = "5")]
    pub prefix: String,
    #[prost(uint32, tag = "6")]
    pub fragment: u32,
}

/// The next bytes of a document, and what XML cannot say about them. Both lists rise, and count
/// from 0 at the start of the collection.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Text {
    #[prost(bytes = "bytes", tag = "1")]
    pub xml: Bytes,
    /// Which attributes are IDs.
    #[prost(uint64, repeated, tag = "2")]
    pub ids: Vec<u64>,
    /// Which line feeds in comments and instructions stand for carriage returns. XML has no
    /// escape for one there, and a parser would not keep it.
    #[prost(uint64, repeated, tag = "3")]
    pub returns: Vec<u64>,
    /// In a document's first `Text` only: its XML declaration and DOCTYPE, as `export` writes them.
    #[prost(bytes = "bytes", tag = "4")]
    pub prolog: Bytes,
    /// In a document's first `Text` only: the fingerprint of the file that it was loaded from.
    #[prost(fixed64, tag = "5")]
    pub fingerprint: u64,
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Status {
    let cause = crate::api::convert::printable(cause);
    Status::invalid_argument(format!("the backup is damaged: {cause}; nothing was changed"))
}
