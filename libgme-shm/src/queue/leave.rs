//! The exit section: lines 36 to 50, with the reuse of nodes repaired.

use super::admit::admit;
use super::{Aftermath, Member, Sleepers};
use crate::segment::format::words::{Hand, Link, NodeId, Phase};

impl Member {
    /// Makes the seat idle, and shortens the queue by one node.
    #[inline(always)]
    pub fn leave(&self, after: &mut Aftermath) {
        let state = &self.place.seat().state;
        self.while_busy(|thawed| {
            // Only now: a whole repair could pass between an earlier write and the look, and drop this seat's node.
            state.store(state.load().only(Phase::Idle));
            after.needs_repair |= !thawed || self.remove_a_node(&mut after.sleepers).is_none();
        });
    }

    /// It is the node at the head, whoever's that is. So the queue counts the holders down, and the last of them
    /// finds another session there. `None` leaves the work to a repair.
    #[inline]
    fn remove_a_node(&self, sleepers: &mut Sleepers) -> Option<()> {
        let (lock, seat) = (self.place.lock(), self.place.seat());
        let hand = seat.hand.load();
        let me = Link::to(hand.node(), self.place.seat_id);
        let (removed, successor) = if self.is_exclusive() {
            // Nobody can be leaving beside it, so it needs no gate.
            (hand.node(), self.pass(hand.node(), || me)?)
        } else if hand.contains(Hand::FIRST) && lock.tail.replace(me, Link::empty()) {
            // Nor does one that was alone from start to end.
            return Some(());
        } else {
            self.through_gate(|| {
                // Line 37.
                let head = lock.head.load().node()?;
                Some((head, self.pass(head, || lock.tail.load())?))
            })??
        };
        // Line 50, by invariant 3. The paper reuses the member's own node, which may still be in the queue.
        seat.hand.store(hand.keeping(removed));
        // A successor of the same session has its grant from lines 26 to 34.
        if successor.node().is_some() && !successor.contains(Link::SAME) {
            admit(self.place.at(), successor, sleepers)?;
        }
        Some(())
    }

    /// Lines 38 to 48: moves the head past `head`, and returns its link.
    #[inline]
    fn pass(&self, head: NodeId, tail: impl FnOnce() -> Link) -> Option<Link> {
        let (lock, node) = (self.place.lock(), self.place.at().node(head)?);
        let mut link = node.link.load();
        if link.node().is_none() {
            // Line 38: it may be the only node.
            let tail = tail();
            if tail.node() == Some(head) && lock.tail.replace(tail, Link::empty()) {
                return Some(Link::empty());
            }
            // `active := NO`. A successor that is yet to link will find that, and make itself the head.
            link = node.link.add(Link::PASSED);
        }
        if link.node().is_some() && !link.contains(Link::ALONE) {
            lock.head.store(link);
        }
        Some(link)
    }
}
