//! One nameless segment, and this process's handles on its locks.

use std::collections::VecDeque;
use std::os::fd::RawFd;
use std::sync::{Arc, Mutex, Weak};

use gme_shm::admin::Capacity;
use gme_shm::{Client, Error, Nameless, RawLock};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::interpreter::locked;

/// How many live locks its maker puts on a shelf. The other slots are for those that only its children still have.
const LOCKS: usize = 512;
/// Memory is taken as it is used.
const CAPACITY: Capacity = Capacity { locks: 4 * LOCKS as u32, seats: 16_384 };
/// For how many of a shelf's locks a process keeps handles that are idle, so that the seats go round.
const OPEN_LOCKS: usize = 128;

/// This process's handles on one lock.
#[derive(Default)]
pub struct Handles {
    pub held: Option<Box<RawLock>>,
    #[allow(clippy::vec_box, reason = "a passage moves a handle twice")]
    pub idle: Vec<Box<RawLock>>,
    /// The holder's thread, and how many times it has taken the lock.
    pub thread: u64,
    pub depth: u64,
    is_listed: bool,
}

/// A segment that lasts while any process has one of its locks.
#[pyclass(frozen, weakref, name = "_Shelf", module = "gme._native")]
pub struct Shelf {
    segment: Nameless,
    /// Each lock has a clone, so that they can be counted.
    pub tenancy: Arc<()>,
    client: Mutex<Option<Client>>,
    /// The locks that may have idle handles, oldest first.
    open: Mutex<VecDeque<Weak<Mutex<Handles>>>>,
}

impl Shelf {
    pub fn client(&self) -> Result<Client, Error> {
        let mut known = locked(&self.client);
        match known.as_ref().filter(|client| !matches!(client.check(), Err(Error::Forked))) {
            Some(client) => Ok(client.clone()),
            None => Ok(known.insert(self.segment.connect()?).clone()),
        }
    }

    /// An idle handle, or a new one.
    pub fn take(&self, name: &str, handles: &Arc<Mutex<Handles>>) -> Result<Box<RawLock>, Error> {
        if let Some(raw) = locked(handles).idle.pop() {
            return Ok(raw);
        }
        if !std::mem::replace(&mut locked(handles).is_listed, true) {
            self.list(handles);
        }
        let mut raw = Box::new(self.client()?.open_raw(name)?);
        raw.set_auto_patience();
        Ok(raw)
    }

    fn list(&self, newcomer: &Arc<Mutex<Handles>>) {
        let mut open = locked(&self.open);
        for _ in OPEN_LOCKS..=open.len() {
            if let Some(oldest) = open.pop_front().and_then(|oldest| oldest.upgrade()) {
                let mut oldest = locked(&oldest);
                oldest.is_listed = false;
                oldest.idle.clear();
            }
        }
        open.push_back(Arc::downgrade(newcomer));
    }
}

impl Handles {
    /// Keeps a handle for the next passage, unless its lock has lost its place on the shelf's list.
    #[inline]
    pub fn put_back(&mut self, raw: Box<RawLock>) {
        if self.is_listed && self.idle.len() < 16 {
            self.idle.push(raw);
        }
    }
}

#[pymethods]
impl Shelf {
    /// A new segment, or the one that `descriptor` is open on. The caller may then close that.
    #[new]
    #[pyo3(signature = (descriptor=None))]
    fn new(descriptor: Option<RawFd>) -> PyResult<Self> {
        let segment = descriptor.map_or_else(|| Nameless::new(CAPACITY), Nameless::from_descriptor);
        let (tenancy, client, open) = Default::default();
        Ok(Self { segment: segment.map_err(raise)?, tenancy, client, open })
    }

    fn fileno(&self) -> PyResult<RawFd> {
        self.segment.descriptor().map_err(raise)
    }

    fn has_room(&self) -> bool {
        Arc::strong_count(&self.tenancy) <= LOCKS
    }
}
