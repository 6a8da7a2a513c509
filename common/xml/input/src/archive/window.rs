//! Several readers of one file, so that a DTD can be read while a document is open.

use std::{
    cell::{Cell, RefCell},
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    rc::Rc,
};

/// A reader with its own place in a shared file.
#[derive(Clone)]
pub struct Window {
    shared: Rc<RefCell<Shared>>,
    position: u64,
    end: u64,
}

struct Shared {
    file: BufReader<File>,
    /// Unknown after a write, which moves it.
    position: Option<u64>,
    /// Counts the input of the member that is being decoded.
    meter: Option<Rc<Cell<u64>>>,
}

impl Window {
    pub fn new(mut file: File) -> io::Result<Self> {
        let end = file.seek(SeekFrom::End(0))?;
        let shared = Shared { file: BufReader::new(file), position: Some(end), meter: None };
        Ok(Self { shared: Rc::new(RefCell::new(shared)), position: 0, end })
    }

    /// The offset in the file where it ends.
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn part(&self, start: u64, size: u64) -> Self {
        Self { position: start, end: start.saturating_add(size), ..self.clone() }
    }

    /// A writer at the end of the file, and that offset. It must be dropped before the next read.
    pub fn appender(&self) -> io::Result<(File, u64)> {
        let shared = &mut *self.shared.borrow_mut();
        let end = shared.file.seek(SeekFrom::End(0))?;
        shared.position = None;
        Ok((shared.file.get_ref().try_clone()?, end))
    }

    /// Gives `work` a count of the bytes that are read from the file while it runs.
    pub fn metered<T>(&self, work: impl FnOnce(Rc<Cell<u64>>) -> T) -> T {
        let taken = Rc::new(Cell::new(0));
        let outer = self.shared.borrow_mut().meter.replace(Rc::clone(&taken));
        let outcome = work(taken);
        self.shared.borrow_mut().meter = outer;
        outcome
    }
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if room == 0 {
            return Ok(0);
        }
        let shared = &mut *self.shared.borrow_mut();
        match shared.position.take() {
            Some(at) => shared.file.seek_relative(self.position.wrapping_sub(at).cast_signed())?,
            None => shared.file.seek(SeekFrom::Start(self.position)).map(drop)?,
        }
        let length = shared.file.read(&mut buffer[..room])?;
        self.position += length as u64;
        shared.position = Some(self.position);
        if let Some(meter) = &shared.meter {
            meter.set(meter.get() + length as u64);
        }
        Ok(length)
    }
}

impl Seek for Window {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.end.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
