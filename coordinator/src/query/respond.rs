//! Shapes packed chunks into the messages that a client asked for.

use bytes::{Buf, Bytes};
use kakera_engine::Chunk;
use kakera_proto::v1::{Packed, QueryResponse};
use tonic::Status;

/// Well under the 4 MiB that gRPC clients accept by default, with room for framing.
const MESSAGE_BYTES: usize = 1 << 20;

pub(super) struct Responder {
    packed: bool,
    limit: u64,
    pending: Chunk,
    /// The start of a character that the last chunk split.
    carry: Vec<u8>,
    pub items: u64,
    pub bytes: u64,
}

fn ends(marks: &[u8]) -> impl DoubleEndedIterator<Item = usize> + '_ {
    marks.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes) as usize)
}

impl Responder {
    pub fn new(packed: bool, limit: Option<u64>) -> Self {
        let limit = limit.unwrap_or(u64::MAX);
        Self { packed, limit, pending: Chunk::default(), carry: Vec::new(), items: 0, bytes: 0 }
    }

    pub fn is_satisfied(&self) -> bool {
        self.items >= self.limit
    }

    /// Takes a chunk, once `next` has given out the one before.
    pub fn accept(&mut self, mut chunk: Chunk) {
        let count = (chunk.marks.len() as u64 / 4).min(self.limit - self.items);
        self.items += count;
        if self.is_satisfied() {
            chunk.marks.truncate(count as usize * 4);
            let end = ends(&chunk.marks).next_back();
            chunk.data.truncate(end.unwrap_or(0));
        }
        self.bytes += (chunk.data.len() as u64).saturating_sub(count);
        self.pending = chunk;
    }

    pub fn next(&mut self) -> Result<Option<QueryResponse>, Status> {
        if self.pending.data.is_empty() {
            return Ok(None);
        }
        let Chunk { data, marks } = self.take_message();
        if self.packed {
            return Ok(Some(QueryResponse {
                packed: Some(Packed { data, ends: marks }),
                ..Default::default()
            }));
        }
        let response = self.unpack(&data, &marks);
        response.map(Some).ok_or_else(|| Status::data_loss("stored text is not UTF-8"))
    }

    /// The pending chunk, or as much of it as fits a message.
    fn take_message(&mut self) -> Chunk {
        if self.pending.data.len() <= MESSAGE_BYTES {
            return std::mem::take(&mut self.pending);
        }
        let Chunk { data, marks } = &mut self.pending;
        let whole = ends(marks).take_while(|&end| end <= MESSAGE_BYTES).count();
        let first =
            Chunk { data: data.split_to(MESSAGE_BYTES), marks: marks.copy_to_bytes(whole * 4) };
        *marks = ends(marks)
            .flat_map(|end| ((end - MESSAGE_BYTES) as u32).to_le_bytes())
            .collect::<Bytes>();
        first
    }

    fn unpack(&mut self, data: &[u8], marks: &[u8]) -> Option<QueryResponse> {
        let (mut items, mut start) = (Vec::with_capacity(marks.len() / 4 + 1), 0);
        for end in ends(marks) {
            self.carry.extend_from_slice(data.get(start..end.checked_sub(1)?)?);
            items.push(String::from_utf8(std::mem::take(&mut self.carry)).ok()?);
            start = end;
        }
        let continued = start < data.len();
        if continued {
            self.carry.extend_from_slice(&data[start..]);
            let whole = match str::from_utf8(&self.carry) {
                Ok(text) => text.len(),
                Err(error) => error.error_len().is_none().then(|| error.valid_up_to())?,
            };
            let rest = self.carry.split_off(whole);
            items.push(String::from_utf8(std::mem::replace(&mut self.carry, rest)).ok()?);
        }
        Some(QueryResponse { items, continued, ..Default::default() })
    }
}
