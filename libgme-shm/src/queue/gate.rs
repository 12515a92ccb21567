//! The gate, which is the exit lock of lines 36 and 49: the members of a session move the head one at a time.
//!
//! It is a queue lock in the manner of Mellor-Crummey and Scott, so each waiter spins on its own seat. The exit never
//! waits: a leaver whose successor has not linked yet marks its place as passed, and uses its other place next time.

use super::Member;
use crate::segment::format::words::{Link, NodeId};
use crate::sys::hooks;
use crate::sys::machine::Spin;

impl Member {
    /// Runs `work` inside the gate. Gives up if the gate is slow, since its holder may be stopped or dead; the
    /// caller must then force a repair, which empties the gate.
    pub(super) fn through_gate<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let (gate, seat) = (&self.place.lock().gate, self.place.seat());
        let side = seat.gate_side.load() % 2;
        let (place, me) =
            (&seat.gate_links[side as usize], Link::to(NodeId(side as u32), self.place.seat_id));
        seat.gate_side.store(1 - side);
        seat.gate_turn.refresh(0);
        place.refresh(Link::empty());

        let before = gate.swap(me);
        if let Some(NodeId(side)) = before.node() {
            let passed =
                self.place.at().seat(before.seat())?.gate_links.get(side as usize)?.swap(me) == Link::PASSED;
            if !passed && !hooks::spin_until(Spin::Gate, || seat.gate_turn.load() != 0) {
                return None;
            }
        }

        let result = work();

        if !gate.replace(me, Link::empty()) {
            let next = place.swap(Link::PASSED);
            if next.node().is_some() {
                self.place.at().seat(next.seat())?.gate_turn.store(1);
            }
        }
        Some(result)
    }
}
