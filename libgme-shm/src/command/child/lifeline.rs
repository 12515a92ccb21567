//! A pipe by which the kernel kills the command when the last process that keeps its lock has gone.
//!
//! They all have the writing end open, and nobody writes. The command has the reading end, set to send it SIGKILL
//! when the pipe hangs up. Its children inherit the descriptor, but the signal is for the command alone.

use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::{AsRawFd, RawFd};

/// Above the numbers that scripts redirect, and within the kernel's first table of descriptors.
const DESCRIPTOR: RawFd = 40;
/// The same on every architecture, but not in every C library's bindings.
const F_SETSIG: libc::c_int = 10;

pub(super) struct Lifeline {
    reader: PipeReader,
    writer: PipeWriter,
}

impl Lifeline {
    pub fn new() -> io::Result<Self> {
        io::pipe().map(|(reader, writer)| Self { reader, writer })
    }

    /// What a process that keeps the lock must keep open.
    pub fn end(&self) -> RawFd {
        self.writer.as_raw_fd()
    }

    /// In the command's process, before `exec`. The command runs without it where the kernel refuses.
    pub fn tie(&self) {
        let reader = self.reader.as_raw_fd();
        // SAFETY: these calls touch no memory and close nothing.
        unsafe {
            // Unlike the original, a copy stays open through `exec`.
            if libc::fcntl(reader, libc::F_DUPFD, DESCRIPTOR) < 0 {
                libc::fcntl(reader, libc::F_SETFD, 0);
            }
            if libc::fcntl(reader, F_SETSIG, libc::SIGKILL) == 0 {
                libc::fcntl(reader, libc::F_SETOWN, libc::getpid());
                libc::fcntl(reader, libc::F_SETFL, libc::O_ASYNC | libc::O_NONBLOCK);
            }
        }
    }
}
