//! The end of a segment: noticing that its file is gone, and that its last holder is.

use super::deaths::depose_dead_repairer;
use crate::error::Retirement;
use crate::repair::retire;
use crate::segment::format::layout::Seat;
use crate::segment::{Attachment, LockView};

/// Retires the segment if its file is gone, since newcomers can no longer find it.
#[cold]
pub(crate) fn notice_deletion(at: &Attachment) {
    if at.retirement().is_none() && at.is_deleted() {
        retire(at, Retirement::Deleted);
    }
}

/// Whether nobody is inside a retired segment, and nobody ever will be again.
pub(crate) fn has_drained(at: &Attachment) -> bool {
    let Some(why) = at.retirement() else { return false };
    retire(at, why);
    // A repair under way may have begun before the retirement, and could still grant.
    let closed = LockView::in_use(at).all(|view| {
        depose_dead_repairer(view);
        let control = view.lock.control.load();
        control.is_frozen() && !control.is_open() && control.repairer().is_none()
    });
    let is_live = |seat: &Seat| {
        let owner = seat.owner.load();
        !owner.is_empty() && !owner.is_gone() && at.is_alive(owner.client())
    };
    // In two passes, since a busy seat may yet grant to one that the scan has passed.
    closed
        && !at.all_seats().any(|(_, seat)| seat.busy.load() != 0 && is_live(seat))
        && !at.all_seats().any(|(_, seat)| seat.state.load().holds() && is_live(seat))
}
