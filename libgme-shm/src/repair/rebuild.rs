//! One round of a repair: from the seats to a new queue, and to the grants that are due. It costs in proportion to this
//! lock's seats.

use super::burial::bury;
use super::observe::{observe, policy};
use super::opening::opening;
use super::order::{self, Claim, Claims, Policy, Verdict};
use super::watcher::replace_watcher;
use crate::error::Retirement;
use crate::queue::{Position, Sleepers, relink};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Control, Phase, SeatId, State};
use crate::segment::{Attachment, LockView, SeatList};
use crate::sys::hooks;
use crate::sys::machine::Spin;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// A live seat is in the middle of a step, and will repair when it has finished.
    Blocked,
    /// A policy is in force that the queue cannot keep, so the lock stays frozen.
    Managed,
    /// To this one seat, or else to the session last served.
    Open(Option<SeatId>),
    Queued,
}

/// From now on every rebuild expels the waiters and keeps its lock frozen. The first reason given stands.
pub(super) fn refuse_all(at: &Attachment, why: Retirement) {
    at.header().retired.replace(0, why as u64);
    at.call_daemon();
}

/// `wanted` says whether a holder has asked for the lock to be left open.
pub(super) fn rebuild(view: LockView, wanted: Control, sleepers: &mut Sleepers) -> Outcome {
    let horizon = view.lock.tickets.load();
    let mut seats = SeatList::new();
    if !view.at.list_seats(view.id, &mut seats) {
        // A holder may be among the seats that cannot be reached.
        refuse_all(view.at, Retirement::Damaged);
        return Outcome::Blocked;
    }
    if !are_quiet(&seats) {
        return Outcome::Blocked;
    }
    bury(view, &mut seats);

    let mut claims = observe(&seats);
    // A request published since the round began might pass an earlier one that the scan missed. It has dirtied the
    // lock, or is about to, so the next round takes both.
    claims
        .retain(|claim| !(claim.waits() && claim.state.contains(State::UNLINKED) && claim.ticket >= horizon));
    if !order::holders_agree(&claims) {
        // A claim on an open session that has closed. Its owner is about to take it back.
        return Outcome::Blocked;
    }
    let policy = policy(view);
    order::plan(&mut claims, &policy);
    if expel(view.at, &mut claims, &policy, sleepers) {
        order::plan(&mut claims, &policy);
    }

    let outcome = if order::needs_managing(&claims, &policy) {
        Outcome::Managed
    } else if let Some(sole) = opening(view, wanted, &seats, &claims, policy.served) {
        Outcome::Open(sole)
    } else {
        relink(view, &seats, claims.iter().map(position));
        Outcome::Queued
    };
    if let Some(preparer) = claims.iter().find(|claim| claim.verdict == Verdict::Prepares) {
        note_overtaken(view.at, &claims, preparer, horizon);
    }
    let guest = if claims.iter().any(Claim::is_preparing) { State::GUEST } else { State::empty() };
    claims.iter().for_each(|claim| tell(view.at, claim, outcome, guest, sleepers));
    replace_watcher(view, &claims, sleepers);
    outcome
}

/// Whether every live seat is seen, within a moment, not to be busy.
pub(super) fn are_quiet(seats: &SeatList) -> bool {
    let is_quiet = |seat: &Seat| seat.busy.load() == 0 || seat.owner.load().is_gone();
    seats.iter().all(|(_, seat)| hooks::spin_until(Spin::Quiet, || is_quiet(seat)))
}

fn position(claim: &Claim) -> Position {
    let enabled = !matches!(claim.verdict, Verdict::Waits(_));
    Position { seat: claim.seat, key: claim.key, enabled, was_inside: !claim.waits() }
}

/// Turns away the waiters that cannot enter and are out of time, so that one rebuild serves many timeouts.
fn expel(at: &Attachment, claims: &mut Claims, policy: &Policy, sleepers: &mut Sleepers) -> bool {
    let count = claims.len();
    claims.retain(|claim| {
        let overdue =
            matches!(claim.verdict, Verdict::Waits(_)) && (1..=policy.now).contains(&claim.deadline);
        let expelled = overdue || policy.retired && claim.waits();
        if expelled {
            change(at, claim, sleepers, |state| state.only(Phase::Idle));
        }
        !expelled
    });
    claims.len() < count
}

/// Members that keep retrying a set-up that fails must not keep one that offers none waiting for ever. So the first to
/// go before it closes the list of those who may. A value outside the range of its ticket and now is another request's.
fn note_overtaken(at: &Attachment, claims: &[Claim], preparer: &Claim, horizon: u64) {
    let is_overtaken =
        |claim: &&Claim| claim.waits() && claim.key == preparer.key && claim.ticket < preparer.ticket;
    for claim in claims.iter().filter(is_overtaken) {
        if claim.overtaken_below <= claim.ticket || claim.overtaken_below > horizon {
            at.seat(claim.seat).inspect(|seat| seat.overtaken_below.store(horizon));
        }
    }
}

/// `guest` flags one who enters beside a set-up. The lock has not served its session until that has ended well.
fn tell(at: &Attachment, claim: &Claim, outcome: Outcome, guest: State, sleepers: &mut Sleepers) {
    let mut grant =
        |flags: State| change(at, claim, sleepers, |state| state.moved_to(Phase::Granted) | flags);
    match claim.verdict {
        Verdict::Enters => grant(guest),
        Verdict::Prepares => grant(State::PREPARE),
        // This rebuild has done the relaying.
        Verdict::Holds if claim.state.is(Phase::Relay) => grant(State::empty()),
        Verdict::Waits(_) if outcome == Outcome::Queued && claim.state.contains(State::UNLINKED) => {
            change(at, claim, sleepers, |state| state - State::UNLINKED);
        }
        Verdict::Holds | Verdict::Waits(_) => {}
    }
}

/// Invariant 2: changes a state unless its request has moved on since it was observed.
fn change(at: &Attachment, claim: &Claim, sleepers: &mut Sleepers, to: impl Fn(State) -> State) {
    let Some(seat) = at.seat(claim.seat) else { return };
    let before = seat.state.update(|state| claim.is_still(state).then(|| to(state)));
    sleepers.note(claim.seat, before.filter(|&state| !to(state).is(Phase::Waiting)));
}
