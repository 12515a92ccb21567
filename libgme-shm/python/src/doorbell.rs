//! How the library wakes a task or a greenlet.
//!
//! The library's one listening thread never takes the GIL. It rings a socket that the event loop watches.

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};

use pyo3::prelude::*;

use crate::interpreter::locked;

/// Tells one event loop which of its waiters to poll.
#[pyclass(frozen, module = "gme._native", name = "_Doorbell")]
pub struct Doorbell {
    wire: Arc<Wire>,
    process: u32,
}

struct Wire {
    near: UnixStream,
    far: UnixStream,
    /// The listening thread locks this without the GIL, so a forked child must not.
    rung: Mutex<Vec<u64>>,
}

struct Button(Arc<Wire>, u64);

impl Wake for Button {
    fn wake(self: Arc<Self>) {
        locked(&self.0.rung).push(self.1);
        // A full socket is ringing already.
        let _ = (&self.0.far).write(&[0]);
    }
}

/// Keeps a socket off the standard streams, where a program that has closed them would read and print through it.
fn settle(socket: UnixStream) -> io::Result<UnixStream> {
    // A clone gets the lowest number from 3 up.
    let socket = if socket.as_raw_fd() < 3 { socket.try_clone()? } else { socket };
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        let (near, far) = UnixStream::pair()?;
        let wire = Wire { near: settle(near)?, far: settle(far)?, rung: Mutex::default() };
        Ok(Self { wire: Arc::new(wire), process: std::process::id() })
    }

    pub fn waker(&self, number: u64) -> Waker {
        Waker::from(Arc::new(Button(Arc::clone(&self.wire), number)))
    }
}

#[pymethods]
impl Doorbell {
    fn fileno(&self) -> RawFd {
        self.wire.near.as_raw_fd()
    }

    /// Whether this is a forked child's copy, which shares its socket with the parent and must not be answered.
    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    /// The numbers rung since the last call.
    fn answer(&self) -> Vec<u64> {
        let _ = (&self.wire.near).read(&mut [0; 4096]);
        std::mem::take(&mut locked(&self.wire.rung))
    }
}

impl Drop for Doorbell {
    fn drop(&mut self) {
        // A child often closes all that it inherited, and the numbers may be other files by now.
        if self.is_inherited() {
            std::mem::forget(Arc::clone(&self.wire));
        }
    }
}
