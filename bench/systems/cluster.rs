//! Kakera as a coordinator and three node processes on loopback.

use std::{
    ffi::{OsStr, OsString},
    fs, io,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::Result;
use tempfile::TempDir;

use super::{Client, Disk, Session, System};
use crate::{input::Input, options::Options, process::Process};

const NODES: usize = 3;
pub const COLLECTION: &str = "bench";

pub struct Cluster {
    binary: PathBuf,
    version: String,
    pub load_options: Vec<OsString>,
    /// More arguments for the nodes and for the coordinator, from their next start on.
    pub node_options: Vec<String>,
    pub coordinator_options: Vec<String>,
    /// The nodes, then the coordinator.
    servers: Vec<Server>,
    load_memory: u64,
    /// After `servers`, so that it is removed after they have ended.
    stores: TempDir,
}

struct Server {
    name: String,
    /// Port 0 until the first start. A restart keeps the address.
    address: String,
    process: Option<Process>,
}

impl Cluster {
    /// Starts a cluster with empty stores.
    pub fn new(options: &Options, scratch: &Path) -> Result<Cluster> {
        let mut command = Command::new(&options.kakera);
        command.arg("--version");
        let version = Process::spawn("kakera --version", command, Stdio::null())?.finish()?.output;
        let mut version = version.trim().trim_start_matches("kakera ").to_owned();
        if cfg!(debug_assertions) && options.kakera == Path::new(env!("CARGO_BIN_EXE_kakera")) {
            version += " (debug build)";
        }
        let names =
            (1..=NODES).map(|number| format!("node {number}")).chain(["coordinator".into()]);
        let server = |name| Server { name, address: "127.0.0.1:0".to_owned(), process: None };
        let mut cluster = Cluster {
            binary: options.kakera.clone(),
            version,
            load_options: options.load_option.clone(),
            node_options: Vec::new(),
            coordinator_options: Vec::new(),
            servers: names.map(server).collect(),
            load_memory: 0,
            stores: tempfile::tempdir_in(scratch)?,
        };
        cluster.start()?;
        Ok(cluster)
    }

    pub fn url(&self) -> String {
        self.servers[NODES].url()
    }

    /// `kakera`, as a client of the coordinator.
    pub fn client_command(&self) -> Command {
        let mut command = self.command();
        command.args(["--server", &self.url()]);
        command
    }

    pub fn client(&self) -> Result<Client> {
        Client::new(&self.url(), COLLECTION)
    }

    /// Times `kakera load`, from its start to its exit. A `source` of `-` reads `input`.
    pub fn load_from(
        &mut self,
        source: impl AsRef<OsStr>,
        input: Stdio,
        workload: Option<&Path>,
    ) -> Result<Duration> {
        let mut command = self.client_command();
        command.args(["load", COLLECTION]).arg(source);
        if let Some(workload) = workload {
            command.arg("--workload").arg(workload);
        }
        command.args(&self.load_options);
        let start = Instant::now();
        let finished = Process::spawn("kakera load", command, input)?.finish()?;
        self.load_memory = self.load_memory.max(finished.peak_memory);
        Ok(start.elapsed())
    }

    /// Restarts the coordinator alone, with its store as it was at the first call, so that it has
    /// learned nothing from the queries since. Nothing may be loaded or written between calls.
    pub fn reset_coordinator(&mut self) -> Result<()> {
        self.servers[NODES].process.take().map_or(Ok(()), Process::stop)?;
        let (store, copy) = (self.store(NODES), self.stores.path().join("coordinator-copy"));
        if copy.exists() {
            fs::remove_dir_all(&store)?;
            copy_folder(&copy, &store)?;
        } else {
            copy_folder(&store, &copy)?;
        }
        self.spawn(NODES)?;
        self.servers[NODES].wait_until_listening()
    }

    /// The bytes that the nodes have written so far, to sockets and files.
    pub fn written_by_nodes(&self) -> u64 {
        let nodes = self.servers[..NODES].iter().filter_map(|node| node.process.as_ref());
        nodes.map(Process::written_bytes).sum()
    }

    /// The coordinator's resident set now and at its largest, in bytes.
    pub fn coordinator_memory(&self) -> (u64, u64) {
        let process = self.servers[NODES].process.as_ref();
        process.map_or((0, 0), |process| (process.resident_memory(), process.peak_memory()))
    }

    /// As `System::describe`, with these words for the cache.
    pub fn describe_with(&self, cache: &str) -> String {
        let options = self.load_options.iter().map(|option| format!(" {}", option.display()));
        let options: String = options.collect();
        let load = if options.is_empty() { options } else { format!(", loaded with{options}") };
        format!("Kakera {}: a coordinator and {NODES} nodes, {cache}{load}", self.version)
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.binary);
        // The run uses its own stores and servers, and exports no traces.
        for variable in ["KAKERA_DATA", "KAKERA_SERVER", "OTEL_EXPORTER_OTLP_ENDPOINT"] {
            command.env_remove(variable);
        }
        command
    }

    fn store(&self, index: usize) -> PathBuf {
        self.stores.path().join(format!("{}-{index}", role(index)))
    }

    fn spawn(&mut self, index: usize) -> Result<()> {
        let server = &self.servers[index];
        let mut command = self.command();
        command.arg("--data").arg(self.store(index));
        command.args([role(index), "--listen", &server.address]);
        command.args(if index < NODES { &self.node_options } else { &self.coordinator_options });
        if index == NODES {
            command.args(self.servers[..NODES].iter().map(|node| format!("--node={}", node.url())));
        }
        self.servers[index].process = Some(Process::spawn(&server.name, command, Stdio::null())?);
        Ok(())
    }
}

fn role(index: usize) -> &'static str {
    if index < NODES { "node" } else { "coordinator" }
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if entry.file_type()?.is_dir() {
            copy_folder(&from, &to)?;
        } else {
            fs::copy(from, to)?;
        }
    }
    Ok(())
}

impl Server {
    fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    fn wait_until_listening(&mut self) -> Result<()> {
        if let Some(process) = &self.process {
            let rest = process.wait_for("listening on http://")?;
            self.address = rest.split_whitespace().next().unwrap_or_default().to_owned();
        }
        Ok(())
    }
}

impl System for Cluster {
    fn name(&self) -> &'static str {
        "Kakera"
    }

    fn describe(&self) -> String {
        self.describe_with("no result cache")
    }

    fn load(&mut self, input: &Input) -> Result<Duration> {
        self.load_from(&input.path, Stdio::null(), input.workload.as_deref())
    }

    fn connect(&self) -> Result<Box<dyn Session>> {
        Ok(Box::new(self.client()?))
    }

    fn stop(&mut self) -> Result<()> {
        let processes = self.servers.iter_mut().rev().filter_map(|server| server.process.take());
        processes.into_iter().try_for_each(Process::stop)
    }

    fn start(&mut self) -> Result<()> {
        (0..NODES).try_for_each(|index| self.spawn(index))?;
        self.servers[..NODES].iter_mut().try_for_each(Server::wait_until_listening)?;
        self.spawn(NODES)?;
        self.servers[NODES].wait_until_listening()
    }

    /// Cancelling the call has stopped the work, so this only passes on what the servers said.
    fn recover(&mut self) -> Result<()> {
        let processes = self.servers.iter().filter_map(|server| server.process.as_ref());
        processes.flat_map(Process::recent_output).for_each(|line| eprintln!("{line}"));
        Ok(())
    }

    fn disk(&self) -> Result<Option<Disk>> {
        Disk::of(self.stores.path()).map(Some)
    }

    fn peak_memory(&self) -> Vec<(String, u64)> {
        let servers = self.servers.iter().rev().take(1).chain(&self.servers[..NODES]);
        servers
            .map(|one| (one.name.clone(), one.process.as_ref().map_or(0, Process::peak_memory)))
            .chain([("load command".to_owned(), self.load_memory)])
            .collect()
    }
}
