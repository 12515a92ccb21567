//! Leaving: the paper's exit section, with its reuse of nodes repaired.

use crate::error::Error;
use crate::handle::{Handle, Stage};
use crate::queue::admit::Sleepers;
use crate::segment::format::words::{Hand, Link, NodeId, Phase};
use crate::sys::unlikely;

impl Handle {
    #[inline(always)]
    pub fn release(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        self.leave();
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn leave(&mut self) {
        self.stage = Stage::Idle;
        let (control, state) = (&self.lock().control, &self.seat().state);
        if unlikely(!control.load().is_frozen()) {
            return self.leave_queue();
        }
        // Invariant 7: with no fence, a closer may see this seat inside while the look below sees the session open.
        state.store(state.load().only(Phase::Idle));
        if !control.load().is_open() {
            self.queue().force();
        }
    }

    #[inline(never)]
    fn leave_queue(&self) {
        let (seat, mut sleepers) = (self.seat(), Sleepers::default());
        seat.busy.publish(1);
        let thawed = !self.lock().control.load().is_frozen();
        // Only now: a whole repair could pass between an earlier write and the look, and drop this seat's node.
        seat.state.store(seat.state.load().only(Phase::Idle));
        let done = thawed && self.remove_a_node(&mut sleepers).is_some();
        self.stop_being_busy(!done, &sleepers);
    }

    /// Shortens the queue by one node, not necessarily this seat's. `None` leaves the work to a repair.
    #[inline]
    fn remove_a_node(&self, sleepers: &mut Sleepers) -> Option<()> {
        let (lock, seat) = (self.lock(), self.seat());
        let hand = seat.hand.load();
        let me = Link::to(hand.node(), self.place.seat_id);
        let (removed, successor) = if self.key.is_exclusive() {
            (hand.node(), self.pass(hand.node(), || me)?)
        } else if hand.contains(Hand::FIRST) && lock.tail.replace(me, Link::empty()) {
            // Alone from start to end.
            return Some(());
        } else {
            self.through_gate(|| {
                let head = lock.head.load().node()?;
                Some((head, self.pass(head, || lock.tail.load())?))
            })??
        };
        // Invariant 4. The paper reuses the seat's own node, which may still be in the queue.
        seat.hand.store(hand.keeping(removed));
        if successor.node().is_some() && !successor.contains(Link::SAME) {
            self.queue().admit(successor, sleepers)?;
        }
        Some(())
    }

    /// Moves the head past `head`, and returns its link. A successor that is yet to link will find it passed.
    #[inline]
    fn pass(&self, head: NodeId, tail: impl FnOnce() -> Link) -> Option<Link> {
        let (lock, node) = (self.lock(), self.at().node(head)?);
        let mut link = node.link.load();
        if link.node().is_none() {
            let tail = tail();
            if tail.node() == Some(head) && lock.tail.replace(tail, Link::empty()) {
                return Some(Link::empty());
            }
            link = node.link.add(Link::PASSED);
        }
        // An exclusive holder knows that its own node is the head.
        if link.node().is_some() && !link.contains(Link::ALONE) {
            lock.head.store(link);
        }
        Some(link)
    }
}
