//! `Restore`: stores each collection of a backup under an intent, and commits them together once
//! the end mark has come. Until then it holds no writer's turn.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use bytes::Bytes;
use kakera_guide::PathSet;
use kakera_proto::v1::{
    CollectionInfo, RestoreOptions, RestoreRequest, StoredQuery, restore_request::Kind,
};
use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use super::{
    QUEUED_MESSAGES,
    format::{self, Entry, Reader, damaged},
    rebuild::{Rebuilt, rebuild},
};
use crate::{
    Shared,
    api::{convert::check_collection_name, stored},
    blocking,
    catalog::{Contents, Intent, Writer, fragment_bytes},
    placement::{replicas, replicas::Spread},
    write::store::{BlockIds, Storing},
};

/// By name, which is the order in which writers' turns are taken, so that no two restores deadlock.
type Staged = BTreeMap<String, (Intent, Contents, Vec<StoredQuery>)>;

pub(super) async fn restore(
    shared: &Arc<Shared>,
    mut requests: Streaming<RestoreRequest>,
) -> Result<Vec<CollectionInfo>, Status> {
    let Some(RestoreRequest { kind: Some(Kind::Options(options)) }) = requests.message().await?
    else {
        return Err(Status::invalid_argument("a restore starts with `options`"));
    };
    for name in [&options.collection, &options.new_name] {
        if !name.is_empty() {
            check_collection_name(name)?;
        }
    }
    let replace = options.replace;
    let (sender, pieces) = mpsc::channel(QUEUED_MESSAGES);
    // The sender outlives a failed stream, whose end must not be taken for the backup's.
    let mut sender = Some(sender);
    let staged = tokio::select! {
        Err(status) = forward(&mut requests, &mut sender) => return Err(status),
        staged = stage_all(shared, options, pieces) => staged?,
    };

    let mut writes = Vec::new();
    for (name, (intent, contents, queries)) in staged {
        let mut writer = shared.catalog.writer(&name).await?;
        if !writer.is_new() && !replace {
            return Err(taken(&name));
        }
        writer.adopt(intent);
        queries.iter().for_each(|query| stored::add(&mut writer, query));
        writes.push((writer, contents));
    }
    blocking(move || Writer::create_all(writes)).await
}

/// Passes the backup on as fast as it is taken, and drops the sender at its end.
async fn forward(
    requests: &mut Streaming<RestoreRequest>,
    sender: &mut Option<mpsc::Sender<Bytes>>,
) -> Result<(), Status> {
    while let Some(RestoreRequest { kind }) = requests.message().await? {
        let Some(Kind::Data(data)) = kind else {
            return Err(Status::invalid_argument("only `data` may follow a restore's `options`"));
        };
        if let Some(sender) = sender
            && sender.send(data).await.is_err()
        {
            break;
        }
    }
    *sender = None;
    Ok(())
}

async fn stage_all(
    shared: &Arc<Shared>,
    options: RestoreOptions,
    mut pieces: mpsc::Receiver<Bytes>,
) -> Result<Staged, Status> {
    let reader = blocking(|| Reader::open(std::iter::from_fn(move || pieces.blocking_recv())));
    let (shared, reader) = (shared.clone(), reader.await?);
    let mut chooser = Chooser { shared: shared.clone(), options, reader, met: HashSet::new() };
    let mut staged = Staged::new();
    loop {
        let next;
        (next, chooser) = blocking(move || Ok((chooser.next_wanted()?, chooser))).await?;
        let Some((collection, rebuilt)) = next else { return Ok(staged) };
        staged.insert(collection.name, stage(&shared, collection.fragments, rebuilt).await?);
    }
}

/// Finds the collections that were asked for.
struct Chooser {
    shared: Arc<Shared>,
    options: RestoreOptions,
    reader: Reader,
    /// The names in the backup so far.
    met: HashSet<String>,
}

impl Chooser {
    /// The next collection, under the name that it is to have. Blocks.
    fn next_wanted(&mut self) -> Result<Option<(format::Collection, Rebuilt)>, Status> {
        let RestoreOptions { collection: only, new_name, replace } = &self.options;
        let mut is_skipping = false;
        let mut collection = loop {
            match self.reader.entry()? {
                Entry::Collection(collection) => {
                    let name = &collection.name;
                    if check_collection_name(name).is_err() || !self.met.insert(name.clone()) {
                        return Err(damaged("it has a bad or repeated collection name"));
                    }
                    if only.is_empty() || only == name {
                        break collection;
                    }
                    is_skipping = true;
                }
                Entry::End(()) => return self.finish().map(|()| None),
                _ if is_skipping => {}
                _ => return Err(damaged("an entry is out of place")),
            }
        };
        if !new_name.is_empty() && only.is_empty() && self.met.len() > 1 {
            return Err(Status::invalid_argument(format!(
                "the backup has several collections, such as {}; name the one to restore as \
                 {new_name}",
                collection.name
            )));
        }
        let name = if new_name.is_empty() { &collection.name } else { new_name }.clone();
        // Decided at the commit. This only spares the wait.
        if !replace && self.shared.catalog.list().iter().any(|info| info.name == name) {
            return Err(taken(&name));
        }
        let rebuilt = rebuild(&self.shared, &collection, &mut self.reader)?;
        collection.name = name;
        Ok(Some((collection, rebuilt)))
    }

    fn finish(&mut self) -> Result<(), Status> {
        const SHOWN: usize = 8;
        self.reader.finish()?;
        let only = &self.options.collection;
        if only.is_empty() || self.met.contains(only) {
            return Ok(());
        }
        let mut names: Vec<_> = self.met.iter().map(String::as_str).collect();
        names.sort_unstable();
        let held = match names.len() {
            0 => "none".to_owned(),
            1..=SHOWN => names.join(", "),
            _ => names[..SHOWN].join(", ") + " and more",
        };
        Err(Status::not_found(format!("the backup has no collection {only}; it has {held}")))
    }
}

fn taken(name: &str) -> Status {
    Status::already_exists(format!(
        "there is already a collection {name}; --replace replaces it, and --as gives another name"
    ))
}

/// Cuts the segments on every core, and puts their blocks on the nodes' disks.
#[tracing::instrument(name = "store", skip_all)]
async fn stage(
    shared: &Arc<Shared>,
    fragments: u32,
    Rebuilt { guide, spool, workload, schemas, queries }: Rebuilt,
) -> Result<(Intent, Contents, Vec<StoredQuery>), Status> {
    let nodes = replicas::nodes_for(shared, fragments).await?;
    let sizes = fragment_bytes(&guide, fragments as usize);
    let placement = replicas::place(&sizes, &nodes, shared.config.replicas);
    let mut spread = Spread::new(shared, placement, Vec::new());
    let (guide, spool) = (Arc::new(guide), Arc::new(spool));
    let (intent, (segments, values)) = loop {
        let (catalog, targets) = (shared.catalog.clone(), spread.targets.clone());
        let (intent, ids) = blocking(move || catalog.intend(&targets)).await?;
        let ids = BlockIds::new(ids, spool.len(), spread.targets.len())?;
        let work =
            Storing::new(shared, &spread).spool(spool.clone(), guide.clone(), ids, |_, _| {});
        match spread.attempt(work).await? {
            Ok(stored) => break (intent, stored),
            Err(retry) => spread.retry(retry),
        }
    };
    let layout = blocking(move || values.lay_out(Arc::unwrap_or_clone(guide), segments)).await?;
    let ((placement, partial), changed) = (spread.settle(), PathSet::default());
    Ok((intent, Contents { layout, placement, partial, workload, schemas, changed }, queries))
}
