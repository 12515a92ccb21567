//! Reading what the order is made from. Nothing here writes.

use super::order::{self, Claim, Claims, Policy};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Phase, SeatId, State};
use crate::segment::{LockView, Place, SeatList};

/// The requests that are waiting or inside. A seat that moves on while it is read was idle for a moment, and is taken
/// as seen then.
pub(crate) fn observe(seats: &SeatList) -> Claims {
    let observe = |&(id, seat): &(SeatId, &Seat)| {
        let is_active = |state: State| state.is(Phase::Waiting) || state.holds();
        let first = Some(seat.state.load()).filter(|&state| is_active(state))?;
        let mut claim = Claim::read(id, seat, first);
        claim.state = seat.state.load();
        (claim.state.is_same_request(first) && is_active(claim.state)).then_some(claim)
    };
    seats.iter().filter_map(observe).collect()
}

pub(crate) fn policy(LockView { at, lock, .. }: LockView) -> Policy {
    Policy {
        now: at.now(),
        batch: lock.batch.load(),
        served: lock.served.load(),
        unprepared: lock.unprepared.load() != 0,
        retired: at.retirement().is_some(),
    }
}

/// Whether a rebuild would grant the request that this idle seat describes.
pub(crate) fn would_enter(place: &Place) -> bool {
    let (view, id, seat) = (LockView::of(place), place.seat_id, place.seat());
    let mut claims = observe(&view.seats());
    let mut mine = Claim::read(id, seat, seat.state.load().only(Phase::Waiting));
    mine.ticket = view.lock.tickets.load();
    claims.push(mine);
    order::plan(&mut claims, &policy(view));
    claims.iter().any(|claim| claim.seat == id && claim.is_due())
}
