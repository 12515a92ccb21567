//! Letting a waiter in, and the run of its session behind it: lines 26 to 34, and every `go := true`.
//!
//! Here `None` means that the rest is left to a repair: an index was out of range, or the run seemed endless.

use super::{Aftermath, Member, Sleepers};
use crate::segment::Attachment;
use crate::segment::format::layout::{Node, Seat};
use crate::segment::format::words::{Link, Phase, State};
use crate::sys::hooks::{self, Knob};

/// Lines 26 to 34: marks `node` as entered, and admits a successor of its session that linked first.
#[inline]
pub(super) fn enable(at: &Attachment, node: &Node, sleepers: &mut Sleepers) -> Option<()> {
    let link = node.link.set(Link::ENABLED);
    if link.contains(Link::SAME) { admit(at, link, sleepers) } else { Some(()) }
}

/// `go := true` for the waiter at `next`. One that spins then does lines 26 to 34, as in the paper. For any other the
/// caller does them: waiting for each to be scheduled in turn would start a convoy that a busy session never leaves.
pub(super) fn admit(at: &Attachment, mut next: Link, sleepers: &mut Sleepers) -> Option<()> {
    for _ in 0..hooks::knob(Knob::Walk, at.shape.seat_slots().into()) {
        let (id, seat) = (next.seat(), at.seat(next.seat())?);
        if next.contains(Link::ALONE) {
            next = Link::empty();
        } else if ask_to_relay(seat) {
            return Some(());
        } else {
            next = at.node(next.node()?)?.link.set(Link::ENABLED);
        }
        let grant = |state: State| is_linked_waiter(state).then(|| state.moved_to(Phase::Granted));
        sleepers.note(id, seat.state.update(grant));
        if !next.contains(Link::SAME) {
            return Some(());
        }
    }
    None
}

fn ask_to_relay(seat: &Seat) -> bool {
    let spins = |state: State| is_linked_waiter(state) && !state.contains(State::AWAY);
    seat.state.update(|state| spins(state).then(|| state.moved_to(Phase::Relay))).is_some()
}

/// A stale link may lead to a seat that has since made a request outside the queue; that one is not ours to grant.
fn is_linked_waiter(state: State) -> bool {
    state.is(Phase::Waiting) && !state.contains(State::UNLINKED)
}

impl Member {
    /// Passes the grant on, unless a repair has begun or has turned `Relay` into `Granted`: then that does it.
    pub fn relay(&self, after: &mut Aftermath) {
        let (at, seat) = (self.place.at(), self.place.seat());
        self.while_busy(|thawed| {
            if thawed && seat.state.load().is(Phase::Relay) {
                let node = at.node(seat.hand.load().node());
                after.needs_repair |= node.and_then(|node| enable(at, node, &mut after.sleepers)).is_none();
            }
            seat.state.store(seat.state.load().only(Phase::Granted));
        });
    }
}
