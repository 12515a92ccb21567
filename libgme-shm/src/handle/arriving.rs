//! From a request to a hold: choosing a way in, waiting, and taking up the grant.

use super::session::{Spelling, is_cap_alone};
use super::{Handle, Request, Stage};
use crate::error::Error;
use crate::queue::Arrival;
use crate::segment::format::words::{Phase, State, Terms};
use crate::sys::machine::{self, Spin};
use crate::sys::{Nanos, hooks, unlikely};
use crate::waiting::{AT_ONCE, Sleep, Step};
use crate::{liveness, repair};

impl Handle {
    /// The session of the last request; empty for exclusive.
    #[inline(always)]
    pub fn session(&self) -> &str {
        self.session.name(&self.route)
    }

    /// Sets the session of the next request.
    pub(super) fn choose_session(&mut self, session: Option<&[u8]>) -> Result<(), Error> {
        self.check_idle()?;
        self.session.choose(&mut self.route, session)
    }

    /// The quickest way in: a request like a recent one, on a lock that is open to it. If this does not enter, the
    /// request has not been made.
    #[inline(always)]
    pub fn enter_again(&mut self, session: Option<impl Spelling>, terms: Terms) -> bool {
        if unlikely(!self.session.is_described(terms) || !self.is_surely_idle()) {
            return false;
        }
        self.route.seat().thread.store(machine::thread());
        self.session.recall(&mut self.route, session) && self.enter_open(!terms.is_empty())
    }

    /// Makes a request, and says whether it has entered. If not, it is pending.
    #[inline(always)]
    pub fn begin(&mut self, request: &Request) -> Result<bool, Error> {
        if self.enter_again(request.session, request.terms) { Ok(true) } else { self.arrive(*request) }
    }

    #[inline(never)]
    fn arrive(&mut self, request: Request) -> Result<bool, Error> {
        self.choose_session(request.session)?;
        self.route.seat().thread.store(machine::thread());
        let now = self.at().coarse_now();
        self.lookout.look_if_slow(self.route.place(), now);
        self.session.describe(&self.route, request.terms, now);
        let mut arrival = Arrival::Frozen;
        if request.is_plain() {
            let only_if_free = request.is_try() || self.waiter.is_patient(&self.route);
            arrival = self.enter_or_enqueue(only_if_free);
            if unlikely(arrival == Arrival::Frozen) {
                // Gives a repair a moment to end. If every arrival dirtied it at once, a busy lock might never thaw.
                hooks::spin_until(Spin::Thaw, || self.route.lock().control.load().repairer().is_none());
                arrival = self.enter_or_enqueue(only_if_free);
            }
        } else if is_cap_alone(request.terms) && self.enter_alone() {
            arrival = Arrival::Inside;
        }
        if arrival == Arrival::Inside {
            return Ok(true);
        }
        self.waiter.begin(request.timeout, arrival == Arrival::Queued);
        if arrival != Arrival::Queued {
            self.arrive_outside_queue(&request)?;
        } else if request.is_try() {
            // The tail changed and changed back under it. A rebuild will answer it.
            self.route.seat().deadline.store(AT_ONCE);
            repair::force(self.view());
        }
        self.stage = Stage::Pending;
        Ok(false)
    }

    #[inline(always)]
    fn enter_or_enqueue(&mut self, only_if_free: bool) -> Arrival {
        if self.enter_open(false) {
            return Arrival::Inside;
        }
        let arrival = self.route.enqueue(only_if_free);
        if arrival == Arrival::Inside {
            self.enter_granted(self.route.seat().state.load());
        }
        arrival
    }

    fn enter_alone(&mut self) -> bool {
        if self.enter_open(true) {
            return true;
        }
        let inside = self.route.enqueue_alone() == Arrival::Inside;
        if inside {
            self.enter_granted(self.route.seat().state.load());
        }
        inside
    }

    #[cold]
    fn arrive_outside_queue(&self, request: &Request) -> Result<(), Error> {
        let (route, seat) = (&self.route, self.route.seat());
        self.check_terms(request.terms)?;
        if request.is_try() {
            // Looks before it asks, so that polling a held lock causes no repairs.
            let after_patrol = || {
                liveness::patrol_for(route.view(), request.terms);
                repair::would_enter(route.place())
            };
            if !repair::would_enter(route.place()) && !after_patrol() {
                self.at().check_retired()?;
                seat.tally.timeouts.count(1);
                return Err(Error::Timeout);
            }
            route.publish(AT_ONCE);
        } else if self.waiter.is_patient(route) && request.is_plain() {
            seat.state.store(seat.state.load().next(Phase::Patient));
        } else {
            route.publish(0);
        }
        Ok(())
    }

    /// What comes before a request waits by ticket.
    pub(super) fn check_terms(&self, terms: Terms) -> Result<(), Error> {
        if terms.limit() == Some(0) {
            return Err(Error::Invalid("a limit must be at least 1"));
        }
        self.at().check_retired()?;
        if terms.contains(Terms::SETUP) {
            // A death that nobody has noticed yet would make the set-up due.
            liveness::patrol_for(self.view(), terms);
        }
        Ok(())
    }

    /// Advances a pending request, sleeping once and for `longest` at most. Says whether it has entered.
    pub fn wait(&mut self, longest: Nanos) -> Result<bool, Error> {
        self.check_pending()?;
        if self.waiter.spin_once(&self.route, longest > 0) {
            self.enter_after_waiting();
            return Ok(true);
        }
        let sleep = if longest == 0 { Sleep::No } else { Sleep::OnSeat };
        let Step::Sleep { seen, span } = self.step(sleep)? else { return Ok(true) };
        self.route.seat().state.wait(seen, span.min(longest));
        Ok(false)
    }

    /// Advances a pending request without sleeping. A grant rings the client's bell.
    #[cfg(any(feature = "async", gme_sim))]
    pub fn poll(&mut self) -> Result<Step, Error> {
        self.check_pending()?;
        self.route.seat().thread.refresh(0);
        self.step(Sleep::AsTask)
    }

    pub(super) fn step(&mut self, sleep: Sleep) -> Result<Step, Error> {
        let step = self.waiter.step(&self.route, sleep).inspect_err(|_| self.stage = Stage::Idle)?;
        if let Step::Entered = step {
            self.enter_after_waiting();
        }
        Ok(step)
    }

    pub(super) fn enter_after_waiting(&mut self) {
        let state = self.route.seat().state.load();
        if state.is(Phase::Claim) {
            self.enter_claimed(state);
        } else {
            if self.route.is_exclusive() {
                self.streak.interrupt();
            }
            self.enter_granted(state);
        }
        self.waiter.count_wait(&self.route);
    }

    /// Ends a pending request, giving back a grant that raced with it.
    pub fn cancel(&mut self) {
        if self.check_pending().is_ok() {
            self.stage = Stage::Idle;
            self.route.cancel();
            self.waiter.end(&self.route);
        }
    }

    #[inline(always)]
    fn enter_open(&mut self, only_alone: bool) -> bool {
        self.route.claim(only_alone).map(|claim| self.enter_claimed(claim)).is_some()
    }

    #[inline(always)]
    fn enter_claimed(&mut self, claim: State) {
        self.take_up(claim.only(Phase::Held));
        self.streak.count_open_passage();
        self.session.record_served(&self.route);
    }

    #[inline(always)]
    fn enter_granted(&mut self, grant: State) {
        self.take_up(grant.only(Phase::Held) | grant & State::PREPARE);
        let lock = self.route.lock();
        if grant.contains(State::PREPARE) {
            lock.unprepared.store(1);
        } else if !grant.contains(State::GUEST) {
            let switches = lock.switches.load();
            let capped = !self.route.seat().terms.load().is_empty();
            self.streak.extend(&self.route, switches, self.session.record_served(&self.route), capped);
        }
    }

    /// Becomes a holder, whose death sets the holder-died mark.
    #[inline(always)]
    fn take_up(&mut self, held: State) {
        self.told.on_entering(self.route.lock());
        self.route.seat().tally.passages.count(1);
        self.route.seat().state.store(held);
        self.stage = Stage::Holding;
    }
}
