//! A process's attachment to a segment.

use std::fmt;
use std::sync::Arc;

use crate::error::Result;
use crate::handle::Handle;
use crate::liveness::notice_deletion;
use crate::name::{self, Kind};
use crate::segment::Attachment;
use crate::status::Snapshot;
use crate::{Lock, RawLock, default_segment};

/// An attachment to a segment, from which locks are opened. One serves all threads, and a clone is the same client.
///
/// It lasts until it and all its handles are dropped, or the process ends or calls `exec`. In a forked child it gives
/// [`Error::Forked`](crate::Error::Forked), and dropping it changes nothing.
#[derive(Clone)]
pub struct Client {
    pub(crate) at: Arc<Attachment>,
}

impl Client {
    /// Connects to the [default segment](default_segment).
    pub fn connect() -> Result<Self> {
        Self::connect_to(&default_segment()?)
    }

    /// Connects to `/dev/shm/gme.NAME`. A missing `user-UID` segment is created; `gmed` makes every other.
    pub fn connect_to(segment: &str) -> Result<Self> {
        Ok(Self { at: Arc::new(Attachment::connect(segment)?) })
    }

    /// Connects in order to look: it never creates a segment or waits for one, and accepts one that is retired.
    pub fn inspect(segment: &str) -> Result<Self> {
        Ok(Self { at: Arc::new(Attachment::open(segment)?) })
    }

    /// Opens a handle on the lock called `name`: 1 to 255 bytes without control characters. A lock exists from its
    /// first use. Each handle takes one seat of the segment, and makes one request at a time.
    pub fn open(&self, name: &str) -> Result<Lock> {
        self.open_raw(name).map(Lock::from)
    }

    /// [`Self::open`], for a handle without guards.
    pub fn open_raw(&self, name: &str) -> Result<RawLock> {
        Handle::open(&self.at, name::check(Kind::Lock, name.as_bytes())?).map(RawLock::new)
    }

    /// The segment's name.
    pub fn segment(&self) -> &str {
        &self.at.name
    }

    /// This client's number in the segment. No other client has had it or will.
    pub fn id(&self) -> u64 {
        self.at.id
    }

    /// Fails if this client can take no more locks: the segment was deleted or retired, or the process has forked.
    pub fn check(&self) -> Result<()> {
        self.at.check_process()?;
        notice_deletion(&self.at);
        self.at.check_retired()
    }

    /// Reads every lock. It writes nothing and waits for nobody.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::read(&self.at, None)
    }

    /// [`Self::snapshot`] with one lock at most.
    pub fn snapshot_of(&self, lock: &str) -> Result<Snapshot> {
        Ok(Snapshot::read(&self.at, Some(name::check(Kind::Lock, lock.as_bytes())?)))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Client").field("segment", &self.segment()).field("id", &self.id()).finish()
    }
}
