//! Handles with guards, so that misuse does not compile.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::{RawLock, Request};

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

/// A hold on a lock, released on drop. A panic through it counts as the holder's death.
///
/// In a forked child the guard holds nothing, and its methods do nothing.
#[derive(Debug)]
#[must_use = "the lock is released when the guard is dropped"]
pub struct Guard<'a> {
    pub(crate) raw: &'a mut RawLock,
    /// A guard taken while unwinding has not been panicked through.
    was_panicking: bool,
}

impl<'a> Guard<'a> {
    #[inline]
    pub(crate) fn new(raw: &'a mut RawLock) -> Self {
        Self { raw, was_panicking: std::thread::panicking() }
    }

    /// Whether a holder has died since the data was last marked consistent.
    pub fn holder_died(&self) -> bool {
        self.raw.holder_died()
    }

    /// Clears the holder-died mark. A death since this guard was taken, or last asked, stays marked.
    pub fn mark_consistent(&self) {
        let _ = self.raw.mark_consistent();
    }

    /// Whether this holder is to run the set-up that it [offered](Request::with_setup). It is then alone inside.
    pub fn setup_due(&self) -> bool {
        self.raw.setup_due()
    }

    /// While a set-up is due, the session that the lock served last; `None` if that was exclusive, or there was none.
    pub fn previous_session(&self) -> Option<String> {
        self.raw.previous_session()
    }

    /// Reports that the set-up went well, and lets the group in. Dropping the guard instead has the next member try.
    pub fn finish_setup(&mut self) {
        let _ = self.raw.finish_setup();
    }

    /// Releases the lock and sets the holder-died mark, for a holder that could not finish its work.
    pub fn abandon(self) {
        let _ = self.raw.abandon();
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        let _ = if std::thread::panicking() && !self.was_panicking {
            self.raw.abandon()
        } else {
            self.raw.release()
        };
    }
}
