//! Drives an evaluation from async code. The coordinator runs its own operators the same way.

use kakera_engine::{Error, Evaluation, Progress};
use tonic::Status;

/// Short work runs here, since a hand-over to another thread would double its time. Long work,
/// expected or not, moves to the blocking pool. The result is never [`Progress::Paused`].
pub async fn advance(
    mut evaluation: Box<Evaluation>,
) -> Result<(Box<Evaluation>, Progress), Status> {
    match evaluation.advance_briefly().map_err(engine_status)? {
        Progress::Paused => {}
        progress => return Ok((evaluation, progress)),
    }
    let span = tracing::Span::current();
    let work =
        move || span.in_scope(|| evaluation.advance().map(|progress| (evaluation, progress)));
    match tokio::task::spawn_blocking(work).await {
        Ok(outcome) => outcome.map_err(engine_status),
        Err(error) => Err(Status::internal(format!("a bug in Kakera: {error}"))),
    }
}

pub fn engine_status(error: Error) -> Status {
    let message = error.to_string();
    match error {
        Error::Query(_) => Status::invalid_argument(message),
        Error::Memory(_) => Status::resource_exhausted(message),
        Error::Damaged(_) => Status::data_loss(message),
        Error::Cancelled => Status::cancelled(message),
        Error::OutOfTime | Error::Protocol(_) => {
            Status::internal(format!("a bug in Kakera: {message}"))
        }
    }
}
