//! `workload` and `repartition`.

use anyhow::Result;

use crate::args::{Invocation, partition::Command};

pub async fn run(_invocation: &Invocation, command: &Command) -> Result<()> {
    match *command {}
}
