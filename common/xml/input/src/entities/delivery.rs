//! Sends a file's bytes, each after the resources that it needs.
//!
//! A single document names them all in its prolog. Among several documents the scan runs a little
//! ahead of the sending. An `xi:include` may be anywhere, so that scan reads the whole file first.

use std::{
    cell::{Cell, RefCell},
    io::{self, BufReader, Read, Seek, Write},
};

use super::{Entities, Origin};
use crate::{Emit, Part, Stopped, names::shown, replay::Replay};

/// The most that is read, or sent as one part, at a time.
const PART_BYTES: usize = 128 << 10;
/// A larger file waits on disk while it is scanned for XInclude.
const SPOOL_BYTES: usize = 8 << 20;

impl Entities {
    /// Emits the resources that can be sent before the file, and gives back all of its bytes.
    pub fn prepare<'a>(
        &mut self,
        origin: Origin<'_>,
        mut stream: Replay<'a>,
        emit: &mut Emit<'_>,
    ) -> Result<Replay<'a>, Stopped> {
        if !self.options.xinclude {
            if !self.options.multi_doc {
                self.supply(origin, stream.look(), emit, &mut |_| {})?;
            }
            return Ok(stream);
        }
        let spool = RefCell::new(tempfile::spooled_tempfile(SPOOL_BYTES));
        let stop = Cell::new(None);
        let tee = Tee { stream: &mut stream, copy: &spool, stop: &stop };
        self.supply(origin, BufReader::new(tee), emit, &mut |_| {})?;
        let mut spool = spool.into_inner();
        let stop = spool.rewind().err().map(uncopied).or(stop.take());
        Ok(Replay::new(spool.chain(Resumed { stop, stream })))
    }

    /// Emits the bytes of a file that has been prepared and started.
    pub fn send(
        &mut self,
        origin: Origin<'_>,
        mut stream: Replay<'_>,
        buffer: &mut [u8],
        emit: &mut Emit<'_>,
    ) -> Result<(), Stopped> {
        let scans = self.options.multi_doc && !self.options.xinclude;
        let stop = if scans { self.send_while_scanning(origin, &mut stream, emit)? } else { None };
        let mut rest = Resumed { stop, stream };
        loop {
            match rest.read(buffer) {
                Ok(0) => return Ok(()),
                Ok(length) => emit(Part::Data(&buffer[..length]))?,
                // A download that broke off. The parser closes what is open.
                Err(error)
                    if self.options.recover && error.kind() == io::ErrorKind::UnexpectedEof =>
                {
                    let location = shown(origin.location);
                    return emit(Part::Warning(format!(
                        "{location}: {error}; --recover loads the part that can be read"
                    )));
                }
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    let remedy = "--recover loads the part that can be read";
                    return emit(Part::Unreadable(format!("{error}; {remedy}")));
                }
                Err(error) => return emit(Part::Unreadable(error.to_string())),
            }
        }
    }

    /// Sends all that the scan reads, and gives the error that stopped the reading, if one did.
    fn send_while_scanning(
        &mut self,
        origin: Origin<'_>,
        stream: &mut Replay<'_>,
        emit: &mut Emit<'_>,
    ) -> Result<Option<io::Error>, Stopped> {
        let (held, stop, emit) = (RefCell::new(Vec::new()), Cell::new(None), RefCell::new(emit));
        let send = |length: usize| {
            let mut held = held.borrow_mut();
            let mut parts = held[..length].chunks(PART_BYTES);
            parts.try_for_each(|part| emit.borrow_mut()(Part::Data(part)))?;
            held.drain(..length);
            Ok(())
        };
        let (mut sent, mut outcome) = (0, Ok(()));
        let mut passed = |position: u64| {
            let length = (position - sent) as usize;
            if length >= PART_BYTES && outcome.is_ok() {
                (sent, outcome) = (position, send(length));
                if outcome.is_err() {
                    stop.set(Some(io::ErrorKind::BrokenPipe.into()));
                }
            }
        };
        let tee =
            BufReader::with_capacity(PART_BYTES / 4, Tee { stream, copy: &held, stop: &stop });
        self.supply(origin, tee, &mut |part| emit.borrow_mut()(part), &mut passed)?;
        outcome?;
        let length = held.borrow().len();
        send(length).map(|()| stop.take())
    }
}

/// Keeps a copy of what the scan reads. An error looks like the end, and is kept in `stop`.
struct Tee<'a, 's, W> {
    stream: &'a mut Replay<'s>,
    copy: &'a RefCell<W>,
    stop: &'a Cell<Option<io::Error>>,
}

impl<W: Write> Read for Tee<'_, '_, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stop.take().map_or_else(|| self.stream.read(buffer), Err);
        let copied = read.and_then(|length| {
            self.copy.borrow_mut().write_all(&buffer[..length]).map_err(uncopied)?;
            Ok(length)
        });
        Ok(copied.map_err(|error| self.stop.set(Some(error))).unwrap_or(0))
    }
}

/// What a scan has left of a stream: the error that stopped it, or else the remaining bytes.
struct Resumed<'a> {
    stop: Option<io::Error>,
    stream: Replay<'a>,
}

impl Read for Resumed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stop.take().map_or_else(|| self.stream.read(buffer), Err)
    }
}

fn uncopied(error: io::Error) -> io::Error {
    io::Error::other(format!("cannot write a temporary copy: {error}"))
}
