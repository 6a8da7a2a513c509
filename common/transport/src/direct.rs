//! Sends results without copying them. tonic encodes each message into a buffer of its own, which
//! for a large result is a fifth of a server's work. Here the payload goes to the socket as it is.

use std::{convert::Infallible, mem};

use bytes::{BufMut, Bytes};
use futures::{Stream, StreamExt, stream};
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::{
    Message,
    encoding::{WireType, encode_key, encode_varint, encoded_len_varint},
};
use tonic::{Status, Streaming, body::Body, service::Routes};
use tonic_prost::ProstDecoder;

use kakera_proto::{node, v1};

/// Less than this is cheaper to copy than to frame apart.
const SMALL: usize = 8 << 10;

/// A message with a payload in field 1 of one of its message fields.
pub trait Carrier: Message {
    /// That field's number, and the payload.
    fn payload(&mut self) -> Option<(u32, &mut Bytes)>;
}

impl Carrier for v1::QueryResponse {
    fn payload(&mut self) -> Option<(u32, &mut Bytes)> {
        self.packed.as_mut().map(|packed| (3, &mut packed.data))
    }
}

impl Carrier for node::ExecuteResponse {
    fn payload(&mut self) -> Option<(u32, &mut Bytes)> {
        match &mut self.kind {
            Some(node::execute_response::Kind::Output(output)) => Some((3, &mut output.data)),
            _ => None,
        }
    }
}

/// Serves the streaming method at `path` with `call`, ahead of the generated server.
pub fn with_direct_route<I, O, F, S>(
    routes: Routes,
    path: &str,
    most_request_bytes: usize,
    call: impl Fn(tonic::Request<Streaming<I>>) -> F + Clone + Send + Sync + 'static,
) -> Routes
where
    I: Message + Default + 'static,
    O: Carrier + 'static,
    F: Future<Output = Result<S, Status>> + Send + 'static,
    S: Stream<Item = Result<O, Status>> + Send + Unpin + 'static,
{
    let service = tower::service_fn(move |request: http::Request<_>| {
        let decoder = ProstDecoder::new(Default::default());
        let replies = call(tonic::Request::from_http(request.map(|body| {
            Streaming::new_request(decoder, Body::new(body), None, Some(most_request_bytes))
        })));
        async move { Ok::<_, Infallible>(replies.await.map_or_else(Status::into_http, respond)) }
    });
    routes.into_axum_router().route_service(path, service).into()
}

fn respond<O: Carrier + 'static>(
    replies: impl Stream<Item = Result<O, Status>> + Send + Unpin + 'static,
) -> http::Response<Body> {
    let frames = stream::unfold(Some(replies), async |replies| {
        let mut replies = replies?;
        let status = match replies.next().await.map(|reply| reply.and_then(frame)) {
            Some(Ok(parts)) => {
                let parts = parts.map(|part| (!part.is_empty()).then(|| Ok(Frame::data(part))));
                return Some((parts, Some(replies)));
            }
            Some(Err(status)) => status,
            None => Status::ok(""),
        };
        let mut trailers = HeaderMap::new();
        Some((
            [Some(status.add_header(&mut trailers).map(|()| Frame::trailers(trailers))), None],
            None,
        ))
    });
    let frames = frames.flat_map(|parts| stream::iter(parts.into_iter().flatten()));
    let mut response = http::Response::new(Body::new(StreamBody::new(frames)));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

/// One gRPC message in two parts. The payload goes last, in a second occurrence of its message
/// field, which every protobuf decoder merges into the first.
fn frame(mut message: impl Carrier) -> Result<[Bytes; 2], Status> {
    const PREFIX: usize = 5;
    let large = message.payload().filter(|(_, payload)| payload.len() > SMALL);
    let (field, payload) =
        large.map(|(field, payload)| (field, mem::take(payload))).unwrap_or_default();
    let mut head = Vec::with_capacity(message.encoded_len() + 32);
    head.put_bytes(0, PREFIX);
    message.encode_raw(&mut head);
    if !payload.is_empty() {
        let length = payload.len() as u64;
        encode_key(field, WireType::LengthDelimited, &mut head);
        encode_varint(1 + encoded_len_varint(length) as u64 + length, &mut head);
        encode_key(1, WireType::LengthDelimited, &mut head);
        encode_varint(length, &mut head);
    }
    let length = u32::try_from(head.len() - PREFIX + payload.len())
        .map_err(|_| Status::resource_exhausted("a message would pass gRPC's limit of 4 GiB"))?;
    head[1..PREFIX].copy_from_slice(&length.to_be_bytes());
    Ok([head.into(), payload])
}

/// Whether a response stands between the two parts of a message. Ending it there would hide its
/// status from the client. The second part is always ready.
#[derive(Default)]
pub(super) struct Split(pub bool);

impl Split {
    pub fn follow(&mut self, frame: &Option<Result<Frame<Bytes>, Status>>) {
        let data = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref());
        let head = data.and_then(|data| data.split_first_chunk::<5>()).filter(|_| !self.0);
        self.0 = head.is_some_and(|(&[_, length @ ..], rest)| {
            u32::from_be_bytes(length) as usize > rest.len()
        });
    }
}

#[test]
fn a_payload_of_any_size_decodes_as_it_was() {
    fn check<M: Carrier + Clone + Default + PartialEq>(message: M, size: usize) {
        let parts = frame(message.clone()).unwrap();
        assert_eq!(parts[1].len(), if size > SMALL { size } else { 0 });
        let whole = parts.concat();
        assert_eq!(whole[1..5], (whole.len() as u32 - 5).to_be_bytes());
        assert!(M::decode(&whole[5..]).unwrap() == message);
    }
    for size in [0, 1, SMALL, SMALL + 1, 3 << 20] {
        let (data, marks) = (Bytes::from(vec![7; size]), Bytes::from_static(b"ends"));
        let packed = Some(v1::Packed { data: data.clone(), ends: marks.clone() });
        check(v1::QueryResponse { packed, hints: vec!["hint".into()], ..Default::default() }, size);
        let kind = Some(node::execute_response::Kind::Output(node::Output { data, marks }));
        check(node::ExecuteResponse { kind, read_bytes: 9 }, size);
    }
}
