//! Commands that change nodes.

use anyhow::Result;

use crate::args::{Invocation, update::Command};

pub async fn run(_invocation: &Invocation, command: &Command) -> Result<()> {
    match *command {}
}
