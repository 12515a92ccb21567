//! Freeing the seats of closed handles and of the dead.

use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Owner, Phase};
use crate::segment::{Fate, LockView, SeatList};

/// Notes a seat given up, and says whether a repair is due. One when half are keeps the list short, at a constant cost
/// for each.
pub(crate) fn note_closed_seat(view: LockView) -> bool {
    view.lock.closed.add(1).saturating_add(1).saturating_mul(2) >= view.lock.seats.load()
}

/// Sets the holder-died mark on account of `seat`.
pub(crate) fn set_mark(LockView { at, lock, id }: LockView, seat: &Seat, fate: Fate) {
    lock.unprepared.store(1);
    lock.marked.add(1);
    at.record_death(lock, seat, fate);
    at.wake_sleepers(id);
}

/// Frees the seats that are gone. The old queue may lead to their nodes, but is never used again.
pub(super) fn bury(view: LockView, seats: &mut SeatList) {
    let LockView { at, lock, .. } = view;
    lock.closed.refresh(0);
    let mut before = None;
    seats.retain(|&mut (id, seat)| {
        if !seat.owner.load().is_gone() {
            before = Some(seat);
            return true;
        }
        // Invariant 4. The mark must also be set before the lock can be evicted.
        let state = seat.state.load();
        match state.phase() {
            Phase::Idle => {}
            Phase::Held => set_mark(view, seat, Fate::Holding),
            _ => at.record_death(lock, seat, Fate::Waiting),
        }
        seat.state.refresh(state.only(Phase::Idle));
        for ((total, now), before) in
            lock.tally.words().iter().zip(seat.tally.words()).zip(seat.tally_before.words())
        {
            total.count(now.load().wrapping_sub(before.load()));
            before.refresh(now.load());
        }
        // A death between these two leaves a stray.
        at.unlist(view.id, before, id, seat);
        seat.owner.store(Owner::empty());
        false
    });
    lock.seats.refresh(seats.len() as u64);
}
