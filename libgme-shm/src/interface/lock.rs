//! Handles with guards, so that misuse does not compile.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::{Guard, RawLock, Request};

/// A handle on one lock, from [`Client::open`](crate::Client::open). Each thread that contends opens its own.
///
/// A guard borrows its handle, so one handle cannot wait for itself:
///
/// ```compile_fail,E0499
/// # fn twice(lock: &mut gme_shm::Lock) -> gme_shm::Result<()> {
/// let first = lock.exclusive()?;
/// let second = lock.exclusive()?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Lock {
    pub(crate) raw: RawLock,
}

impl Lock {
    /// Waits for the lock, to hold it alone.
    #[inline]
    pub fn exclusive(&mut self) -> Result<Guard<'_>> {
        self.acquire(Request::exclusive())
    }

    /// Waits for the lock, to hold it in the session named `shared`.
    #[inline]
    pub fn shared(&mut self) -> Result<Guard<'_>> {
        self.acquire(Request::shared())
    }

    /// Waits for the lock, to hold it with all who name the same session.
    #[inline]
    pub fn session(&mut self, name: &str) -> Result<Guard<'_>> {
        self.acquire(Request::session(name))
    }

    /// Waits as `request` says; [`Error::Timeout`] if that is not long enough. A signal loses neither the request's
    /// place nor its deadline.
    #[inline]
    pub fn acquire(&mut self, request: Request) -> Result<Guard<'_>> {
        self.raw.acquire(request)?;
        Ok(Guard::new(&mut self.raw))
    }

    /// Takes the lock if that needs no wait.
    pub fn try_acquire(&mut self, request: Request) -> Result<Option<Guard<'_>>> {
        match self.acquire(request.no_wait()) {
            Err(Error::Timeout) => Ok(None),
            result => result.map(Some),
        }
    }

    /// See [`RawLock::set_patience`].
    pub fn set_patience(&mut self, patience: Duration) {
        self.raw.set_patience(patience);
    }

    /// See [`RawLock::set_auto_patience`].
    pub fn set_auto_patience(&mut self) {
        self.raw.set_auto_patience();
    }

    /// See [`RawLock::set_batch`].
    pub fn set_batch(&self, window: Option<Duration>) -> Result<()> {
        self.raw.set_batch(window)
    }

    /// The handle underneath, for its other settings.
    pub fn as_raw(&self) -> &RawLock {
        &self.raw
    }

    /// Gives up guards.
    pub fn into_raw(self) -> RawLock {
        self.raw
    }
}

impl From<RawLock> for Lock {
    fn from(raw: RawLock) -> Self {
        Self { raw }
    }
}
