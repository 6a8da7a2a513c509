//! What a load tells its client on the way. The amount is bounded, so the load never waits for the
//! client to read, and a client may send everything before it reads anything.

use kakera_proto::v1::{LoadProgress, LoadResponse, load_response::Kind};
use tokio::sync::mpsc::UnboundedSender;
use tonic::Status;

use crate::api::convert::printable;

const PROGRESS_STEPS: u64 = 200;
const WARNING_BYTES: usize = 4 << 10;

#[derive(Clone)]
pub(super) struct Report(pub UnboundedSender<Result<LoadResponse, Status>>);

/// Warnings of one sort: the first few in full, and then their number.
pub(super) struct Warnings {
    report: Report,
    most: u64,
    pub count: u64,
}

impl Report {
    pub fn send(&self, reply: Result<Kind, Status>) {
        // If the client has gone, the load is being cancelled.
        let _ = self.0.send(reply.map(|kind| LoadResponse { kind: Some(kind) }));
    }

    pub fn warn(&self, warning: &str) {
        let warning = &warning[..warning.floor_char_boundary(WARNING_BYTES)];
        self.send(Ok(Kind::Warning(printable(warning))));
    }

    pub fn warnings(&self, most: u64) -> Warnings {
        Warnings { report: self.clone(), most, count: 0 }
    }

    pub fn progress(&self) -> impl FnMut(u64, u64) {
        let mut last_step = None;
        move |stored_bytes, total_bytes: u64| {
            let step = Some(stored_bytes * PROGRESS_STEPS / total_bytes.max(1));
            if std::mem::replace(&mut last_step, step) != step {
                self.send(Ok(Kind::Progress(LoadProgress { stored_bytes, total_bytes })));
            }
        }
    }
}

impl Warnings {
    pub fn add(&mut self, warning: &str) {
        self.count += 1;
        if self.count <= self.most {
            self.report.warn(warning);
        }
    }

    pub fn finish(&self, what: &str) {
        if self.count > self.most {
            self.report.warn(&format!("{} more {what}", self.count - self.most));
        }
    }
}
