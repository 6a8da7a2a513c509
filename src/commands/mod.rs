//! Runs a command against the store that it names.

mod attach;
mod batch;
mod cache;
mod collections;
mod export;
mod guide;
mod load;
mod partition;
mod query;
mod schema;
mod servers;
mod slips;
mod status;
mod stored;
mod update;
mod upkeep;

use std::{mem, time::Duration};

use anyhow::Result;
use clap::CommandFactory;
use kakera_proto::v1::{
    collection_service_client::CollectionServiceClient, query_service_client::QueryServiceClient,
};
use kakera_transport as transport;
use kakera_transport::Transport;
use tokio::runtime;

use crate::{
    STACK_BYTES,
    args::{Command, Explain, Invocation, Query, Question, cluster},
    embedded::{self, Temporary},
    output::Output,
    remote,
    telemetry::Telemetry,
};

/// An explanation or a list of collections comes as one message, however long it is.
const MOST_MESSAGE_BYTES: usize = 256 << 20;

pub fn run(invocation: Invocation) -> Result<()> {
    let telemetry = match &invocation.command {
        Command::Node { serving, .. } => Telemetry::for_server("kakera-node", serving)?,
        Command::Coordinator { serving, .. } => {
            Telemetry::for_server("kakera-coordinator", serving)?
        }
        Command::Serve { serving, .. } => Telemetry::for_server("kakera", serving)?,
        _ => Telemetry::for_client()?,
    };
    // A pure client is fastest with no hand-offs between threads.
    let mut builder = match invocation.server {
        Some(_) => runtime::Builder::new_current_thread(),
        None => runtime::Builder::new_multi_thread(),
    };
    let runtime = builder.thread_stack_size(STACK_BYTES).enable_all().build()?;
    let outcome = telemetry.trace(&invocation.name, || runtime.block_on(dispatch(&invocation)));
    match invocation.command {
        // A thread that still waits for etcd would panic without the runtime's timers.
        Command::Coordinator { .. } => mem::forget(runtime),
        // Work that a failed or cancelled call left running must not hold up the exit.
        _ => runtime.shutdown_background(),
    }
    outcome
}

async fn dispatch(invocation: &Invocation) -> Result<()> {
    match &invocation.command {
        Command::Node { listen, serving } => servers::node(invocation, listen, serving).await,
        Command::Coordinator { listen, node, cluster, admission, serving } => {
            servers::coordinator(invocation, listen, serving, admission, node, cluster).await
        }
        Command::Serve { listen, admission, serving } => {
            servers::serve(invocation, listen, serving, admission).await
        }
        Command::Collections(command) => collections::run(invocation, command).await,
        Command::Query(arguments @ Query { question, batch: Some(path), .. }) => {
            let lines = batch::Lines::open(path)?;
            with_target(invocation, question, async |store, out| {
                batch::run(store, out, arguments, lines).await
            })
            .await
        }
        Command::Query(arguments @ Query { question, .. }) => {
            let request = query::request(question)?;
            with_target(invocation, question, async |store, out| {
                query::run(store, out, arguments, request).await
            })
            .await
        }
        Command::Explain(arguments @ Explain { question, .. }) => {
            let request = query::request(question)?;
            with_target(invocation, question, async |store, out| {
                query::explain(store, out, arguments, request).await
            })
            .await
        }
        &Command::Cache { json, clear } => {
            with_store(invocation, None, async |store, out| {
                cache::run(store, out, json, clear).await
            })
            .await
        }
        &Command::Cluster(cluster::Command::Status { json }) => {
            with_store(invocation, None, async |store, out| status::run(store, out, json).await)
                .await
        }
        Command::Cluster(cluster::Command::Undrain { url }) => {
            with_store(invocation, None, async |store, _| status::undrain(store, url).await).await
        }
        Command::Cluster(cluster::Command::MoveCatalog(etcd)) => {
            servers::move_catalog(invocation, etcd).await
        }
        &Command::Completions { shell } => {
            let (mut script, mut out) = (Vec::new(), Output::open()?);
            clap_complete::generate(shell, &mut Invocation::command(), "kakera", &mut script);
            out.write(script).await?;
            out.drain().await
        }
        Command::Stored(command) => stored::run(invocation, command).await,
        Command::Update(command) => update::run(invocation, command).await,
        Command::Schema(command) => schema::run(invocation, command).await,
        Command::Partition(command) => partition::run(invocation, command).await,
        Command::Upkeep(command) => upkeep::run(invocation, command).await,
    }
}

/// The public API of a remote or an embedded store.
struct Store(Transport);

impl Store {
    fn queries(&self) -> QueryServiceClient<Transport> {
        QueryServiceClient::new(self.0.clone()).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }

    fn collections(&self) -> CollectionServiceClient<Transport> {
        CollectionServiceClient::new(self.0.clone()).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }

    /// What was printed before a failure is still written.
    async fn lend(self, work: impl AsyncFnOnce(&Store, &mut Output) -> Result<()>) -> Result<()> {
        let mut out = Output::open()?;
        let outcome = work(&self, &mut out).await;
        outcome.and(out.drain().await)
    }
}

async fn with_store(
    invocation: &Invocation,
    timeout: Option<Duration>,
    work: impl AsyncFnOnce(&Store, &mut Output) -> Result<()>,
) -> Result<()> {
    if let Some(url) = &invocation.server {
        return Store(remote::connect(url, &invocation.security, timeout).await?).lend(work).await;
    }
    let coordinator = embedded::open(invocation.data.as_deref(), &invocation.settings).await?;
    let outcome = Store(transport::in_process(coordinator.routes())).lend(work).await;
    coordinator.close().await;
    outcome
}

/// As `with_store`, but a file is first loaded into a temporary store.
async fn with_target(
    invocation: &Invocation,
    question: &Question,
    work: impl AsyncFnOnce(&Store, &mut Output) -> Result<()>,
) -> Result<()> {
    if !question.is_about_file() {
        let outcome = with_store(invocation, question.timeout, work).await;
        return outcome.map_err(|error| query::suggest_path(error, &question.target));
    }
    let (settings, paths) = (&invocation.settings, vec![question.target.clone()]);
    let job =
        load::Job::new(question.collection(), paths, &question.load, &question.bindings, settings)?;
    let directory = Temporary::create()?;
    let coordinator = directory.open(settings).await?;
    let store = Store(transport::in_process(coordinator.routes()));
    // Closing would write out a store that is about to be removed.
    mem::forget(coordinator);
    job.run_quietly(&store).await?;
    store.lend(work).await
}
