//! The end of a segment: noticing that its file is gone, and that its last holder is.

use super::deaths::depose_dead_repairer;
use crate::error::Retirement;
use crate::repair::{force, retire};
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
    LockView::in_use(at).all(is_closed) && are_outside(at, || at.all_seats().map(|(_, seat)| seat))
}

/// [`has_drained`], for one lock.
pub(crate) fn has_lock_drained(at: &Attachment, lock: &str) -> bool {
    at.retirement().is_some()
        && at.named(lock).filter_map(|(id, _)| LockView::new(at, id)).all(|view| {
            force(view);
            is_closed(view) && are_outside(at, || at.survey_seats(view.id).into_iter().map(|(_, seat)| seat))
        })
}

/// A repair under way may have begun before the retirement, and could still grant.
fn is_closed(view: LockView) -> bool {
    depose_dead_repairer(view);
    let control = view.lock.control.load();
    control.is_frozen() && !control.is_open() && control.repairer().is_none()
}

fn are_outside<'a, Seats: Iterator<Item = &'a Seat>>(at: &Attachment, seats: impl Fn() -> Seats) -> bool {
    let is_live = |seat: &Seat| {
        let owner = seat.owner.load();
        !owner.is_empty() && !owner.is_gone() && at.is_alive(owner.client())
    };
    // In two passes, since a busy seat may yet grant to one that the scan has passed.
    !seats().any(|seat| seat.busy.load() != 0 && is_live(seat))
        && !seats().any(|seat| seat.state.load().holds() && is_live(seat))
}
