//! Taking a segment out of service, so that another can have its name. Holders finish; nobody else enters.

use crate::error::Retirement;
use crate::queue::Queue;
use crate::segment::Attachment;
use crate::segment::format::layout::Seat;

/// From now on every rebuild expels the waiters and keeps its lock frozen. The first reason given stands.
pub(crate) fn declare(at: &Attachment, why: Retirement) {
    at.header().retired.replace(0, why as u64);
    at.call_daemon();
}

/// Closes every lock. It is safe to do again, as after a retirer that died half-way.
#[cold]
pub(crate) fn retire(at: &Attachment, why: Retirement) {
    declare(at, why);
    Queue::in_use(at).for_each(Queue::force);
}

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
    let closed = Queue::in_use(at).all(|queue| {
        queue.depose_dead_repairer();
        let control = queue.lock.control.load();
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
