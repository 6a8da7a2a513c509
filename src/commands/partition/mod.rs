//! `workload` and `repartition`.

mod repartition;
mod traffic;

use anyhow::Result;
use kakera_proto::v1::{RepartitionRequest, partition_service_client::PartitionServiceClient};
use kakera_transport::Transport;

use super::{MOST_MESSAGE_BYTES, Store, with_store};
use crate::{
    args::{
        Invocation,
        partition::{Command, Repartition},
    },
    workload,
};

pub async fn run(invocation: &Invocation, command: &Command) -> Result<()> {
    match command {
        Command::Workload(arguments) => {
            with_store(invocation, None, async |store, out| {
                traffic::run(store, out, arguments).await
            })
            .await
        }
        Command::Repartition(Repartition { name, fragments, auto: Some(switch), .. }) => {
            with_store(invocation, None, async |store, _| {
                repartition::set_automatic(store, name, *switch, *fragments).await
            })
            .await
        }
        Command::Repartition(arguments) => {
            // Before the store is opened: the file may be a pipe from a command that has it open.
            let limits = invocation.settings.query_limits();
            let read = |path| workload::read(path, &arguments.bindings, &limits);
            let request = RepartitionRequest {
                collection: arguments.name.clone(),
                workload: arguments.workload.as_deref().map(read).transpose()?.unwrap_or_default(),
                fragments: arguments.fragments.unwrap_or(0),
                dry_run: arguments.dry_run,
                drain: arguments.drain.clone(),
            };
            with_store(invocation, None, async |store, out| {
                repartition::run(store, out, request).await
            })
            .await
        }
    }
}

impl Store {
    fn partitions(&self) -> PartitionServiceClient<Transport> {
        PartitionServiceClient::new(self.0.clone()).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }
}
