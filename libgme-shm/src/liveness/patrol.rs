//! Noticing deaths on one lock. The daemon does it at once; without one, the waiters take turns.
//!
//! A probe walks the kernel's list of all clients, so a patrol probes only those who could be holding up another.

use super::deaths::{count_gone, depose_dead_repairer, is_gone};
use super::drain::notice_deletion;
use super::silence::pass_over_the_silent;
use crate::queue::Sleepers;
use crate::repair;
use crate::repair::order::{self, Claim};
use crate::segment::format::words::{Phase, Terms};
use crate::segment::{LockView, SeatList};
use crate::sys::{MILLISECOND, Nanos, SECOND};

/// Waiters patrol no more often than this.
pub(crate) const PATROL_PERIOD: Nanos = 40 * MILLISECOND;
/// A wait this long has the daemon look for a deadlock.
const LONG_WAIT: Nanos = SECOND;
/// With more seats than this, a patrol is too dear to make at every open and timeout.
const CROWDED: u64 = 128;
/// One live holder is reason enough to wait. Probing a few more tells them of a death beside them sooner.
const LIVE_HOLDERS: usize = 16;

pub(crate) fn is_patrol_due(view: LockView) -> bool {
    view.at.now().wrapping_sub(view.lock.patrolled.load()) >= PATROL_PERIOD
}

/// Repairs if anything is amiss.
pub(crate) fn patrol(view: LockView) {
    patrol_for(view, Terms::empty());
}

/// [`patrol`], however many of the holders are alive.
pub(crate) fn patrol_all_holders(view: LockView) {
    patrol_for(view, Terms::SETUP);
}

pub(crate) fn patrol_unless_crowded(view: LockView) {
    if view.lock.seats.load() <= CROWDED || is_patrol_due(view) {
        patrol(view);
    }
}

/// A new handle looks for a dead holder, and for predecessors that ended without closing. The second keeps the list
/// short where short-lived processes come and go with no daemon.
pub(crate) fn patrol_on_opening(view: LockView) {
    if !(2..=CROWDED).contains(&view.lock.seats.load()) {
        return;
    }
    for (_, seat) in view.seats().iter().filter(|(_, seat)| !seat.owner.load().is_gone()).take(3) {
        if is_gone(view, seat) {
            count_gone(view);
        }
    }
    patrol(view);
}

/// A patrol on behalf of a request on these terms, which may not be among the waiters yet.
pub(crate) fn patrol_for(view: LockView, terms: Terms) {
    let (LockView { at, lock, .. }, policy) = (view, repair::policy(view));
    lock.patrolled.store(policy.now);
    notice_deletion(at);
    let mut amiss = depose_dead_repairer(view);
    let mut seats = SeatList::new();
    amiss |= !at.list_seats(view.id, &mut seats);
    for (_, seat) in seats.iter().filter(|(_, seat)| seat.busy.load() != 0) {
        amiss |= is_gone(view, seat);
    }
    let mut claims = repair::observe(&seats);
    order::plan(&mut claims, &policy);
    let (holders, waiters) = claims.split_at(claims.partition_point(|claim| !claim.waits()));
    lock.crowd.refresh(waiters.len() as u64);

    // To a limit or a set-up, every holder counts.
    let counted = !terms.is_empty() || waiters.iter().any(|claim| !claim.terms.is_empty());
    amiss |= any_gone(view, holders.iter(), if counted { usize::MAX } else { LIVE_HOLDERS });
    amiss |= any_gone(view, holders.iter().filter(|claim| claim.state.is(Phase::Claim)), LIVE_HOLDERS);
    amiss |= any_gone(view, waiters.iter(), 1);
    amiss |= any_gone(view, waiters.iter().skip(1).rev(), 1);
    // Whoever owed these their grant may be dead, or stopped.
    amiss |= claims
        .iter()
        .any(|claim| (claim.is_due() || claim.state.is(Phase::Relay)) && is_unmoved(view, claim));
    let control = lock.control.load();
    amiss |= control.is_unsettled() && control.repairer().is_none();
    amiss |= policy.retired && !control.is_managed();

    let mut sleepers = Sleepers::default();
    amiss |= pass_over_the_silent(view, &claims, policy.now, &mut sleepers);
    if amiss {
        repair::force(view)
    } else {
        repair::appoint_watcher(view, waiters, &mut sleepers)
    }
    for claim in holders.iter().filter(|claim| claim.state.is(Phase::Granted) && is_unmoved(view, claim)) {
        sleepers.note(claim.seat, Some(claim.state));
    }
    sleepers.wake(at);
    report_long_waits(view, waiters, policy.now);
}

/// Probes in order until `enough` are found alive.
fn any_gone<'c>(view: LockView, claims: impl Iterator<Item = &'c Claim>, enough: usize) -> bool {
    let (mut alive, mut gone) = (0, false);
    for seat in claims.filter_map(|claim| view.at.seat(claim.seat)) {
        if alive == enough {
            break;
        }
        if is_gone(view, seat) { gone = true } else { alive += 1 }
    }
    gone
}

fn is_unmoved(view: LockView, claim: &Claim) -> bool {
    view.at.seat(claim.seat).is_some_and(|seat| claim.is_still(seat.state.load()))
}

fn report_long_waits(LockView { at, lock, .. }: LockView, waiters: &[Claim], now: Nanos) {
    let long = waiters.iter().filter(|claim| now.saturating_sub(claim.since) >= LONG_WAIT);
    if let Some(ticket) = long.map(|claim| claim.ticket).max().filter(|&it| it >= lock.reported.load()) {
        lock.reported.store(ticket.wrapping_add(1));
        at.call_daemon();
    }
}
