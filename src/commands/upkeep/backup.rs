//! `backup`: to standard output, or to a file that gets its name only once it is whole and on disk.

use std::{
    fs::{self, File},
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    process,
    time::Instant,
};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use indicatif::HumanBytes;
use kakera_proto::v1::{BackupRequest, backup_response::Kind};
use tempfile::TempPath;
use tokio::{sync::mpsc, task};

use super::{Store, bar, describe};
use crate::{
    report::{self, Usage},
    signals, text,
};

const PIECES_AHEAD: usize = 4;

pub struct Target {
    /// For messages.
    name: String,
    sink: Sink,
}

enum Sink {
    /// Standard output, a named pipe or a device.
    Stream(Box<dyn Write + Send>),
    /// The temporary file is removed when it is dropped.
    File { file: File, temporary: TempPath, path: PathBuf },
}

impl Target {
    pub fn open(path: &Path) -> Result<Self> {
        if text::is_stdin(path) {
            if io::stdout().is_terminal() {
                bail!(Usage("a backup is not text; pass --output FILE, or redirect it".into()));
            }
            let sink = Sink::Stream(Box::new(io::stdout()));
            return Ok(Self { name: "standard output".into(), sink });
        }
        let name = text::name(path);
        let sink = Sink::open(path).with_context(|| format!("cannot write to {name}"))?;
        Ok(Self { name, sink })
    }
}

impl Sink {
    fn open(path: &Path) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Self::Stream(Box::new(File::options().write(true).open(path)?)));
        }
        // A link is followed, not replaced.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let stop = signals::stop()?;
        let folder = path.parent().unwrap_or(&path);
        let file = tempfile::Builder::new().prefix(".kakera-").suffix(".part").tempfile_in(folder);
        // The error would name the temporary file, which the user has never heard of.
        let (file, temporary) = file.map_err(|error| error.kind())?.into_parts();
        let leftover = temporary.to_path_buf();
        tokio::spawn(async move {
            let signal = stop.await;
            let _ = fs::remove_file(leftover);
            process::exit(128 + signal);
        });
        Ok(Self::File { file, temporary, path })
    }

    fn write(&mut self, data: &[u8]) -> io::Result<()> {
        match self {
            Self::Stream(stream) => stream.write_all(data),
            Self::File { file, .. } => file.write_all(data),
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::Stream(mut stream) => stream.flush(),
            Self::File { file, temporary, path } => {
                file.sync_all()?;
                temporary.persist(&path)?;
                match path.parent().filter(|_| cfg!(unix)) {
                    Some(folder) => File::open(folder)?.sync_all(),
                    None => Ok(()),
                }
            }
        }
    }
}

/// A reader that leaves early makes it fail, since what that reader has is no backup.
pub async fn run(
    store: &Store,
    collection: String,
    Target { name, mut sink }: Target,
) -> Result<()> {
    let (started, bar) = (Instant::now(), bar("backing up", None)?);
    let (pieces, mut queue) = mpsc::channel::<Bytes>(PIECES_AHEAD);
    // On a thread of its own, so that a slow disk or reader does not stop the server's pings.
    let writer = task::spawn_blocking(move || {
        while let Some(piece) = queue.blocking_recv() {
            sink.write(&piece)?;
        }
        io::Result::Ok(sink)
    });
    let mut collections = Vec::new();
    let received = async {
        let request = BackupRequest { collection };
        let mut replies = store.maintenance().backup(request).await?.into_inner();
        while let Some(reply) = replies.message().await? {
            match reply.kind {
                Some(Kind::Data(data)) => {
                    bar.inc(data.len() as u64);
                    if pieces.send(data).await.is_err() {
                        break;
                    }
                }
                Some(Kind::Collection(info)) => collections.push(info),
                None => {}
            }
        }
        anyhow::Ok(())
    }
    .await;
    drop(pieces);
    let failed = || format!("cannot write to {name}, so there is no backup");
    let sink = writer.await?.with_context(failed)?;
    match received {
        Err(error) if bar.position() > 0 => return Err(error.context("there is no backup")),
        received => received?,
    }
    task::spawn_blocking(|| sink.finish()).await?.with_context(failed)?;
    let (what, size) = (describe(&collections, started), HumanBytes(bar.position()));
    drop(bar);
    report::line(format_args!("backed up {what}; wrote {size} to {name}"));
    Ok(())
}
