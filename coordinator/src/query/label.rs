//! SPIDERS-Dewey labels as the public addresses of nodes.

use kakera_guide::ROOT;
use kakera_plan::{Notation, Numbering};
use kakera_schema::label::{self, Address};
use kakera_xpath::Expr;
use tonic::Status;

use crate::{api::convert::printable, catalog::Snapshot, write::schema};

/// How the nodes write this snapshot's labels.
pub(crate) fn notation(snapshot: &Snapshot) -> Result<Notation, Status> {
    numbering(snapshot).map(Notation::Label)
}

/// An expression that selects the labelled node. It is to be asked of the [`document`] alone.
pub(crate) fn parse(snapshot: &Snapshot, label: &str) -> Result<Expr, Status> {
    Ok(address(label)?.query(snapshot.layout.guide(), &numbering(snapshot)?))
}

/// The name of the document that holds the labelled node, or nothing if there is only one. `asked`
/// is the name that the request gives, or nothing.
pub(crate) fn document(snapshot: &Snapshot, label: &str, asked: &str) -> Result<String, Status> {
    match address(label)?.document {
        Some(named) if asked.is_empty() || named == asked => Ok(named),
        Some(named) => Err(Status::invalid_argument(format!(
            "the label is in the document {named:?}, and not in {asked:?}"
        ))),
        None if asked.is_empty() && snapshot.layout.guide().stats(ROOT).count > 1 => {
            Err(Status::invalid_argument(format!(
                "{} has several documents, so a label must name one: write DOC#LABEL, or give --doc",
                snapshot.name
            )))
        }
        None => Ok(asked.to_owned()),
    }
}

fn address(label: &str) -> Result<Address<'_>, Status> {
    Address::parse(label).map_err(|bad| Status::invalid_argument(printable(bad.0)))
}

fn numbering(snapshot: &Snapshot) -> Result<Numbering, Status> {
    Ok(label::numbering(snapshot.layout.guide(), &schema::compile(&snapshot.schemas)?))
}
