//! `guide`, `workload` and `repartition`.

use anyhow::Result;

use crate::args::{Invocation, partition::Command};

pub async fn run(_invocation: &Invocation, command: &Command) -> Result<()> {
    match *command {
        Command::Guide { ref name, json } => {
            super::with_store(_invocation, None, async |store, out| {
                super::guide::run(store, out, name, json).await
            })
            .await
        }
    }
}
