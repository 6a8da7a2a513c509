//! Turns a panic in a call into the status INTERNAL, so that it fails that call alone.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    task::{Context, Poll},
};

use tonic::{Status, body::Body};

use super::layer::Around;

pub(super) struct CatchPanic;

impl Around for CatchPanic {
    fn begin(_: &http::Request<Body>) -> Self {
        Self
    }

    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Status>> {
        match catch_unwind(AssertUnwindSafe(|| work(context))) {
            Ok(step) => step.map(Ok),
            Err(panic) => {
                let owned = panic.downcast_ref::<String>().map(String::as_str);
                let cause = owned.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
                Poll::Ready(Err(Status::internal(format!("a bug in Kakera: {cause:?}"))))
            }
        }
    }
}
