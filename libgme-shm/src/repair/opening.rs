//! A repair's part in open sessions: leaving the lock open, and closing it.

use super::order::Claim;
use crate::segment::format::layout::{Key, Seat};
use crate::segment::format::words::{Control, Phase, SeatId};
use crate::segment::{LockView, SeatList};
use crate::sys::hooks;
use crate::sys::machine::Spin;

/// Whether a rebuild that found these requests can open the lock as `wanted`; and if it opens to one seat, to which.
pub(super) fn opening(
    view: LockView,
    wanted: Control,
    seats: &SeatList,
    claims: &[Claim],
    served: Key,
) -> Option<Option<SeatId>> {
    let first = claims.first().filter(|_| !wanted.is_empty() && view.lock.never_open.load() == 0)?;
    if wanted.contains(Control::SOLE) {
        return (claims.len() == 1).then_some(Some(first.seat));
    }
    // A patient request of another session would close it at its next look.
    let is_outsider = |seat: &Seat| seat.state.load().is(Phase::Patient) && seat.key.load() != served;
    let united =
        claims.iter().all(|claim| claim.key == served) && !seats.iter().any(|(_, seat)| is_outsider(seat));
    united.then_some(None)
}

/// Members leave an open session without a fence. Having closed it, gives them a moment in which to be seen leaving.
pub(super) fn let_members_leave(view: LockView) {
    let seats = view.seats();
    let mut inside = seats.iter().peekable();
    hooks::spin_until(Spin::Quiet, || {
        while inside.next_if(|(_, seat)| !seat.state.load().holds()).is_some() {}
        inside.peek().is_none()
    });
}
