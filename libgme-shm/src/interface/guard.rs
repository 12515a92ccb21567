//! A hold that ends with its scope.

use std::borrow::BorrowMut;

use crate::RawLock;
use crate::error::Result;

/// A hold that borrows its handle, from a [`Lock`](crate::Lock).
pub type Guard<'a> = Held<&'a mut RawLock>;

/// A hold that owns its handle and closes it on drop, from [`Lock::acquire_owned`](crate::Lock::acquire_owned).
#[cfg(feature = "async")]
pub type OwnedGuard = Held<RawLock>;

/// A hold on a lock, released on drop. A panic through it counts as the holder's death.
///
/// In a forked child it holds nothing, and its methods do nothing.
#[derive(Debug)]
#[must_use = "the lock is released when the guard is dropped"]
pub struct Held<H: BorrowMut<RawLock>> {
    pub(crate) raw: H,
    unwinding: Unwinding,
}

/// Tells whether a guard is being dropped by a panic. One that was taken while unwinding has not been panicked through.
#[derive(Debug)]
pub(crate) struct Unwinding {
    before: bool,
}

impl Unwinding {
    #[inline]
    pub fn watch() -> Self {
        Self { before: std::thread::panicking() }
    }

    #[inline]
    pub fn has_begun(&self) -> bool {
        std::thread::panicking() && !self.before
    }
}

impl<H: BorrowMut<RawLock>> Held<H> {
    #[inline]
    pub(crate) fn new(raw: H) -> Self {
        Self { raw, unwinding: Unwinding::watch() }
    }

    /// Whether a holder has died since the data was last marked consistent. All members of a session are told, so
    /// leave the repair to [`Lock::acquire_with_recovery`](crate::Lock::acquire_with_recovery).
    pub fn holder_died(&self) -> bool {
        self.raw.borrow().holder_died()
    }

    /// Clears the holder-died mark. A death since this guard was taken, or last asked, stays marked.
    pub fn mark_consistent(&self) {
        let _ = self.raw.borrow().mark_consistent();
    }

    /// Whether this holder is to run the set-up that it [offered](crate::Request::with_setup). It is then alone inside.
    pub fn setup_due(&self) -> bool {
        self.raw.borrow().setup_due()
    }

    /// While a set-up is due, the session that the lock served last; `None` if that was exclusive, or there was none.
    pub fn previous_session(&self) -> Option<String> {
        self.raw.borrow().previous_session()
    }

    /// Reports that the set-up went well, and lets the group in. Dropping the guard instead has the next member try.
    pub fn finish_setup(&mut self) {
        let _ = self.raw.borrow_mut().finish_setup();
    }

    /// Turns an exclusive hold into one in `session`, with no gap, and lets in the members at the front of the queue.
    /// After an error the hold is as it was.
    pub fn downgrade(&mut self, session: &str) -> Result<()> {
        self.raw.borrow_mut().downgrade(session)
    }

    /// Makes the hold exclusive if this is the only holder, and says whether it is exclusive now.
    #[must_use = "others may still be inside"]
    pub fn try_upgrade(&mut self) -> bool {
        self.raw.borrow_mut().try_upgrade().unwrap_or(false)
    }

    /// Releases the lock and sets the holder-died mark, for a holder that could not finish its work.
    pub fn abandon(mut self) {
        let _ = self.raw.borrow_mut().abandon();
    }
}

impl<H: BorrowMut<RawLock>> Drop for Held<H> {
    #[inline]
    fn drop(&mut self) {
        let raw = self.raw.borrow_mut();
        let _ = if self.unwinding.has_begun() { raw.abandon() } else { raw.release() };
    }
}
