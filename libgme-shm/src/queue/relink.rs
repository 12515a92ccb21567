//! Making a new queue from a list of requests. It reads nothing of the old one.

use crate::segment::format::layout::Key;
use crate::segment::format::words::{Hand, Link, SeatId};
use crate::segment::{LockView, SeatList};

/// One request's place in the new queue.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub seat: SeatId,
    pub key: Key,
    /// It is inside, or is being let in.
    pub enabled: bool,
    /// It was inside already. Its owner may have left unseen, and must learn that its node is queued.
    pub was_inside: bool,
}

impl Position {
    fn link(self) -> Link {
        Link::to(self.seat.node(0), self.seat)
    }
}

/// Gives every seat its own nodes back, and queues one for each position. Only for a repairer: see invariant 1.
pub(crate) fn relink(view: LockView, seats: &SeatList, order: impl Iterator<Item = Position> + Clone) {
    let LockView { at, lock, .. } = view;
    seats.iter().for_each(|&(id, seat)| seat.hand.refresh(Hand::own(id)));
    for position in order.clone().filter(|position| position.was_inside) {
        at.seat(position.seat).inspect(|seat| seat.hand.store(Hand::own(position.seat) | Hand::RELINKED));
    }
    let mut order = order.peekable();
    let (head, mut tail) = (order.peek().map_or(Link::empty(), |first| first.link()), Link::empty());
    while let Some(position) = order.next() {
        let mut link = Link::empty();
        if let Some(next) = order.peek() {
            link = next.link();
            link.set(Link::SAME, next.key == position.key);
            link.set(Link::ALONE, next.key.is_exclusive());
        }
        link.set(Link::ENABLED, position.enabled);
        if let Some(node) = at.node(position.seat.node(0)) {
            node.key.store(position.key);
            node.link.store(link);
        }
        tail = position.link();
    }
    lock.head.store(head);
    lock.tail.store(tail);
    lock.gate.store(Link::empty());
}
