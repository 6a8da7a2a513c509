//! `check`, `backup` and `restore`.

use anyhow::Result;

use crate::args::{Invocation, upkeep::Command};

pub async fn run(_invocation: &Invocation, command: &Command) -> Result<()> {
    match *command {}
}
