//! Enforces a call's `grpc-timeout` to the end of its response. tonic stops at the headers.

use std::{
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::time::{Instant, Sleep, sleep};
use tonic::{Status, body::Body};

use super::layer::Around;

pub(super) struct Deadline(Option<Pin<Box<Sleep>>>);

impl Around for Deadline {
    fn begin(request: &http::Request<Body>) -> Self {
        Self(timeout(request).map(sleep).map(Box::pin))
    }

    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Status>> {
        // The clock is read too, because timers do not fire while every worker is busy.
        if let Some(timer) = &mut self.0
            && (timer.deadline() <= Instant::now() || timer.as_mut().poll(context).is_ready())
        {
            return Poll::Ready(Err(exceeded()));
        }
        work(context).map(Ok)
    }
}

pub(super) fn timeout(request: &http::Request<Body>) -> Option<Duration> {
    parse(request.headers().get("grpc-timeout")?.to_str().ok()?)
}

pub(super) fn exceeded() -> Status {
    Status::deadline_exceeded("the call's deadline passed")
}

/// At most eight digits and a unit.
fn parse(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let amount: u64 = digits.parse().ok().filter(|_| digits.len() <= 8)?;
    Some(match unit {
        "H" => Duration::from_secs(amount * 3600),
        "M" => Duration::from_secs(amount * 60),
        "S" => Duration::from_secs(amount),
        "m" => Duration::from_millis(amount),
        "u" => Duration::from_micros(amount),
        "n" => Duration::from_nanos(amount),
        _ => return None,
    })
}

#[test]
fn reads_timeouts() {
    assert_eq!(parse("2H"), Some(Duration::from_secs(7200)));
    assert_eq!(parse("99999999n"), Some(Duration::from_nanos(99_999_999)));
    for bad in ["", "S", "5", "5s", "-1S", "123456789S"] {
        assert_eq!(parse(bad), None, "{bad}");
    }
}
