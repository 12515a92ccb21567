//! The exclusion check that every passage makes.
//!
//! A holder puts its session's number on show, and must find it still there when it leaves. It writes only if
//! the number differs, so a run with one session merely reads this cache line.
//!
//! An empty critical section could slip through that test, since a processor reads its own store back before
//! others see it. So exclusive holders also add to a counter without an atomic instruction, and the total must
//! match their private tallies.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, ensure};

use super::workload::Request;

/// The data that the lock under test protects.
#[derive(Default)]
#[repr(align(128))]
pub struct Witness {
    session: AtomicU64,
    counter: AtomicU64,
    tallied: AtomicU64,
    intrusions: AtomicU64,
}

impl Witness {
    /// Runs `section` as a holder of `request`. `tally` is the caller's own count, for [`Self::hand_in`].
    #[inline(always)]
    pub fn watch(&self, request: &Request, tally: &mut u64, section: impl FnOnce()) {
        if self.session.load(Relaxed) != request.number {
            self.session.store(request.number, Relaxed);
        }
        let before = self.counter.load(Relaxed);
        section();
        if request.is_exclusive() {
            self.counter.store(before + 1, Relaxed);
            *tally += 1;
        }
        if self.session.load(Relaxed) != request.number {
            self.note_intrusion();
        }
    }

    #[cold]
    fn note_intrusion(&self) {
        self.intrusions.fetch_add(1, Relaxed);
    }

    /// Takes a holder's tally, after its last passage.
    pub fn hand_in(&self, tally: u64) {
        self.tallied.fetch_add(tally, Relaxed);
    }

    /// The exclusive passages so far.
    pub fn exclusive_passages(&self) -> u64 {
        self.counter.load(Relaxed)
    }

    /// Intrusions seen plus updates lost, once all tallies are in.
    pub fn violations(&self) -> u64 {
        self.intrusions.load(Relaxed) + self.tallied.load(Relaxed).abs_diff(self.exclusive_passages())
    }

    /// Fails if there were [`violations`](Self::violations).
    pub fn verdict(&self) -> Result<()> {
        ensure!(self.violations() == 0, "exclusion was broken ({} violations)", self.violations());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The violations when `inner` makes a whole passage while `outer` is inside.
    fn nested(outer: &Request, inner: &Request) -> u64 {
        let (witness, mut first, mut second) = (Witness::default(), 0, 0);
        witness.watch(outer, &mut first, || witness.watch(inner, &mut second, || {}));
        witness.hand_in(first + second);
        witness.violations()
    }

    #[test]
    fn only_members_of_one_session_may_overlap() {
        let (a, b, alone) = (Request::session("a", 1), Request::session("b", 2), Request::exclusive(3));
        assert_eq!(nested(&a, &a), 0);
        assert_eq!(nested(&a, &b), 1);
        assert_eq!(nested(&a, &alone), 1);
        assert_eq!(nested(&alone, &a), 1);
    }

    #[test]
    fn a_lost_update_shows_even_if_no_holder_sees_the_other() {
        assert_eq!(nested(&Request::exclusive(1), &Request::exclusive(1)), 1);
    }
}
