//! The last in line is the lock's *watcher*: it patrols often, since it will be there for as long as anyone is.

use super::order::{Claim, Verdict};
use crate::queue::Sleepers;
use crate::segment::LockView;
use crate::segment::format::words::State;

fn last_in_line(claims: &[Claim]) -> Option<&Claim> {
    claims.iter().filter(|claim| matches!(claim.verdict, Verdict::Waits(_))).max_by_key(|claim| claim.ticket)
}

/// Lets all but the last in line take long naps.
pub(crate) fn appoint_watcher(view: LockView, claims: &[Claim], sleepers: &mut Sleepers) {
    replace_watcher(view, claims, sleepers);
    last_in_line(claims).inspect(|last| view.lock.watcher.refresh(last.ticket));
}

/// If the watcher has left the line, rouses the waiter that is last now.
pub(super) fn replace_watcher(view: LockView, claims: &[Claim], sleepers: &mut Sleepers) {
    let Some(last) = last_in_line(claims).filter(|last| last.ticket < view.lock.watcher.load()) else {
        return;
    };
    let Some(seat) = view.at.seat(last.seat) else { return };
    // A death between these two leaves the watch to the long naps.
    view.lock.watcher.store(last.ticket);
    sleepers
        .note(last.seat, seat.state.update(|state| last.is_still(state).then_some(state | State::NUDGED)));
}
