//! A node and a coordinator in this process, on a lasting or a temporary directory.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
    process,
};

use anyhow::{Context, Result, bail};
use kakera_coordinator::{Coordinator, NodeAddress};
use kakera_fragment_node::Node;
use kakera_transport as transport;

use crate::{args::Settings, signals};

const FRAGMENTS: u32 = 3;

/// Each role has a folder of its own under `--data`, so that none can take another's files for its
/// own.
pub const EMBEDDED: &str = "embedded";
pub const NODE: &str = "node";
pub const COORDINATOR: &str = "coordinator";

/// Opens the embedded store under `--data`, or in the user's data directory.
pub async fn open(data: Option<&Path>, settings: &Settings) -> Result<Coordinator> {
    if let Some(data) = data.filter(|data| !data.join(EMBEDDED).exists())
        && let Some(role) = [COORDINATOR, NODE].into_iter().find(|role| data.join(role).is_dir())
    {
        bail!("{} belongs to a cluster's {role}; ask the cluster with --server", data.display());
    }
    start(&data_directory(data)?.join(EMBEDDED), settings, true).await
}

async fn start(directory: &Path, settings: &Settings, durable: bool) -> Result<Coordinator> {
    let config = kakera_fragment_node::Config { durable, ..settings.node() };
    let node = Node::open(&directory.join(NODE), config)?;
    let address =
        NodeAddress { url: EMBEDDED.into(), transport: transport::in_process(node.routes()) };
    let config = kakera_coordinator::Config {
        durable,
        default_fragments: Some(FRAGMENTS),
        local_pages: Some(node.pages()),
        ..settings.coordinator()
    };
    Ok(Coordinator::open(&directory.join(COORDINATOR), vec![address], config).await?)
}

/// `--data`, or else the platform's place for a user's application data.
pub fn data_directory(data: Option<&Path>) -> Result<PathBuf> {
    if let Some(data) = data {
        return Ok(data.to_owned());
    }
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let base = variable("XDG_DATA_HOME").or_else(|| match env::consts::OS {
        "windows" => variable("LOCALAPPDATA"),
        "macos" => env::home_dir().map(|home| home.join("Library/Application Support")),
        _ => env::home_dir().map(|home| home.join(".local/share")),
    });
    Ok(base.context("cannot find a home directory; pass --data")?.join("kakera"))
}

/// A directory that is removed when this is dropped, or when a signal stops the process.
pub struct Temporary(PathBuf);

impl Temporary {
    pub fn create() -> Result<Self> {
        let stop = signals::stop()?;
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let directory =
            builder.prefix("kakera-").tempdir().context("cannot make a temporary store")?;
        let path = directory.path().to_owned();
        tokio::spawn(async move {
            let signal = stop.await;
            remove(&path);
            process::exit(128 + signal);
        });
        Ok(Self(directory.keep()))
    }

    pub async fn open(&self, settings: &Settings) -> Result<Coordinator> {
        start(&self.0, settings, false).await
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        remove(&self.0);
    }
}

/// The store is still running, and may add a file while its folder is being emptied.
fn remove(directory: &Path) {
    for _ in 0..10 {
        match fs::remove_dir_all(directory) {
            Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => {}
            _ => return,
        }
    }
}
