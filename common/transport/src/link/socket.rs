//! A socket that shows whether anything arrives on it, and that another task can cut.

use std::{
    io::{self, IoSlice},
    net::SocketAddr,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    task::{Context, Poll},
};

use futures::task::AtomicWaker;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

use super::Silent;

pub(super) struct Socket {
    stream: TcpStream,
    pulse: Arc<Pulse>,
}

/// The part of a socket that other tasks see.
pub(super) struct Pulse {
    pub peer: SocketAddr,
    reads: AtomicU64,
    is_cut: AtomicBool,
    /// One task both reads and writes an HTTP/2 connection.
    waker: AtomicWaker,
}

impl Pulse {
    /// Grows whenever something arrives.
    pub fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }

    /// Makes every read and write fail.
    pub fn cut(&self) {
        self.is_cut.store(true, Ordering::SeqCst);
        self.waker.wake();
    }
}

impl Socket {
    pub fn new(stream: TcpStream) -> io::Result<(Self, Arc<Pulse>)> {
        let (reads, is_cut, waker) = Default::default();
        let pulse = Arc::new(Pulse { peer: stream.peer_addr()?, reads, is_cut, waker });
        Ok((Self { stream, pulse: pulse.clone() }, pulse))
    }

    fn uncut(&mut self, context: &Context<'_>) -> io::Result<Pin<&mut TcpStream>> {
        self.pulse.waker.register(context.waker());
        if self.pulse.is_cut.load(Ordering::SeqCst) {
            return Err(io::Error::new(io::ErrorKind::TimedOut, Silent));
        }
        Ok(Pin::new(&mut self.stream))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let outcome = self.uncut(context)?.poll_read(context, buffer);
        if outcome.is_ready() {
            self.pulse.reads.fetch_add(1, Ordering::Relaxed);
        }
        outcome
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.uncut(context)?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.uncut(context)?.poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.uncut(context)?.poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
