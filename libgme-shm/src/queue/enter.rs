//! The entry section: lines 1 to 25.

use super::admit::enable;
use super::{Aftermath, Member};
use crate::segment::format::layout::Node;
use crate::segment::format::words::{Hand, Link, Phase};
use crate::sys::hooks;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// The seat's state is `Granted`.
    Inside,
    /// It is `Waiting`, as at lines 14 and 20.
    Queued,
    /// A request that will not wait would have had to, and has not queued.
    Taken,
    /// The queue is out of use.
    Frozen,
}

impl Member {
    /// The tail, if a request queued behind it would enter at once. A hint: the node may be in other use by now.
    #[inline]
    pub fn tail_to_follow(&self) -> Option<Link> {
        let is_joinable = |node: &Node| self.shares_with(node) && node.link.load().contains(Link::ENABLED);
        let tail = self.place.lock().tail.load();
        tail.node().is_none_or(|node| self.place.at().node(node).is_some_and(is_joinable)).then_some(tail)
    }

    /// Joins the queue; with a tail to `follow`, only behind that one.
    #[inline(always)]
    pub fn enter(&self, follow: Option<Link>, after: &mut Aftermath) -> Arrival {
        let arrival = self.while_busy(|thawed| if thawed { self.link(follow, after) } else { None });
        after.needs_repair |= arrival.is_none();
        arrival.unwrap_or(Arrival::Frozen)
    }

    /// `None` means that the request has no place: an index was out of range, or the seat's node is still queued.
    #[inline(always)]
    fn link(&self, follow: Option<Link>, after: &mut Aftermath) -> Option<Arrival> {
        let (at, lock, seat) = (self.place.at(), self.place.lock(), self.place.seat());
        // Lines 1 to 6: make the next node ready.
        let hand = Some(seat.hand.load() - Hand::FIRST).filter(|hand| !hand.contains(Hand::RELINKED))?;
        let (node, me) = (at.node(hand.node())?, Link::to(hand.node(), self.place.seat_id));
        node.key.store(self.key);
        node.link.store(Link::empty());

        // Line 7.
        let before = match follow {
            None => lock.tail.swap(me),
            Some(tail) if lock.tail.replace(tail, me) => tail,
            Some(_) => return Some(Arrival::Taken),
        };
        let state = seat.state.load().next(Phase::Waiting);
        // Line 8.
        let mut is_head = true;
        if let Some(predecessor) = before.node() {
            let predecessor = at.node(predecessor)?;
            // Not in the paper: the seat records the request's place, from which a repair can build the queue again.
            seat.ticket.store(lock.tickets.add(1));
            hooks::doorway_done();
            seat.deadline.store(0);
            seat.state.store(state);
            seat.hand.refresh(hand);

            // Line 12; then lines 11, 13, 15 and 19 in one atomic step, by invariant 2.
            let same = self.shares_with(predecessor);
            let mut link = me;
            link.set(Link::SAME, same);
            link.set(Link::ALONE, self.is_exclusive());
            let found = predecessor.link.add(link);
            is_head = found.contains(Link::PASSED);
            if !(is_head || same && found.contains(Link::ENABLED)) {
                // Lines 14 and 20.
                return Some(Arrival::Queued);
            }
        }
        if is_head {
            seat.hand.store(hand | Hand::FIRST);
        }
        // An exclusive holder knows that its own node is the head, and has nobody to help.
        if !self.is_exclusive() {
            if is_head {
                // Lines 9, 16 and 22.
                lock.head.refresh(me);
            }
            // The request has its place whatever comes of this, and must not queue again.
            after.needs_repair |= enable(at, node, &mut after.sleepers).is_none();
        }
        seat.state.store(state.only(Phase::Granted));
        Some(Arrival::Inside)
    }

    #[inline]
    fn shares_with(&self, node: &Node) -> bool {
        !self.is_exclusive() && node.key.load() == self.key
    }
}
