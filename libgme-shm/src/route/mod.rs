//! A request's ways in and out, none of which sleeps. Each joins the paper's queue to the repair that stands behind it.
//!
//! | The lock is | In | Out |
//! |---|---|---|
//! | thawed | [`Route::enqueue`]: through the queue | through the queue |
//! | open | [`Route::claim`]: by writing the own seat alone | likewise |
//! | frozen otherwise, or the request has terms | [`Route::publish`]: by ticket, for a rebuild to grant | by a rebuild |
//!
//! ```text
//!   Idle ──► Patient ──► Waiting ──► Relay ──► Granted ──► Held ──► Idle
//!     │                     └──► Idle: withdrawn, or expelled   ▲
//!     └──► Claim, in an open session ───────────────────────────┘
//! ```
//!
//! A stopped waiter is put back from `Waiting` or `Granted` to `Patient`, and goes on from there when it runs.
//!
//! Invariant: leaving an open session is the one change of a seat that a repair can miss. It has no fence, so a rebuild
//! may queue a holder that has left. That only keeps others out. The seat learns of it from `RELINKED` before it uses a
//! node; the closer gives the write a moment to land; and should that not be enough, a patrol finds the waiters stalled.

mod open_session;
mod upgrade;

pub(crate) use open_session::Streak;

use crate::queue::{Aftermath, Arrival, Member};
use crate::repair;
use crate::segment::format::layout::{Key, Lock, Seat};
use crate::segment::format::words::{Link, Phase, State, Terms};
use crate::segment::{Attachment, LockView, Place};
use crate::sys::{Nanos, hooks, unlikely};

/// One seat's access to its lock.
pub(crate) struct Route {
    member: Member,
    /// What the lock's `served` holds once this seat has entered: its session's key, or none if it is exclusive.
    served: Key,
}

impl Route {
    pub fn new(place: Place) -> Self {
        Self { member: Member::new(place), served: Key::default() }
    }

    #[inline(always)]
    pub fn place(&self) -> &Place {
        self.member.place()
    }

    #[inline(always)]
    pub fn view(&self) -> LockView<'_> {
        LockView::of(self.place())
    }

    #[inline(always)]
    pub fn at(&self) -> &Attachment {
        self.place().at()
    }

    #[inline(always)]
    pub fn lock(&self) -> &Lock {
        self.place().lock()
    }

    #[inline(always)]
    pub fn seat(&self) -> &Seat {
        self.place().seat()
    }

    #[inline(always)]
    pub fn is_exclusive(&self) -> bool {
        self.member.is_exclusive()
    }

    #[inline(always)]
    pub fn served(&self) -> Key {
        self.served
    }

    /// Sets the session of the next request; `None` is exclusive.
    #[inline(always)]
    pub fn set_session(&mut self, key: Option<Key>) {
        self.served = key.unwrap_or_default();
        self.member.set_key(key.unwrap_or(Key::exclusive(self.place().seat_id)));
    }

    #[inline(always)]
    fn step<T>(&self, step: impl FnOnce(&mut Aftermath) -> T) -> T {
        let mut after = Aftermath::default();
        let result = step(&mut after);
        repair::finish_step(self.view(), &after);
        result
    }

    /// Joins the queue; if `only_if_free`, only where that means no wait.
    #[inline(always)]
    pub fn enqueue(&self, only_if_free: bool) -> Arrival {
        if self.lock().control.load().is_frozen() {
            return Arrival::Frozen;
        }
        match only_if_free.then(|| self.member.tail_to_follow()) {
            Some(None) => Arrival::Taken,
            follow => self.step(|after| self.member.enter(follow.flatten(), after)),
        }
    }

    /// Joins the queue if it is empty. Then no cap can keep the request out.
    pub fn enqueue_alone(&self) -> Arrival {
        if self.lock().control.load().is_frozen() || !self.lock().tail.load().is_empty() {
            return Arrival::Taken;
        }
        self.step(|after| self.member.enter(Some(Link::empty()), after))
    }

    /// Whether [`Self::claim`] or [`Self::enqueue`] might enter at once. It writes nothing.
    #[inline]
    pub fn may_be_free(&self) -> bool {
        let control = self.lock().control.load();
        if control.is_frozen() {
            control.repairer().is_none()
        } else {
            self.member.tail_to_follow().is_some()
        }
    }

    /// Waits by ticket alone, for a rebuild to grant the request or give it a node.
    pub fn publish(&self, deadline: Nanos) {
        self.seat().deadline.store(deadline);
        self.seat().ticket.store(self.lock().tickets.add(1));
        // Unless it batches, a lock is managed only while a waiter or a set-up keeps later requests out. Then only one
        // that may go before others, or must be turned away now, needs a rebuild of its own.
        let terms = self.seat().terms.load();
        let goes_last = deadline == 0 && terms.host().is_none() && !terms.contains(Terms::SETUP);
        self.wait_by_ticket(goes_last);
    }

    /// Waits by the ticket that the seat has. One that was passed over thus goes before all who came after it.
    pub fn rejoin(&self) {
        self.wait_by_ticket(false);
    }

    fn wait_by_ticket(&self, goes_last: bool) {
        let (lock, seat) = (self.lock(), self.seat());
        // A death before the freeze leaves a waiter that the next rebuild queues, and a patrol removes.
        seat.state.publish(seat.state.load().next(Phase::Waiting) | State::UNLINKED);
        let is_last = || lock.tickets.load() == seat.ticket.load().wrapping_add(1);
        let is_kept_out = || {
            lock.control.load().is_managed()
                && is_last()
                && lock.batch.load() == 0
                && self.at().retirement().is_none()
        };
        if !(goes_last && is_kept_out()) {
            repair::force(self.view());
        }
        hooks::doorway_done();
    }

    /// Turns `Relay` into `Granted`.
    pub fn relay(&self) {
        self.step(|after| self.member.relay(after));
    }

    /// Makes a grant final, so that it can no longer be passed over. `false` means that the seat has none.
    #[inline]
    pub fn accept(&self) -> bool {
        let state = &self.seat().state;
        let is_passable = |state: State| state.is(Phase::Granted) && state.contains(State::PASSABLE);
        state.update(|state| is_passable(state).then(|| state - State::PASSABLE));
        let state = state.load();
        state.is(Phase::Granted) && !is_passable(state)
    }

    /// Ends a request that is still waiting, or returns `false` if a grant or an expulsion came first.
    pub fn withdraw(&self) -> bool {
        self.stop_waiting().then(|| repair::force(self.view())).is_some()
    }

    /// A death after this leaves a node that nobody will take up. A patrol finds the waiters behind it stalled.
    fn stop_waiting(&self) -> bool {
        self.seat().state.update(|state| state.is(Phase::Waiting).then(|| state.only(Phase::Idle))).is_some()
    }

    /// Ends a pending request, giving back a grant that raced with this call.
    pub fn cancel(&self) {
        if self.stop_waiting() {
            return repair::force_soon(self.place());
        }
        if self.seat().state.load().is(Phase::Relay) {
            self.relay();
        }
        if self.accept() {
            return self.leave();
        }
        let state = self.seat().state.load();
        self.seat().state.store(state.only(Phase::Idle));
        if state.contains(State::PASSED_OVER) {
            // Its node is in the queue until the repair that the patrol may not have begun yet.
            repair::force(self.view());
        }
    }

    #[inline(always)]
    pub fn leave(&self) {
        let (control, state) = (&self.lock().control, &self.seat().state);
        if unlikely(!control.load().is_frozen()) {
            return self.leave_queue();
        }
        // The invariant: with no fence, a closer may see this seat inside while the look below sees the session open.
        state.store(state.load().only(Phase::Idle));
        if !control.load().is_open() {
            repair::force(self.view());
        }
    }

    #[inline(never)]
    fn leave_queue(&self) {
        self.step(|after| self.member.leave(after));
    }
}
