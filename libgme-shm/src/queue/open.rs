//! The open session, after Dice and Kogan's BRAVO: while one session has the lock to itself, its members enter by
//! writing their own seats alone. An exclusive handle that has the lock to itself is a session of one.
//!
//! The lock is frozen meanwhile, so any other request forces a repair. That closes the session, and queues the
//! holders that it finds.

use super::handle::Handle;
use crate::segment::words::{Control, Phase};
use crate::sys::seam::{self, Knob};

/// Opening and closing are a repair each, whose cost grows with the seats. This many passages repay them.
fn passages_to_repay(seats: u64) -> u64 {
    seats.saturating_mul(32).saturating_add(256)
}

/// One handle's evidence that an open session would pay.
#[derive(Default)]
pub(super) struct Streak {
    /// Passages through the queue since another session was seen.
    queued: u64,
    /// The lock's count of switches at the last of them.
    switches: u64,
    /// Passages in an open session since this handle last asked for one.
    open: u64,
    /// How often in a row asking did not pay. Each time doubles the streak that it takes.
    regrets: u32,
}

impl Streak {
    pub fn interrupt(&mut self) {
        self.queued = 0;
    }
}

impl Handle {
    /// Enters if the lock is open to this handle's session.
    #[inline]
    pub(super) fn enter_open(&mut self) -> bool {
        let (lock, seat) = (self.lock(), self.seat());
        let control = lock.control.load();
        if !control.is_open() || lock.served.load() != self.key {
            return false;
        }
        let claim = seat.state.load().next(Phase::Claim);
        // Either the closer sees the claim, or this sees the close. No two openings have the same control word.
        seat.state.publish(claim);
        if lock.control.load() != control {
            self.take_back_claim();
            return false;
        }
        self.become_holder(claim.only(Phase::Held));
        self.streak.open += 1;
        true
    }

    /// A rebuild may have counted the claim as a holder, so there must be another.
    #[cold]
    fn take_back_claim(&self) {
        self.seat().state.store(self.seat().state.load().only(Phase::Idle));
        self.queue().force();
    }

    /// Called by a holder that came through the queue.
    #[inline]
    pub(super) fn extend_streak(&mut self) {
        let (switches, cost) = (self.lock().switches.load(), passages_to_repay(self.lock().seats.load()));
        let streak = &mut self.streak;
        streak.queued = if switches == streak.switches { streak.queued + 1 } else { 1 };
        streak.switches = switches;
        if streak.queued >= seam::knob(Knob::Streak, cost.saturating_mul(1 << streak.regrets)) {
            self.wish(cost);
        }
    }

    #[cold]
    fn wish(&mut self, cost: u64) {
        let regrets = if self.streak.open < cost { (self.streak.regrets + 1).min(8) } else { 0 };
        self.streak = Streak { queued: 0, open: 0, regrets, ..self.streak };
        let lock = self.lock();
        if lock.never_open.load() == 0 && !lock.control.load().is_frozen() {
            lock.served.store(self.key);
            self.queue().repair(Control::WISH);
        }
    }
}
