//! Recording that a seat's owner, or a lock's repairer, is no more.

use crate::repair;
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Control, Owner};
use crate::segment::{LockView, Place};

/// Invariant 1: asks the kernel, and marks the seat of a dead client.
pub(super) fn is_gone(view: LockView, seat: &Seat) -> bool {
    let owner = seat.owner.load();
    if owner.is_empty() || owner.lock() != view.id {
        return false;
    }
    owner.is_gone() || (!view.at.is_alive(owner.client()) && seat.owner.replace(owner, owner | Owner::GONE))
}

/// Closes an idle handle's seat.
pub(crate) fn give_up_seat(place: &Place) {
    place.seat().owner.store(Owner::new(place.at().id, place.lock_id) | Owner::GONE);
    count_gone(LockView::of(place));
}

/// Repairs if enough idle seats have gone.
pub(super) fn count_gone(view: LockView) {
    if repair::note_closed_seat(view) {
        repair::force(view);
    }
}

/// Frees the lock of a repairer that died, and says whether there was one. The caller then settles.
pub(super) fn depose_dead_repairer(LockView { at, lock, .. }: LockView) -> bool {
    let Some(dead) = lock.control.load().repairer().filter(|&client| !at.is_alive(client)) else {
        return false;
    };
    let depose =
        |control: Control| (control.repairer() == Some(dead)).then_some(Control::FROZEN | Control::DIRTY);
    lock.control.update(depose);
    true
}
