//! A guard that borrows nothing.

use crate::RawLock;

/// A [`Guard`](crate::Guard) that owns its handle, from [`Lock::acquire_owned`](crate::Lock::acquire_owned).
/// Dropping it releases the lock and closes the handle. A panic through it counts as the holder's death.
#[derive(Debug)]
#[must_use = "the lock is released when the guard is dropped"]
pub struct OwnedGuard {
    raw: RawLock,
    was_panicking: bool,
}

impl OwnedGuard {
    pub(super) fn new(raw: RawLock) -> Self {
        Self { raw, was_panicking: std::thread::panicking() }
    }

    /// See [`Guard::holder_died`](crate::Guard::holder_died).
    pub fn holder_died(&self) -> bool {
        self.raw.holder_died()
    }

    /// See [`Guard::mark_consistent`](crate::Guard::mark_consistent).
    pub fn mark_consistent(&self) {
        let _ = self.raw.mark_consistent();
    }

    /// See [`Guard::setup_due`](crate::Guard::setup_due).
    pub fn setup_due(&self) -> bool {
        self.raw.setup_due()
    }

    /// See [`Guard::previous_session`](crate::Guard::previous_session).
    pub fn previous_session(&self) -> Option<String> {
        self.raw.previous_session()
    }

    /// See [`Guard::finish_setup`](crate::Guard::finish_setup).
    pub fn finish_setup(&mut self) {
        let _ = self.raw.finish_setup();
    }

    /// See [`Guard::abandon`](crate::Guard::abandon).
    pub fn abandon(mut self) {
        let _ = self.raw.abandon();
    }
}

impl Drop for OwnedGuard {
    fn drop(&mut self) {
        // Otherwise closing the handle releases.
        if std::thread::panicking() && !self.was_panicking {
            let _ = self.raw.abandon();
        }
    }
}
