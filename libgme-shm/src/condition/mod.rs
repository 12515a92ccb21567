//! Conditions: giving up a lock until another holder says that the data has changed.
//!
//! A condition is a name on a lock. It takes no room, and there is nothing to open or close.
//!
//! ```
//! # fn main() -> gme_shm::Result<()> {
//! # let segment = gme_shm::admin::Scratch::new(Default::default())?;
//! # let (client, has_work) = (segment.connect()?, || true);
//! let mut jobs = client.open("jobs")?;
//!
//! let mut held = jobs.exclusive()?;
//! while !has_work() {
//!     (held, _) = held.wait_for_notice("not empty", None)?;
//! }
//! held.notify_one("not full")?;
//! # Ok(())
//! # }
//! ```
//!
//! A waiter sleeps on a word of its own seat, which is idle meanwhile. `tests/models/condition.pml` has the steps.
//!
//! ```text
//!   Over ──► Asleep ──► Chosen, Called, Alarmed or Leaving ──► (takes the lock again) ──► Over
//! ```
//!
//! Invariants:
//!
//! 1. A waiter is `Asleep` before it releases, and only a holder notifies. So no notice falls between the two.
//! 2. A holder's death wakes every waiter of the lock: it may have changed the data, or have been half-way through
//!    notifying. The repair that sets the mark does this, and failing that a waiter sees the mark after its nap.
//! 3. A notice to one waiter is counted as given once that waiter is `Chosen`, and as taken, under the lock, before
//!    it ceases to be. So `given - taken - chosen` grows only when a notice dies with its waiter, and then all wake.
//! 4. A waiter compares both counts with what it saw as it began. Nothing is ever reset, so no death leaves them wrong.

mod flag;
mod notice;
mod waiter;

use std::time::Duration;

pub use self::notice::Waiters;
pub use self::waiter::Waiter;
use crate::error::Result;
use crate::{Guard, RawLock};

/// Why a wait for a condition ended. Whichever it is, the lock is held again, and others may have held it meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wake {
    /// A holder notified it.
    Notified,
    /// Its time ran out. It has used up no notice.
    TimedOut,
    /// It may have missed a notice: a holder or a notified waiter died, or the segment was replaced.
    Spurious,
}

impl RawLock {
    /// Gives up the hold, sleeps until `condition` is notified or `timeout` has passed, and takes the lock again on
    /// the same terms, however long that takes. The name has 1 to 255 bytes without control characters.
    ///
    /// A request that offered a set-up may find one due again. After an error, [`Self::is_held`] says whether the
    /// hold was kept.
    pub fn wait_for_notice(&mut self, condition: &str, timeout: Option<Duration>) -> Result<Wake> {
        let mut waiter = self.begin_wait(condition, timeout)?;
        loop {
            if let Some(wake) = waiter.wait(Duration::MAX)? {
                return Ok(wake);
            }
        }
    }
}

impl Guard<'_> {
    /// See [`RawLock::wait_for_notice`]. After an error the lock is not held.
    pub fn wait_for_notice(self, condition: &str, timeout: Option<Duration>) -> Result<(Self, Wake)> {
        let wake = self.raw.wait_for_notice(condition, timeout)?;
        Ok((self, wake))
    }

    /// See [`RawLock::notify_one`].
    pub fn notify_one(&self, condition: &str) -> Result<bool> {
        self.raw.notify_one(condition)
    }

    /// See [`RawLock::notify_all`].
    pub fn notify_all(&self, condition: &str) -> Result<usize> {
        self.raw.notify_all(condition)
    }
}
