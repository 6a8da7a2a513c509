//! A collection's schemas as its root keeps them, and as validation needs them.

use std::sync::{Arc, LazyLock};

use kakera_proto::v1::{self, ElementName};
use kakera_schema::{Dtd, DtdError, Schema};
use kakera_xml::MOST_DECLARATION_BYTES;
use prost::Message;
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

use crate::api::convert::printable;

/// Each schema sees every node of a load.
const MOST_SCHEMAS: usize = 64;

/// By their text, so that an entry is never stale. Any of them may take a quarter of the room.
static DTDS: LazyLock<Cache<String, Arc<Dtd>, ByText>> =
    LazyLock::new(|| Cache::with_weighter(32, 4 * MOST_DECLARATION_BYTES as u64, ByText));

#[derive(Clone)]
struct ByText;

impl Weighter<String, Arc<Dtd>> for ByText {
    fn weight(&self, text: &String, _: &Arc<Dtd>) -> u64 {
        1024 + text.len() as u64
    }
}

/// Makes stored schemas ready for use.
pub(crate) fn compile(records: &[v1::Schema]) -> Result<Vec<Schema>, Status> {
    let one = |record: &v1::Schema| {
        let dtd = DTDS.get_or_insert_with(&record.dtd, || Dtd::parse(&record.dtd).map(Arc::new))?;
        Schema::new(steps(&record.path), dtd)
    };
    let damaged = |DtdError(cause)| {
        Status::data_loss(format!("a stored schema is damaged: {}", printable(cause)))
    };
    records.iter().map(one).collect::<Result<_, _>>().map_err(damaged)
}

/// Checks a client's schema, and gives the form to store.
pub(crate) fn checked(v1::Schema { path, dtd }: v1::Schema) -> Result<v1::Schema, Status> {
    let bad = |DtdError(cause)| Status::invalid_argument(printable(cause));
    let dtd = Arc::new(Dtd::parse(&dtd).map_err(bad)?);
    Schema::new(steps(&path), dtd.clone()).map_err(bad)?;
    let text = dtd.text().to_owned();
    DTDS.insert(text.clone(), dtd);
    Ok(v1::Schema { path, dtd: text })
}

/// The schemas, with `new` in place of any on its path.
pub(crate) fn with(records: &[v1::Schema], new: v1::Schema) -> Result<Vec<v1::Schema>, Status> {
    let mut all: Vec<_> = records.iter().filter(|each| each.path != new.path).cloned().collect();
    all.push(new);
    all.sort_by_cached_key(|each| steps(&each.path));
    let bytes: usize = all.iter().map(Message::encoded_len).sum();
    if all.len() > MOST_SCHEMAS || bytes > MOST_DECLARATION_BYTES {
        return Err(Status::resource_exhausted(format!(
            "a collection may have {MOST_SCHEMAS} schemas, of {} MiB in all",
            MOST_DECLARATION_BYTES >> 20
        )));
    }
    Ok(all)
}

fn steps(path: &[ElementName]) -> Vec<(String, String)> {
    path.iter().map(|name| (name.namespace.clone(), name.local_name.clone())).collect()
}
