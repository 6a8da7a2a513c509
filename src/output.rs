//! Standard output, written by a thread of its own.
//!
//! A slow reader, such as a pager, then holds back only the result: the runtime still answers the
//! server's pings.

use std::{
    fmt::{self, Display},
    fs::File,
    io::{self, Write},
    mem, thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};

const CHUNK_BYTES: usize = 64 << 10;
/// Output that trickles in is passed on this often, however little there is.
const TRICKLE: Duration = Duration::from_millis(50);

pub struct Output {
    pending: Vec<u8>,
    last_sent: Instant,
    jobs: mpsc::Sender<Job>,
    writer: Option<thread::JoinHandle<io::Result<()>>>,
}

enum Job {
    Write(Bytes),
    Acknowledge(oneshot::Sender<()>),
}

/// The reader has all that it wants.
#[derive(Debug)]
pub struct ClosedPipe;

impl Display for ClosedPipe {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("standard output is closed")
    }
}

impl std::error::Error for ClosedPipe {}

impl Output {
    pub fn open() -> Result<Self> {
        let mut stdout = unbuffered_stdout().context("cannot write to standard output")?;
        let (jobs, mut queue) = mpsc::channel(4);
        let writer = thread::Builder::new().spawn(move || {
            while let Some(job) = queue.blocking_recv() {
                match job {
                    Job::Write(data) => stdout.write_all(&data)?,
                    Job::Acknowledge(done) => drop(done.send(())),
                }
            }
            Ok(())
        })?;
        Ok(Self { pending: Vec::new(), last_sent: Instant::now(), jobs, writer: Some(writer) })
    }

    /// A large buffer is written as it is, and small ones are gathered.
    pub async fn write(&mut self, data: impl Into<Bytes>) -> Result<()> {
        let data = data.into();
        if data.len() >= CHUNK_BYTES / 4 {
            self.flush().await?;
            return self.send(Job::Write(data)).await;
        }
        self.pending.extend_from_slice(&data);
        if self.pending.len() >= CHUNK_BYTES || self.last_sent.elapsed() >= TRICKLE {
            self.flush().await?;
        }
        Ok(())
    }

    /// Starts writing what has been gathered.
    pub async fn flush(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let data = mem::take(&mut self.pending);
        self.send(Job::Write(data.into())).await
    }

    /// Waits until everything is written, so that what goes to standard error next comes after it.
    pub async fn drain(&mut self) -> Result<()> {
        self.flush().await?;
        let (done, written) = oneshot::channel();
        self.send(Job::Acknowledge(done)).await?;
        written.await.map_err(|_| self.failure())
    }

    async fn send(&mut self, job: Job) -> Result<()> {
        self.last_sent = Instant::now();
        self.jobs.send(job).await.map_err(|_| self.failure())
    }

    /// Why the writer has stopped.
    fn failure(&mut self) -> anyhow::Error {
        match self.writer.take().map(thread::JoinHandle::join) {
            Some(Ok(Err(error))) if error.kind() == io::ErrorKind::BrokenPipe => ClosedPipe.into(),
            Some(Ok(Err(error))) => anyhow!("cannot write to standard output: {error}"),
            _ => anyhow!("cannot write to standard output"),
        }
    }
}

/// `io::stdout` searches each buffer for its last line feed, and splits the write there.
fn unbuffered_stdout() -> io::Result<File> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    handle.map(File::from)
}
