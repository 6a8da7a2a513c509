//! Changes to collections. Each is an [`Edit`]: documents to remove and segments to append, which
//! become visible together or not at all.

mod edit;
mod ingest;
mod load;
mod parts;
mod report;
pub(crate) mod rewrite;
pub mod schema;
pub(crate) mod store;
pub mod update;
pub(crate) mod upload;

use std::{collections::HashSet, sync::Arc};

use tonic::Status;

use crate::{Shared, blocking};
use edit::Edit;
pub(crate) use load::load;

/// Returns the number of documents that it had. No node needs to be up.
pub(crate) async fn drop_collection(shared: &Shared, name: &str) -> Result<u64, Status> {
    let writer = shared.catalog.writer(name).await?;
    blocking(move || writer.remove()).await
}

pub(crate) async fn drop_document(
    shared: &Arc<Shared>,
    collection: &str,
    document: String,
) -> Result<(), Status> {
    let writer = shared.catalog.writer(collection).await?;
    let prepare = blocking(move || {
        let base = writer.existing()?;
        base.document(&document)?;
        Ok(Edit {
            writer,
            guide: base.layout.guide().clone(),
            placement: base.placement.clone(),
            workload: base.workload.clone(),
            schemas: base.schemas.clone(),
            base: Some(base),
            removed: HashSet::from([document]),
            appended: None,
        })
    });
    prepare.await?.apply(shared, |_, _| {}).await.map(drop)
}
