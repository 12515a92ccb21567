//! Arriving: the paper's entry section, and the way around it for when the queue is out of use.

use crate::Request;
use crate::error::Error;
use crate::handle::{Handle, Stage};
use crate::queue::admit::Sleepers;
use crate::segment::format::layout::{Lock, Node, Seat};
use crate::segment::format::words::{Hand, Link, Phase, State, Terms};
use crate::sys::machine::{self, Spin};
use crate::sys::{Nanos, hooks, unlikely};
use crate::waiting::steps::Wait;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arrival {
    Inside,
    Queued,
    /// A polite request would have had to wait, and has not queued.
    Taken,
    Frozen,
}

/// Becomes a holder, whose death sets the holder-died mark. Returns the count of marks of which it is thereby told.
#[inline(always)]
pub(crate) fn take_up(lock: &Lock, seat: &Seat, held: State) -> u64 {
    let marked = lock.marked.load();
    seat.tally.passages.count(1);
    seat.state.store(held);
    marked
}

impl Handle {
    /// Makes a request, and says whether it has entered. If not, it is pending.
    #[inline(always)]
    pub fn begin(&mut self, request: &Request) -> Result<bool, Error> {
        self.choose_session(request.session)?;
        self.begin_in_session(request)
    }

    /// [`Self::begin`] in the session last chosen, whichever the request names.
    #[inline(always)]
    pub fn begin_in_session(&mut self, request: &Request) -> Result<bool, Error> {
        self.check_idle()?;
        self.seat().thread.store(machine::thread());
        // Reading even the coarse clock would be a third of this path. So a seat's age may be a second too great.
        if unlikely(!request.is_plain() || self.described != Some(hooks::second()) || !self.enter_open()) {
            return self.arrive(*request);
        }
        Ok(true)
    }

    #[inline(always)]
    pub(crate) fn check_idle(&self) -> Result<(), Error> {
        self.at().check_process()?;
        if unlikely(self.stage != Stage::Idle) { Err(Error::AlreadyHeld) } else { Ok(()) }
    }

    /// Writes the request into the idle seat, where nobody reads it yet.
    #[inline]
    fn describe(&mut self, request: &Request) {
        let now = self.at().coarse_now();
        self.look_around_if_slow(now);
        self.seat().since.store(now);
        self.seat().terms.store(request.terms);
        self.described = request.is_plain().then(hooks::second);
    }

    #[inline(never)]
    fn arrive(&mut self, request: Request) -> Result<bool, Error> {
        self.describe(&request);
        if request.is_plain() && self.enter_open() {
            return Ok(true);
        }
        let polite = request.is_try() || self.patience > 0;
        let mut arrival = if request.is_plain() { self.enqueue(polite) } else { Arrival::Frozen };
        if arrival == Arrival::Frozen && request.is_plain() {
            arrival = self.enqueue_after_thaw(polite);
        }
        if arrival == Arrival::Inside {
            return Ok(true);
        }
        self.wait = Wait::new(request.timeout, arrival == Arrival::Queued);
        if arrival != Arrival::Queued {
            self.arrive_outside_queue(&request)?;
        } else if request.is_try() {
            // The tail changed and changed back under a polite request. A rebuild will answer it.
            self.seat().deadline.store(Wait::AT_ONCE);
            self.queue().force();
        }
        self.stage = Stage::Pending;
        Ok(false)
    }

    /// Gives a repair a moment to end. If every arrival dirtied it at once, a busy lock might never thaw.
    #[cold]
    fn enqueue_after_thaw(&mut self, polite: bool) -> Arrival {
        hooks::spin_until(Spin::Thaw, || self.lock().control.load().repairer().is_none());
        if self.enter_open() { Arrival::Inside } else { self.enqueue(polite) }
    }

    #[cold]
    fn arrive_outside_queue(&mut self, request: &Request) -> Result<(), Error> {
        if request.terms.limit() == Some(0) {
            return Err(Error::Invalid("a limit must be at least 1"));
        }
        self.at().check_retired()?;
        if request.terms.contains(Terms::SETUP) {
            // A death that nobody has noticed yet would make the set-up due.
            self.queue().patrol_unless_crowded(request.terms);
        }
        if request.is_try() {
            // Looks before it asks, so that polling a held lock causes no repairs.
            let after_patrol = || {
                self.queue().patrol_for(request.terms);
                self.would_enter()
            };
            if !self.would_enter() && !after_patrol() {
                self.at().check_retired()?;
                self.seat().tally.timeouts.count(1);
                return Err(Error::Timeout);
            }
            self.publish(Wait::AT_ONCE);
        } else if self.patience > 0 && request.is_plain() {
            self.seat().state.store(self.seat().state.load().next(Phase::Patient));
        } else {
            self.publish(0);
        }
        Ok(())
    }

    /// Waits by ticket alone, for a rebuild to grant the request or give it a node.
    pub(crate) fn publish(&self, deadline: Nanos) {
        let seat = self.seat();
        seat.deadline.store(deadline);
        seat.ticket.store(self.lock().tickets.add(1));
        // A death before the freeze leaves a waiter that the next rebuild queues, and a patrol removes.
        seat.state.store(seat.state.load().next(Phase::Waiting) | State::UNLINKED);
        self.queue().force();
        hooks::doorway_done();
    }

    /// Joins the queue; if `polite`, only where that means no wait.
    #[inline(always)]
    pub(crate) fn enqueue(&mut self, polite: bool) -> Arrival {
        let (lock, seat) = (self.lock(), self.seat());
        if lock.control.load().is_frozen() {
            return Arrival::Frozen;
        }
        let expected = polite.then(|| lock.tail.load());
        if expected.is_some_and(|tail| !self.may_follow(tail)) {
            return Arrival::Taken;
        }
        let (mut sleepers, mut cut_short) = (Sleepers::default(), false);
        // Invariant 1. A death while busy leaves the queue in any state; the seat is found busy and dead.
        seat.busy.publish(1);
        let thawed = !lock.control.load().is_frozen();
        let arrival = if thawed { self.link(expected, &mut sleepers, &mut cut_short) } else { None };
        self.stop_being_busy(arrival.is_none() || cut_short, &sleepers);
        if arrival == Some(Arrival::Inside) {
            self.enter();
        }
        arrival.unwrap_or(Arrival::Frozen)
    }

    /// Invariant 2. Sleepers are woken last, since one of them may take this thread's processor.
    #[inline(always)]
    pub(crate) fn stop_being_busy(&self, force: bool, sleepers: &Sleepers) {
        self.seat().busy.publish(0);
        if force {
            self.queue().force();
        } else {
            self.queue().settle();
        }
        sleepers.wake(self.at());
    }

    /// Whether a request queued behind `tail` would enter at once. A hint: the node may be in other use by now.
    fn may_follow(&self, tail: Link) -> bool {
        let joinable = |node: &Node| self.shares_with(node) && node.link.load().contains(Link::ENABLED);
        tail.node().is_none_or(|node| self.at().node(node).is_some_and(joinable))
    }

    #[inline]
    fn shares_with(&self, node: &Node) -> bool {
        !self.key.is_exclusive() && node.key.load() == self.key
    }

    /// The doorway. Here and below, `None` calls for a repair: an index was out of range, or invariant 7 applies.
    #[inline(always)]
    fn link(&self, expected: Option<Link>, sleepers: &mut Sleepers, cut_short: &mut bool) -> Option<Arrival> {
        let (lock, seat) = (self.lock(), self.seat());
        let hand = Some(seat.hand.load() - Hand::FIRST).filter(|hand| !hand.contains(Hand::RELINKED))?;
        let (node, me) = (self.at().node(hand.node())?, Link::to(hand.node(), self.place.seat_id));
        node.key.store(self.key);
        node.link.store(Link::empty());
        let before = match expected {
            None => lock.tail.swap(me),
            Some(tail) if lock.tail.replace(tail, me) => tail,
            Some(_) => return Some(Arrival::Taken),
        };
        let state = seat.state.load().next(Phase::Waiting);
        let mut first = true;
        if let Some(predecessor) = before.node() {
            let predecessor = self.at().node(predecessor)?;
            seat.ticket.store(lock.tickets.add(1));
            hooks::doorway_done();
            seat.deadline.store(0);
            seat.state.store(state);
            seat.hand.refresh(hand);
            let same = self.shares_with(predecessor);
            let mut link = me;
            link.set(Link::SAME, same);
            link.set(Link::ALONE, self.key.is_exclusive());
            // One word takes the link, the enabling and the passing, so whoever comes second grants: exactly one.
            let found = predecessor.link.add(link);
            first = found.contains(Link::PASSED);
            if !(first || same && found.contains(Link::ENABLED)) {
                return Some(Arrival::Queued);
            }
        }
        if first {
            seat.hand.store(hand | Hand::FIRST);
        }
        if !self.key.is_exclusive() {
            if first {
                lock.head.refresh(me);
            }
            // The request has its place, and must not queue again. A repair admits the rest of its session.
            *cut_short = self.queue().enable(node, sleepers).is_none();
        }
        seat.state.store(state.only(Phase::Granted));
        Some(Arrival::Inside)
    }

    /// Takes up a grant.
    #[inline(always)]
    pub(crate) fn enter(&mut self) {
        let state = self.seat().state.load();
        self.told.store(take_up(self.lock(), self.seat(), state.only(Phase::Held) | state & State::PREPARE));
        self.stage = Stage::Holding;
        if state.contains(State::PREPARE) {
            self.lock().unprepared.store(1);
        } else {
            let switches = self.lock().switches.load();
            let switched = self.record_served();
            self.extend_streak(switches, switched);
        }
    }
}
