//! Changes to collections. Each is an [`Edit`]: documents to remove and segments to append, which
//! become visible together or not at all.

mod edit;
mod ingest;
mod ledger;
mod load;
mod parts;
mod report;
pub(crate) mod rewrite;
pub mod schema;
pub(crate) mod store;
pub mod update;
pub(crate) mod upload;

use std::sync::Arc;

use tonic::Status;

use crate::{Shared, blocking, catalog::Snapshot};
use edit::Edit;
pub(crate) use load::load;

/// Returns the number of documents that it had. No node needs to be up.
pub(crate) async fn drop_collection(shared: &Shared, name: &str) -> Result<u64, Status> {
    let writer = shared.catalog.writer(name).await?;
    blocking(move || writer.remove()).await
}

/// Removes the documents whose ordinals `choose` gives, and returns their number.
pub(crate) async fn drop_documents(
    shared: &Arc<Shared>,
    collection: &str,
    choose: impl FnOnce(&Snapshot) -> Result<Vec<usize>, Status> + Send + 'static,
) -> Result<u64, Status> {
    let writer = shared.catalog.writer(collection).await?;
    let prepare = blocking(move || {
        let base = writer.existing()?;
        let names: Vec<_> = base.layout.records().map(|record| &record.name).collect();
        let removed = choose(&base)?.into_iter().map(|ordinal| names[ordinal].clone()).collect();
        Ok(Edit {
            writer,
            guide: base.layout.guide().clone(),
            placement: base.placement.clone(),
            workload: base.workload.clone(),
            schemas: base.schemas.clone(),
            base: Some(base),
            removed,
            appended: None,
        })
    });
    let edit = prepare.await?;
    let count = edit.removed.len() as u64;
    edit.apply(shared, |_, _| {}).await.map(|_| count)
}
