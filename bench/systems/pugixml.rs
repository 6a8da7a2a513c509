//! pugixml, through the driver in pugixml.cpp, which describes the protocol.

use std::{
    fs, io,
    os::{
        fd::OwnedFd,
        unix::{ffi::OsStrExt, net::UnixStream},
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result};

use super::{
    Disk, Failure, Session, System,
    wire::{UNLIMITED, Wire},
};
use crate::{answer::Answer, input::Input, process::Process};

pub struct Pugixml {
    driver: PathBuf,
    version: String,
    files: Vec<PathBuf>,
    running: Option<(Process, UnixStream)>,
    load_time: Duration,
    /// The largest resident set of the processes that have ended.
    earlier_memory: u64,
}

impl Pugixml {
    /// Compiles the driver. It starts with the load.
    pub fn new(scratch: &Path) -> Result<Pugixml> {
        let (source, driver) = (scratch.join("pugixml.cpp"), scratch.join("pugixml"));
        fs::write(&source, include_str!("pugixml.cpp"))?;
        let mut compile = Command::new("c++");
        compile.args(["-O2", "-std=c++17"]).arg(&source).args(["-lpugixml", "-o"]).arg(&driver);
        Process::spawn("c++", compile, Stdio::null())?.finish()?;
        Ok(Pugixml {
            driver,
            version: String::new(),
            files: Vec::new(),
            running: None,
            load_time: Duration::ZERO,
            earlier_memory: 0,
        })
    }

    fn memory(&self) -> u64 {
        let current = self.running.as_ref().map_or(0, |(process, _)| process.peak_memory());
        current.max(self.earlier_memory)
    }
}

impl System for Pugixml {
    fn name(&self) -> &'static str {
        "pugixml"
    }

    fn describe(&self) -> String {
        format!("pugixml {}: documents and results in one process's memory", self.version)
    }

    fn load(&mut self, input: &Input) -> Result<Duration> {
        self.files.clone_from(&input.files);
        self.start()?;
        Ok(self.load_time)
    }

    fn connect(&self) -> Result<Box<dyn Session>> {
        let (_, socket) = self.running.as_ref().context("pugixml is not running")?;
        Ok(Box::new(Connection(Wire::new(socket.try_clone()?))))
    }

    fn stop(&mut self) -> Result<()> {
        self.earlier_memory = self.memory();
        self.running = None;
        Ok(())
    }

    fn start(&mut self) -> Result<()> {
        let (ours, theirs) = UnixStream::pair()?;
        let command = Command::new(&self.driver);
        let process = Process::spawn("pugixml", command, OwnedFd::from(theirs).into())?;
        let mut connection = Connection(Wire::new(ours.try_clone()?));
        self.version = connection.call(b'v', b"", UNLIMITED, Wire::string)?;
        self.load_time = Duration::ZERO;
        for file in &self.files {
            self.load_time += connection
                .call(b'l', file.as_os_str().as_bytes(), UNLIMITED, nanoseconds)
                .with_context(|| format!("pugixml cannot load {file:?}"))?;
        }
        self.running = Some((process, ours));
        Ok(())
    }

    fn recover(&mut self) -> Result<()> {
        self.stop()?;
        self.start()
    }

    fn disk(&self) -> Result<Option<Disk>> {
        Ok(None)
    }

    fn peak_memory(&self) -> Vec<(String, u64)> {
        vec![("driver".to_owned(), self.memory())]
    }
}

struct Connection(Wire<UnixStream>);

impl Connection {
    fn call<T>(
        &mut self,
        letter: u8,
        argument: &[u8],
        limit: Duration,
        receive: impl FnOnce(&mut Wire<UnixStream>) -> io::Result<T>,
    ) -> Result<T, Failure> {
        self.0.exchange(&[&[letter], argument, b"\0"].concat(), limit, |wire| {
            let error = wire.string()?;
            Ok(if error.is_empty() { Ok(receive(wire)?) } else { Err(error) })
        })
    }
}

impl Session for Connection {
    /// The driver holds the clock, so that the socket costs pugixml nothing.
    fn time(&mut self, query: &str, limit: Duration) -> Result<Duration, Failure> {
        self.call(b't', query.as_bytes(), limit, nanoseconds)
    }

    fn answer(&mut self, query: &str, limit: Duration) -> Result<Answer, Failure> {
        self.call(b'a', query.as_bytes(), limit, |wire| {
            let numeric = number(wire)? == 1;
            let items = (0..number(wire)?).map(|_| wire.string()).collect::<io::Result<_>>()?;
            Ok(Answer { items, numeric })
        })
    }
}

fn number(wire: &mut Wire<UnixStream>) -> io::Result<u64> {
    wire.string()?.parse().map_err(io::Error::other)
}

fn nanoseconds(wire: &mut Wire<UnixStream>) -> io::Result<Duration> {
    number(wire).map(Duration::from_nanos)
}
