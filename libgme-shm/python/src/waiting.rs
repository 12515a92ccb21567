//! Waiting as an asyncio task. `gme/_waiting.py` drives it.
//!
//! The library's one listening thread never takes the GIL. It rings a socket that the event loop watches.

use std::io::{Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use gme_shm::{Error, RawLock};
use pyo3::prelude::*;

use crate::attempt::Attempt;
use crate::hold::Hold;
use crate::locked;
use crate::request::Request;

/// Tells one event loop which of its tasks to poll.
#[pyclass(frozen, module = "gme._native", name = "_Doorbell")]
pub struct Doorbell(Arc<Wire>);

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

#[pymethods]
impl Doorbell {
    #[new]
    fn new() -> PyResult<Self> {
        let (near, far) = UnixStream::pair()?;
        near.set_nonblocking(true)?;
        far.set_nonblocking(true)?;
        Ok(Self(Arc::new(Wire { near, far, rung: Mutex::default() })))
    }

    fn fileno(&self) -> RawFd {
        self.0.near.as_raw_fd()
    }

    /// The numbers rung since the last call.
    fn answer(&self) -> Vec<u64> {
        let _ = (&self.0.near).read(&mut [0; 4096]);
        std::mem::take(&mut locked(&self.0.rung))
    }
}

type Entry = Pin<Box<dyn Future<Output = (RawLock, Result<(), Error>)> + Send>>;

/// A task's request.
#[pyclass(module = "gme._native", name = "_Pending")]
pub struct Pending {
    request: Py<Request>,
    attempt: Attempt,
    /// The mutex only makes it `Sync`.
    entry: Mutex<Option<Entry>>,
}

impl Pending {
    pub fn new(request: Py<Request>, attempt: Attempt) -> Self {
        Self { request, attempt, entry: Mutex::default() }
    }

    fn begin(&mut self) -> PyResult<Option<Entry>> {
        let Some((mut raw, sponsor)) = self.attempt.begin()? else { return Ok(None) };
        let terms = self.attempt.terms.clone();
        Ok(Some(Box::pin(async move {
            let answer = raw.acquire_async(terms.request(sponsor)).await;
            (raw, answer)
        })))
    }
}

#[pymethods]
impl Pending {
    /// The hold, or `None`: then either the request is `queued` and `number` will be rung, or it must `reconnect`.
    fn poll(&mut self, py: Python, bell: Option<&Doorbell>, number: u64) -> PyResult<Option<Py<Hold>>> {
        let waker = bell.map(|bell| Waker::from(Arc::new(Button(Arc::clone(&bell.0), number))));
        let mut context = Context::from_waker(waker.as_ref().unwrap_or(Waker::noop()));
        loop {
            let begun = locked(&self.entry).take();
            let Some(mut entry) = begun.map_or_else(|| self.begin(), |it| Ok(Some(it)))? else {
                return Ok(None);
            };
            let Poll::Ready((raw, answer)) = entry.as_mut().poll(&mut context) else {
                *locked(&self.entry) = Some(entry);
                return Ok(None);
            };
            if let Some(hold) = self.attempt.conclude(raw, answer)? {
                return self.request.get().start_block(py, self.attempt.owner, hold).map(Some);
            }
        }
    }

    #[getter]
    fn queued(&self) -> bool {
        locked(&self.entry).is_some()
    }

    /// Blocks, so it is for an executor's thread.
    fn reconnect(&mut self, py: Python) -> PyResult<()> {
        self.attempt.reconnect(py)
    }

    /// Withdraws the request, or gives back a grant that raced with this call.
    fn cancel(&mut self) {
        self.entry = Mutex::default();
        self.attempt.give_up();
    }
}
