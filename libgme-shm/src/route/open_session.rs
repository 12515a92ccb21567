//! The open session, after Dice and Kogan's BRAVO: while one session has the lock to itself, its members enter by
//! writing their own seats alone. Likewise a lock that one handle has to itself opens to that seat, whatever it asks for.
//!
//! The lock is frozen meanwhile, so any other request forces a repair. That closes the session, and queues the
//! holders that it finds.

use super::Route;
use crate::repair;
use crate::segment::format::words::{Control, Phase, State};
use crate::sys::hooks::{self, Knob};
use crate::sys::machine::Spin;
use crate::sys::unlikely;

impl Route {
    /// If the lock is open to this seat or to its session unless `only_alone`, counts the seat as inside and returns its state.
    #[inline(always)]
    pub fn claim(&self, only_alone: bool) -> Option<State> {
        let (lock, seat) = (self.lock(), self.seat());
        let control = lock.control.load();
        if unlikely(!control.is_open()) {
            return None;
        }
        // A lock that is open to a session has served that session, so an exclusive request never matches there.
        let is_served = || !only_alone && lock.served.load() == self.served;
        if unlikely(!control.sole_seat().map_or_else(is_served, |seat| seat == self.place().seat_id)) {
            return None;
        }
        let claim = seat.state.load().next(Phase::Claim);
        // Either the closer sees the claim, or this sees the close. No two openings have the same control word.
        seat.state.publish(claim);
        if lock.control.load() != control {
            self.take_back_claim();
            return None;
        }
        Some(claim)
    }

    /// A rebuild may have counted the claim as a holder, so there must be another.
    #[cold]
    fn take_back_claim(&self) {
        self.seat().state.store(self.seat().state.load().only(Phase::Idle));
        repair::force(self.view());
    }

    /// Whether the open lock is open to one seat, which is inside or is seen to enter within a moment.
    pub fn is_in_sole_use(&self, control: Control) -> bool {
        let Some(seat) = control.sole_seat().and_then(|seat| self.at().seat(seat)) else { return false };
        let before = seat.state.load();
        before.holds() || hooks::spin_until(Spin::Quiet, || seat.state.load() != before)
    }
}

/// Opening and closing are a repair each, whose cost grows with the seats. This many passages repay them.
fn passages_to_repay(seats: u64) -> u64 {
    seats.saturating_mul(2).saturating_add(64)
}

/// One handle's evidence that an open session would pay.
#[derive(Default)]
pub(crate) struct Streak {
    /// Passages through the queue since another handle was seen in another session.
    queued: u64,
    /// This handle changed its own session among them, or had a cap. Then only a lock open to its seat would do.
    varied: bool,
    /// The lock's count of switches at the last of them.
    switches: u64,
    /// Passages in an open session since this handle last asked for one.
    open: u64,
    /// How much more often asking failed to pay than paid. Each time doubles the streak that it takes.
    regrets: u32,
}

impl Streak {
    pub fn interrupt(&mut self) {
        self.queued = 0;
    }

    #[inline(always)]
    pub fn count_open_passage(&mut self) {
        self.open += 1;
    }

    /// Called by a holder that came through the queue, found so many `switches`, and perhaps made one more.
    #[inline]
    pub fn extend(&mut self, route: &Route, switches: u64, switched: bool, capped: bool) {
        let cost = passages_to_repay(route.lock().seats.load());
        let goes_on = self.queued > 0 && switches == self.switches;
        self.queued = if goes_on { self.queued + 1 } else { 1 };
        self.varied = goes_on && (self.varied || switched || capped);
        self.switches = switches.wrapping_add(switched.into());
        if self.queued >= hooks::knob(Knob::Streak, cost.saturating_mul(1 << self.regrets)) {
            self.ask_to_open(route, cost);
        }
    }

    #[cold]
    fn ask_to_open(&mut self, route: &Route, cost: u64) {
        let regrets =
            if self.open < cost { (self.regrets + 1).min(8) } else { self.regrets.saturating_sub(1) };
        *self = Self { queued: 0, open: 0, regrets, ..*self };
        let lock = route.lock();
        if lock.never_open.load() == 0 && !lock.control.load().is_frozen() {
            repair::ask_to_open(route.view(), self.varied || route.is_exclusive());
        }
    }
}
