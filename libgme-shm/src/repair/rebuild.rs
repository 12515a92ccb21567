//! One round of a repair: from the seats to a new queue, and to the grants that are due.
//!
//! It makes no liveness probe and reads nothing of the old queue. So it can be done again from the start wherever a
//! repairer died, and costs in proportion to this lock's seats.

use super::retire;
use crate::error::Retirement;
use crate::queue::Queue;
use crate::queue::admit::Sleepers;
use crate::repair::order::{self, Claim, Claims, Policy, Verdict};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Control, Hand, Link, Owner, Phase, SeatId, State};
use crate::segment::{Fate, SeatList};
use crate::sys::hooks;
use crate::sys::machine::Spin;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// A live seat is in the middle of a step, and will repair when it has finished.
    Blocked,
    /// A policy is in force that the queue cannot keep, so the lock stays frozen.
    Managed,
    /// To this one seat, or else to the session last served.
    Open(Option<SeatId>),
    Queued,
}

impl Queue<'_> {
    pub(crate) fn rebuild(self, wish: Control, sleepers: &mut Sleepers) -> Outcome {
        let horizon = self.lock.tickets.load();
        let mut seats = SeatList::new();
        if !self.at.list_seats(self.id, &mut seats) {
            // A holder may be among the seats that cannot be reached.
            retire::declare(self.at, Retirement::Damaged);
            return Outcome::Blocked;
        }
        let is_quiet = |seat: &Seat| seat.busy.load() == 0 || seat.owner.load().is_gone();
        if !seats.iter().all(|(_, seat)| hooks::spin_until(Spin::Quiet, || is_quiet(seat))) {
            return Outcome::Blocked;
        }
        self.bury(&mut seats);

        let mut claims = self.observe(&seats);
        // A request published since the round began might pass an earlier one that the scan missed. It has dirtied
        // the lock, or is about to, so the next round takes both.
        claims.retain(|claim| {
            !(claim.waits() && claim.state.contains(State::UNLINKED) && claim.ticket >= horizon)
        });
        if !order::holders_agree(&claims) {
            // A claim on an open session that has closed. Its owner is about to take it back.
            return Outcome::Blocked;
        }
        let policy = self.policy();
        order::plan(&mut claims, &policy);
        if self.expel(&mut claims, &policy, sleepers) {
            order::plan(&mut claims, &policy);
        }

        let outcome = if order::needs_managing(&claims, &policy) {
            Outcome::Managed
        } else if let Some(open) = self.opening(wish, &seats, &claims, policy.served) {
            open
        } else {
            self.relink(&seats, &claims);
            Outcome::Queued
        };
        claims.iter().for_each(|claim| self.tell(claim, outcome, sleepers));
        self.replace_sentry(&claims, sleepers);
        outcome
    }

    /// The requests that are waiting or inside. A seat that moves on while it is read was idle for a moment, and is
    /// taken as seen then.
    pub fn observe(self, seats: &SeatList) -> Claims {
        let observe = |&(id, seat): &(SeatId, &Seat)| {
            let is_active = |state: State| state.is(Phase::Waiting) || state.holds();
            let first = Some(seat.state.load()).filter(|&state| is_active(state))?;
            let mut claim = Claim::read(id, seat, first);
            claim.state = seat.state.load();
            (claim.state.is_same_request(first) && is_active(claim.state)).then_some(claim)
        };
        seats.iter().filter_map(observe).collect()
    }

    pub fn policy(self) -> Policy {
        Policy {
            now: self.at.now(),
            batch: self.lock.batch.load(),
            served: self.lock.served.load(),
            unprepared: self.lock.unprepared.load() != 0,
            retired: self.at.retirement().is_some(),
        }
    }

    /// Frees the seats that are gone. The old queue may lead to their nodes, but is never used again.
    fn bury(self, seats: &mut SeatList) {
        self.lock.closed.refresh(0);
        let mut before = None;
        seats.retain(|&mut (id, seat)| {
            if !seat.owner.load().is_gone() {
                before = Some(seat);
                return true;
            }
            // The mark goes first: it must be set before anyone enters, and before the lock can be evicted.
            let state = seat.state.load();
            match state.phase() {
                Phase::Idle => {}
                Phase::Held => self.mark(seat, Fate::Holding),
                _ => self.at.record_death(self.lock, seat, Fate::Waiting),
            }
            seat.state.refresh(state.only(Phase::Idle));
            for ((total, now), before) in
                self.lock.tally.words().iter().zip(seat.tally.words()).zip(seat.tally_before.words())
            {
                total.count(now.load().wrapping_sub(before.load()));
                before.refresh(now.load());
            }
            // A death between these two leaves a stray.
            self.at.unlist(self.id, before, id, seat);
            seat.owner.store(Owner::empty());
            false
        });
        self.lock.seats.refresh(seats.len() as u64);
    }

    /// Sets the holder-died mark on account of `seat`.
    pub(crate) fn mark(self, seat: &Seat, fate: Fate) {
        self.lock.unprepared.store(1);
        self.lock.marked.add(1);
        self.at.record_death(self.lock, seat, fate);
    }

    /// Turns away the waiters that cannot enter and are out of time, so that one rebuild serves many timeouts.
    fn expel(self, claims: &mut Claims, policy: &Policy, sleepers: &mut Sleepers) -> bool {
        let count = claims.len();
        claims.retain(|claim| {
            let overdue =
                matches!(claim.verdict, Verdict::Waits(_)) && (1..=policy.now).contains(&claim.deadline);
            let expelled = overdue || policy.retired && claim.waits();
            if expelled {
                self.change(claim, sleepers, |state| state.only(Phase::Idle));
            }
            !expelled
        });
        claims.len() < count
    }

    /// Gives every seat its own nodes back, and queues one for each claim.
    fn relink(self, seats: &SeatList, claims: &[Claim]) {
        seats.iter().for_each(|&(id, seat)| seat.hand.refresh(Hand::own(id)));
        for claim in claims.iter().filter(|claim| !claim.waits()) {
            self.at.seat(claim.seat).inspect(|seat| seat.hand.store(Hand::own(claim.seat) | Hand::RELINKED));
        }
        let link_to = |claim: &Claim| Link::to(claim.seat.node(0), claim.seat);
        for (position, claim) in claims.iter().enumerate() {
            let mut link = Link::empty();
            if let Some(next) = claims.get(position + 1) {
                link = link_to(next);
                link.set(Link::SAME, next.key == claim.key);
                link.set(Link::ALONE, next.key.is_exclusive());
            }
            link.set(Link::ENABLED, !matches!(claim.verdict, Verdict::Waits(_)));
            if let Some(node) = self.at.node(claim.seat.node(0)) {
                node.key.store(claim.key);
                node.link.store(link);
            }
        }
        self.lock.head.store(claims.first().map_or(Link::empty(), link_to));
        self.lock.tail.store(claims.last().map_or(Link::empty(), link_to));
        self.lock.gate.store(Link::empty());
    }

    fn tell(self, claim: &Claim, outcome: Outcome, sleepers: &mut Sleepers) {
        match claim.verdict {
            Verdict::Enters => self.change(claim, sleepers, |state| state.moved_to(Phase::Granted)),
            Verdict::Prepares => {
                self.change(claim, sleepers, |state| state.moved_to(Phase::Granted) | State::PREPARE)
            }
            Verdict::Waits(_) if outcome == Outcome::Queued && claim.state.contains(State::UNLINKED) => {
                self.change(claim, sleepers, |state| state - State::UNLINKED);
            }
            // This rebuild has done the relaying.
            Verdict::Holds if claim.state.is(Phase::Relay) => {
                self.change(claim, sleepers, |state| state.moved_to(Phase::Granted));
            }
            Verdict::Holds | Verdict::Waits(_) => {}
        }
    }

    /// Invariant 3: changes a state unless its request has moved on since it was observed.
    fn change(self, claim: &Claim, sleepers: &mut Sleepers, to: impl Fn(State) -> State) {
        let Some(seat) = self.at.seat(claim.seat) else { return };
        let before = seat.state.update(|state| claim.is_still(state).then(|| to(state)));
        sleepers.note(claim.seat, before.filter(|&state| !to(state).is(Phase::Waiting)));
    }
}
