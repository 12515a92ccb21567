//! How the coordinator steers its workers.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::time::Instant;

use crate::timed::witness::Witness;

/// A stage of a run. Stages only advance, and may be skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Phase(u32);

impl Phase {
    /// Passages are made, but not measured.
    pub const WARM: Self = Self(1);
    /// Waits are timed.
    pub const TIME: Self = Self(2);
    /// Passages are counted.
    pub const COUNT: Self = Self(3);
    /// No more passages begin. The stages from here to `DONE` are for an experiment's own use.
    pub const STOP: Self = Self(4);
    /// The workers report and exit.
    pub const DONE: Self = Self(u32::MAX);

    /// The stage after this one.
    pub const fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Every passage reads the phase, so nothing that is written may lie on its line or the one fetched with it.
#[derive(Default)]
#[repr(align(128))]
struct Apart(AtomicU32);

/// The memory that the processes of a run share, apart from the lock.
#[derive(Default)]
pub struct Board {
    phase: Apart,
    arrivals: AtomicUsize,
    counting: AtomicBool,
    /// A time that the coordinator sets, from [`now`](super::now).
    pub deadline: AtomicU64,
    /// The time of the latest event that workers report.
    pub latest: AtomicU64,
    /// The exclusion check.
    pub witness: Witness,
}

impl Board {
    /// The present stage.
    #[inline(always)]
    pub fn phase(&self) -> Phase {
        Phase(self.phase.0.load(Acquire))
    }

    /// Begins `phase`, and tells when.
    pub fn advance(&self, phase: Phase) -> Instant {
        self.phase.0.store(phase.0, Release);
        let now = Instant::now();
        self.futex(libc::FUTEX_WAKE, i32::MAX.cast_unsigned());
        now
    }

    /// Sleeps until `phase` or a later one, and tells which.
    pub fn wait_for(&self, phase: Phase) -> Phase {
        loop {
            let seen = self.phase();
            if seen >= phase {
                return seen;
            }
            self.futex(libc::FUTEX_WAIT, seen.0);
        }
    }

    fn futex(&self, operation: libc::c_int, value: u32) {
        let no_timeout = ptr::null::<libc::timespec>();
        // SAFETY: the word is valid and aligned, and neither operation reads further arguments.
        unsafe { libc::syscall(libc::SYS_futex, self.phase.0.as_ptr(), operation, value, no_timeout) };
    }

    /// Tells the coordinator that the caller has reached its next milestone.
    pub fn arrive(&self) {
        self.arrivals.fetch_add(1, Release);
    }

    /// The milestones reached, over all workers.
    pub fn arrivals(&self) -> usize {
        self.arrivals.load(Acquire)
    }

    /// Tells the coordinator that the count will not be zero.
    pub fn note_counting(&self) {
        self.counting.store(true, Relaxed);
    }

    /// Whether any passage has been counted.
    pub fn is_counting(&self) -> bool {
        self.counting.load(Relaxed)
    }
}
