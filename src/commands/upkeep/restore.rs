//! `restore`: a thread reads the backup and passes it to the server, which does all the checking.

use std::{
    fs,
    io::{self, Read},
    thread,
    time::Instant,
};

use anyhow::{Context, Result};
use kakera_proto::v1::{RestoreOptions, RestoreRequest, restore_request::Kind};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use super::{Store, bar, describe};
use crate::{args::upkeep::Restore, report, text};

const MESSAGE_BYTES: u64 = 256 << 10;
const MESSAGES_AHEAD: usize = 4;

/// A restore whose file is open.
pub struct Job {
    options: RestoreOptions,
    input: Box<dyn Read + Send>,
    name: String,
    size: Option<u64>,
}

impl Job {
    pub fn new(Restore { backup, name, new_name, replace }: &Restore) -> Result<Self> {
        let options = RestoreOptions {
            collection: name.clone().unwrap_or_default(),
            new_name: new_name.clone().unwrap_or_default(),
            replace: *replace,
        };
        let file =
            fs::metadata(backup).ok().filter(|file| file.is_file() && !text::is_stdin(backup));
        let size = file.map(|file| file.len());
        Ok(Self { options, input: text::open(backup)?, name: text::name(backup), size })
    }

    pub async fn run(self, store: &Store) -> Result<()> {
        let Self { options, input, name, size } = self;
        let (started, bar) = (Instant::now(), bar("restoring", size)?);
        let (messages, queue) = mpsc::channel(MESSAGES_AHEAD);
        let (failed, failure) = oneshot::channel();
        let input = bar.wrap_read(input);
        // Never joined: after the server refuses, it may be waiting on a pipe that stays open.
        thread::Builder::new().spawn(move || {
            if let Err(error) = send_all(options, input, &messages) {
                let _ = failed.send(error);
            }
        })?;
        let mut client = store.maintenance();
        let reply = tokio::select! {
            biased;
            Ok(error) = failure => Err(error).with_context(|| format!("cannot read {name}")),
            reply = client.restore(ReceiverStream::new(queue)) => reply.map_err(Into::into),
        };
        bar.finish_and_clear();
        let what = describe(&reply?.into_inner().collections, started);
        report::line(format_args!("restored {what}"));
        Ok(())
    }
}

/// Stops early if the call has ended, whose status then says why.
fn send_all(
    options: RestoreOptions,
    mut input: impl Read,
    messages: &mpsc::Sender<RestoreRequest>,
) -> io::Result<()> {
    let mut next = Kind::Options(options);
    while messages.blocking_send(RestoreRequest { kind: Some(next) }).is_ok() {
        let mut data = Vec::with_capacity(MESSAGE_BYTES as usize);
        if input.by_ref().take(MESSAGE_BYTES).read_to_end(&mut data)? == 0 {
            break;
        }
        next = Kind::Data(data.into());
    }
    Ok(())
}
