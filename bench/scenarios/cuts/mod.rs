//! cuts

use std::path::Path;

use anyhow::Result;

use crate::options::Options;

pub fn run(_options: &Options, _scratch: &Path) -> Result<()> {
    Ok(())
}
