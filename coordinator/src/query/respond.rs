//! Shapes packed chunks into the messages that a client asked for.

use kakera_engine::Chunk;
use kakera_proto::v1::{Packed, QueryResponse};
use tonic::Status;

/// Well under the 4 MiB that gRPC clients accept by default, with room for framing.
const MESSAGE_BYTES: usize = 1 << 20;

pub(super) struct Responder {
    packed: bool,
    pending: Chunk,
    /// The start of a character that the last chunk split.
    carry: Vec<u8>,
    pub items: u64,
    pub bytes: u64,
}

impl Responder {
    pub fn new(packed: bool) -> Self {
        Self { packed, pending: Chunk::default(), carry: Vec::new(), items: 0, bytes: 0 }
    }

    /// Takes a chunk, once `next` has given out the one before.
    pub fn accept(&mut self, chunk: Chunk) {
        let count = chunk.ends().len() as u64;
        self.items += count;
        self.bytes += (chunk.data.len() as u64).saturating_sub(count);
        self.pending = chunk;
    }

    pub fn next(&mut self) -> Result<Option<QueryResponse>, Status> {
        if self.pending.data.is_empty() {
            return Ok(None);
        }
        let chunk = self.take_message();
        if self.packed {
            return Ok(Some(QueryResponse {
                packed: Some(Packed { data: chunk.data, ends: chunk.marks }),
                ..Default::default()
            }));
        }
        let response = self.unpack(&chunk);
        response.map(Some).ok_or_else(|| Status::data_loss("stored text is not UTF-8"))
    }

    /// The pending chunk, or as much of it as fits a message.
    fn take_message(&mut self) -> Chunk {
        if self.pending.data.len() <= MESSAGE_BYTES {
            return std::mem::take(&mut self.pending);
        }
        let pending = &mut self.pending;
        let whole = pending.ends().take_while(|&end| end <= MESSAGE_BYTES).count();
        let (data, marks) =
            (pending.data.split_to(MESSAGE_BYTES), pending.marks.split_to(whole * 4));
        pending.marks =
            pending.ends().flat_map(|end| ((end - MESSAGE_BYTES) as u32).to_le_bytes()).collect();
        Chunk { data, marks }
    }

    fn unpack(&mut self, chunk: &Chunk) -> Option<QueryResponse> {
        let (data, mut start) = (&chunk.data, 0);
        let mut items = Vec::with_capacity(chunk.ends().len() + 1);
        for end in chunk.ends() {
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
