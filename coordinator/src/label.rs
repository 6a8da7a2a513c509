//! SPIDERS-Dewey labels as the public addresses of nodes.

use kakera_plan::Notation;
use kakera_syntax::Expr;
use tonic::Status;

use crate::catalog::Snapshot;

/// How the nodes write this snapshot's labels.
pub(crate) fn notation(_snapshot: &Snapshot) -> Result<Notation, Status> {
    Err(Status::unimplemented("labels"))
}

/// An expression that selects the labelled node, from every document node of the snapshot.
pub(crate) fn parse(_snapshot: &Snapshot, _label: &str) -> Result<Expr, Status> {
    Err(Status::unimplemented("labels"))
}
