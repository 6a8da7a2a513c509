//! A peer's socket: strings that end in a zero byte, with a deadline for each exchange.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpStream,
    os::{linux::net::TcpStreamExt, unix::net::UnixStream},
    time::{Duration, Instant},
};

use super::Failure;

/// The limit for work that has none, such as a load.
pub const UNLIMITED: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Wire<S>(BufReader<Timed<S>>);

pub trait Socket: Read + Write {
    /// Prepares a read that may block for `time`.
    fn before_read(&self, time: Duration) -> io::Result<()>;
}

impl Socket for TcpStream {
    fn before_read(&self, time: Duration) -> io::Result<()> {
        // BaseX leaves Nagle's algorithm on, so a delayed acknowledgement would stall it for
        // 40 ms. The kernel clears this flag by itself, so it is set for every read.
        self.set_quickack(true)?;
        self.set_read_timeout(Some(time))
    }
}

impl Socket for UnixStream {
    fn before_read(&self, time: Duration) -> io::Result<()> {
        self.set_read_timeout(Some(time))
    }
}

struct Timed<S> {
    socket: S,
    deadline: Instant,
}

impl<S: Socket> Read for Timed<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline - Instant::now();
        if left.is_zero() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        self.socket.before_read(left)?;
        match self.socket.read(buffer)? {
            // A reply is never ended by closing the socket.
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            count => Ok(count),
        }
    }
}

impl<S: Socket> Wire<S> {
    pub fn new(socket: S) -> Wire<S> {
        Wire(BufReader::with_capacity(1 << 18, Timed { socket, deadline: Instant::now() }))
    }

    /// Sends a request in one write, and reads its reply with `receive`.
    pub fn exchange<T>(
        &mut self,
        request: &[u8],
        limit: Duration,
        receive: impl FnOnce(&mut Self) -> io::Result<Result<T, String>>,
    ) -> Result<T, Failure> {
        let timed = self.0.get_mut();
        timed.deadline = Instant::now() + limit;
        match timed.socket.write_all(request).and_then(|()| receive(self)) {
            Ok(reply) => reply.map_err(Failure::Refused),
            Err(error) => Err(match error.kind() {
                io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => Failure::TooSlow(limit),
                _ => Failure::Lost(error.to_string()),
            }),
        }
    }

    pub fn byte(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.0.read_exact(&mut byte)?;
        Ok(byte[0])
    }

    pub fn string(&mut self) -> io::Result<String> {
        let mut bytes = Vec::new();
        self.0.read_until(0, &mut bytes)?;
        bytes.pop();
        String::from_utf8(bytes).map_err(io::Error::other)
    }

    /// Receives a string without keeping it.
    pub fn skip_string(&mut self) -> io::Result<()> {
        self.0.skip_until(0).map(drop)
    }
}
