//! Noticing deaths on one lock. The daemon does it at once; without one, the waiters take turns.
//!
//! A probe walks the kernel's list of all clients, so a patrol probes only those who could be holding up another.

use crate::handle::Handle;
use crate::queue::admit::Sleepers;
use crate::queue::{Queue, notice_deletion};
use crate::repair::order::{self, Claim};
use crate::segment::SeatList;
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Owner, Phase, Terms};
use crate::sys::{Nanos, SECOND};

/// A wait this long has the daemon look for a deadlock.
const LONG_WAIT: Nanos = SECOND;
/// With more seats than this, a patrol is too dear to make at every open and timeout.
const CROWDED: u64 = 128;
/// One live holder is reason enough to wait. Probing a few more tells them of a death beside them sooner.
const LIVE_HOLDERS: usize = 16;

impl Queue<'_> {
    /// Repairs if anything is amiss.
    pub fn patrol(self) {
        self.patrol_for(Terms::empty());
    }

    /// A patrol on behalf of a request on these terms, which may not be among the waiters yet.
    pub(crate) fn patrol_for(self, terms: Terms) {
        let policy = self.policy();
        self.lock.patrolled.store(policy.now);
        notice_deletion(self.at);
        let mut amiss = self.depose_dead_repairer();
        let mut seats = SeatList::new();
        amiss |= !self.at.list_seats(self.id, &mut seats);
        for (_, seat) in seats.iter().filter(|(_, seat)| seat.busy.load() != 0) {
            amiss |= self.is_gone(seat);
        }
        let mut claims = self.observe(&seats);
        order::plan(&mut claims, &policy);
        let (holders, waiters) = claims.split_at(claims.partition_point(|claim| !claim.waits()));
        self.lock.crowd.refresh(waiters.len() as u64);

        // To a limit or a set-up, every holder counts.
        let counted = !terms.is_empty() || waiters.iter().any(|claim| !claim.terms.is_empty());
        amiss |= self.any_gone(holders.iter(), if counted { usize::MAX } else { LIVE_HOLDERS });
        amiss |= self.any_gone(holders.iter().filter(|claim| claim.state.is(Phase::Claim)), LIVE_HOLDERS);
        amiss |= self.any_gone(waiters.iter(), 1);
        amiss |= self.any_gone(waiters.iter().skip(1).rev(), 1);
        // Whoever owed these their grant may be dead, or stopped.
        amiss |= claims
            .iter()
            .any(|claim| (claim.is_due() || claim.state.is(Phase::Relay)) && self.is_unmoved(claim));
        let control = self.lock.control.load();
        amiss |= control.is_unsettled() && control.repairer().is_none();
        amiss |= policy.retired && !control.is_managed();
        if amiss {
            self.force();
        }

        let mut sleepers = Sleepers::default();
        if !amiss {
            self.post_sentry(waiters, &mut sleepers);
        }
        for claim in holders.iter().filter(|claim| claim.state.is(Phase::Granted) && self.is_unmoved(claim)) {
            sleepers.note(claim.seat, Some(claim.state));
        }
        sleepers.wake(self.at);
        self.report_long_waits(waiters, policy.now);
    }

    /// Probes in order until `enough` are found alive.
    fn any_gone<'c>(self, claims: impl Iterator<Item = &'c Claim>, enough: usize) -> bool {
        let (mut alive, mut gone) = (0, false);
        for seat in claims.filter_map(|claim| self.at.seat(claim.seat)) {
            if alive == enough {
                break;
            }
            if self.is_gone(seat) { gone = true } else { alive += 1 }
        }
        gone
    }

    /// Invariant 5: asks the kernel, and marks the seat of a dead client.
    fn is_gone(self, seat: &Seat) -> bool {
        let owner = seat.owner.load();
        if owner.is_empty() || owner.lock() != self.id {
            return false;
        }
        owner.is_gone()
            || (!self.at.is_alive(owner.client()) && seat.owner.replace(owner, owner | Owner::GONE))
    }

    fn is_unmoved(self, claim: &Claim) -> bool {
        self.at.seat(claim.seat).is_some_and(|seat| claim.is_still(seat.state.load()))
    }

    fn report_long_waits(self, waiters: &[Claim], now: Nanos) {
        let long = waiters.iter().filter(|claim| now.saturating_sub(claim.since) >= LONG_WAIT);
        if let Some(ticket) =
            long.map(|claim| claim.ticket).max().filter(|&it| it >= self.lock.reported.load())
        {
            self.lock.reported.store(ticket.wrapping_add(1));
            self.at.call_daemon();
        }
    }

    pub(crate) fn patrol_unless_crowded(self, terms: Terms) {
        if self.lock.seats.load() <= CROWDED || self.is_patrol_due() {
            self.patrol_for(terms);
        }
    }

    /// A new handle looks for a dead holder, and for predecessors that ended without closing. The second keeps the
    /// list short where short-lived processes come and go with no daemon.
    pub(crate) fn greet(self) {
        if !(2..=CROWDED).contains(&self.lock.seats.load()) {
            return;
        }
        let mut seats = SeatList::new();
        self.at.list_seats(self.id, &mut seats);
        for (_, seat) in seats.iter().filter(|(_, seat)| !seat.owner.load().is_gone()).take(3) {
            if self.is_gone(seat) {
                self.count_closed();
            }
        }
        self.patrol();
    }
}

impl Handle {
    /// Whether a rebuild would grant the request that the idle seat describes. Writes nothing.
    pub(crate) fn would_enter(&self) -> bool {
        let (queue, id, mut seats) = (self.queue(), self.place.seat_id, SeatList::new());
        self.at().list_seats(queue.id, &mut seats);
        let mut claims = queue.observe(&seats);
        let mut mine = Claim::read(id, self.seat(), self.seat().state.load().only(Phase::Waiting));
        mine.ticket = self.lock().tickets.load();
        claims.push(mine);
        order::plan(&mut claims, &queue.policy());
        claims.iter().any(|claim| claim.seat == id && claim.is_due())
    }
}
