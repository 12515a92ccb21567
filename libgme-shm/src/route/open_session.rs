//! The open session, after Dice and Kogan's BRAVO: while one session has the lock to itself, its members enter by
//! writing their own seats alone. Likewise a lock that one handle has to itself opens to that seat, whatever it asks for.
//!
//! The lock is frozen meanwhile, so any other request forces a repair. That closes the session, and queues the
//! holders that it finds.

use crate::handle::{Handle, Stage};
use crate::queue::Queue;
use crate::queue::enter::take_up;
use crate::repair::order::Claim;
use crate::repair::rebuild::Outcome;
use crate::segment::SeatList;
use crate::segment::format::layout::{Key, Seat};
use crate::segment::format::words::{Control, Phase};
use crate::sys::hooks::{self, Knob};
use crate::sys::machine::Spin;
use crate::sys::unlikely;

/// Opening and closing are a repair each, whose cost grows with the seats. This many passages repay them.
fn passages_to_repay(seats: u64) -> u64 {
    seats.saturating_mul(2).saturating_add(64)
}

/// One handle's evidence that an open session would pay.
#[derive(Default)]
pub(crate) struct Streak {
    /// Passages through the queue since another handle was seen in another session.
    queued: u64,
    /// This handle changed its own session among them.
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
}

impl Queue<'_> {
    /// Invariant 7: having closed the session, gives its members a moment in which to be seen leaving.
    pub(crate) fn let_members_leave(self) {
        let mut seats = SeatList::new();
        self.at.list_seats(self.id, &mut seats);
        let mut inside = seats.iter().peekable();
        hooks::spin_until(Spin::Quiet, || {
            while inside.next_if(|(_, seat)| !seat.state.load().holds()).is_some() {}
            inside.peek().is_none()
        });
    }

    /// The opening that a rebuild which found these requests can grant, if any.
    pub(crate) fn opening(
        self,
        wish: Control,
        seats: &SeatList,
        claims: &[Claim],
        served: Key,
    ) -> Option<Outcome> {
        let first = claims.first().filter(|_| !wish.is_empty() && self.lock.never_open.load() == 0)?;
        if wish.contains(Control::SOLE) {
            return (claims.len() == 1).then_some(Outcome::Open(Some(first.seat)));
        }
        // A patient request of another session would close it at its next look.
        let is_outsider = |seat: &Seat| seat.state.load().is(Phase::Patient) && seat.key.load() != served;
        let united = claims.iter().all(|claim| claim.key == served)
            && !seats.iter().any(|(_, seat)| is_outsider(seat));
        united.then_some(Outcome::Open(None))
    }

    /// Whether the open lock is open to one seat, which is inside or is seen to enter within a moment.
    pub(crate) fn is_in_sole_use(self, control: Control) -> bool {
        let Some(seat) = control.sole_seat().and_then(|seat| self.at.seat(seat)) else { return false };
        let before = seat.state.load();
        before.holds() || hooks::spin_until(Spin::Quiet, || seat.state.load() != before)
    }
}

impl Handle {
    /// Enters if the lock is open to this handle, or to its session.
    #[inline(always)]
    pub(crate) fn enter_open(&mut self) -> bool {
        let (lock, seat) = (self.place.lock(), self.place.seat());
        let control = lock.control.load();
        if unlikely(!control.is_open()) {
            return false;
        }
        // A lock that is open to a session has served that session, so an exclusive request never matches there.
        let served = lock.served.load() == self.session.served;
        if unlikely(!control.sole_seat().map_or(served, |seat| seat == self.place.seat_id)) {
            return false;
        }
        let claim = seat.state.load().next(Phase::Claim);
        // Either the closer sees the claim, or this sees the close. No two openings have the same control word.
        seat.state.publish(claim);
        if lock.control.load() != control {
            self.take_back_claim();
            return false;
        }
        self.told.store(take_up(lock, seat, claim.only(Phase::Held)));
        self.stage = Stage::Holding;
        self.streak.open += 1;
        if unlikely(!served) {
            self.record_served();
        }
        true
    }

    /// A rebuild may have counted the claim as a holder, so there must be another.
    #[cold]
    fn take_back_claim(&self) {
        self.seat().state.store(self.seat().state.load().only(Phase::Idle));
        self.queue().force();
    }

    /// Called by a holder that came through the queue, found so many `switches`, and perhaps made one more.
    #[inline]
    pub(crate) fn extend_streak(&mut self, switches: u64, switched: bool) {
        let cost = passages_to_repay(self.lock().seats.load());
        let streak = &mut self.streak;
        let goes_on = streak.queued > 0 && switches == streak.switches;
        streak.queued = if goes_on { streak.queued + 1 } else { 1 };
        streak.varied = goes_on && (streak.varied || switched);
        streak.switches = switches.wrapping_add(switched.into());
        if streak.queued >= hooks::knob(Knob::Streak, cost.saturating_mul(1 << streak.regrets)) {
            self.wish(cost);
        }
    }

    #[cold]
    fn wish(&mut self, cost: u64) {
        let regrets = if self.streak.open < cost {
            (self.streak.regrets + 1).min(8)
        } else {
            self.streak.regrets.saturating_sub(1)
        };
        self.streak = Streak { queued: 0, open: 0, regrets, ..self.streak };
        let lock = self.lock();
        if lock.never_open.load() == 0 && !lock.control.load().is_frozen() {
            let sole = self.streak.varied || self.key.is_exclusive();
            self.queue().repair(if sole { Control::WISH | Control::SOLE } else { Control::WISH });
        }
    }
}
