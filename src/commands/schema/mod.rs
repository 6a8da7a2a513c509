//! `schema`.

use anyhow::Result;

use crate::args::{Invocation, schema::Command};

pub async fn run(_invocation: &Invocation, command: &Command) -> Result<()> {
    match *command {}
}
