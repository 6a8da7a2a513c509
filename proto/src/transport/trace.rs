//! A tracing span for each call, and the last word on the status that the call ends with.

use std::task::{Context, Poll};

use http::HeaderMap;
use tonic::{Code, Status, body::Body};
use tracing::{Span, field::Empty};

use super::layer::Around;

/// Clients drop a status whose headers pass 8 KiB, and percent-encoding may triple a message.
const MESSAGE_BYTES: usize = 2400;

pub(super) struct Trace(Span);

impl Around for Trace {
    fn begin(request: &http::Request<Body>) -> Self {
        Self(tracing::info_span!(
            "rpc",
            otel.name = request.uri().path().trim_start_matches('/'),
            otel.kind = "server",
            rpc.system = "grpc",
            rpc.grpc.status_code = Empty,
        ))
    }

    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Status>> {
        self.0.in_scope(|| work(context).map(Ok))
    }

    fn headers(&mut self, headers: &mut HeaderMap) {
        let Some(code) = headers.get(Status::GRPC_STATUS) else { return };
        let code = Code::from_bytes(code.as_bytes());
        self.0.record("rpc.grpc.status_code", code as i32);
        if code == Code::Ok {
            return;
        }
        let Some(status) = Status::from_header_map(headers) else { return };
        let cause = status.message();
        if matches!(code, Code::Internal | Code::DataLoss) {
            tracing::warn!(parent: &self.0, ?code, cause, "call failed");
        } else {
            tracing::debug!(parent: &self.0, ?code, cause, "call failed");
        }
        if cause.len() > MESSAGE_BYTES {
            // The start says where, and the end often says why.
            let start = &cause[..cause.floor_char_boundary(MESSAGE_BYTES / 2)];
            let end = &cause[cause.ceil_char_boundary(cause.len() - MESSAGE_BYTES / 2)..];
            // On failure the long message stays.
            let _ = Status::new(code, format!("{start} ... {end}")).add_header(headers);
        }
    }
}
