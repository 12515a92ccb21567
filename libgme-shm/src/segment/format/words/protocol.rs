//! The words of a lock and of its seats.

use super::ids::{
    CLIENT_BITS, CLIENT_MASK, ClientId, INDEX_BITS, INDEX_MASK, LockId, NodeId, SeatId, index, words,
};
use crate::sys::word::Bits;

words! {
    /// A seat's [`Phase`] (bits 0 to 2), flags, and the serial number of its request (from bit 16). Also its futex.
    State {
        /// The waiter is not spinning, so it cannot be asked to relay.
        const AWAY = 1 << 3;
        /// The waiter sleeps on this word.
        const PARKED = 1 << 4;
        /// The waiter sleeps on its client's bell.
        const BELL = 1 << 5;
        /// The request has no node in the queue; only a rebuild may grant it.
        const UNLINKED = 1 << 6;
        /// A repairer has left its work to this waiter, or it has become the watcher.
        const NUDGED = 1 << 7;
        /// The holder is to run the set-up, alone.
        const PREPARE = 1 << 8;
        /// The owner takes up its grant by compare-and-swap, so it may be passed over.
        const PASSABLE = 1 << 9;
        /// The owner did not answer, so others go ahead of it until it runs again.
        const PASSED_OVER = 1 << 11;
        /// The holder entered beside a running set-up.
        const GUEST = 1 << 12;
        /// A patient request that sleeps until it is first.
        const IN_LINE = 1 << 13;
    }

    /// A lock's mode. While `REPAIRING`, the repairer (from bit 8). Otherwise the one seat that it is open to (8 to 29,
    /// plus one), and the number of the last rebuild (from 30).
    Control {
        /// The queue is out of use, and only rebuilds grant.
        const FROZEN = 1;
        /// Something happened that no rebuild has seen yet.
        const DIRTY = 1 << 1;
        const REPAIRING = 1 << 2;
        /// Frozen, but the seat named enters freely; with none named, the session last served does.
        const OPEN = 1 << 3;
        /// A holder has asked for `OPEN`.
        const TO_OPEN = 1 << 4;
        /// With `TO_OPEN`: for its own seat, and not for its session.
        const SOLE = 1 << 5;
    }

    /// A node (bits 0 to 21, plus one) and the seat that queued it (22 to 43). In a node, its successor.
    Link {
        /// The successor is of this node's session.
        const SAME = 1 << 60;
        /// The successor is exclusive.
        const ALONE = 1 << 61;
        /// This node's request may enter.
        const ENABLED = 1 << 62;
        /// The head has moved past this node.
        const PASSED = 1 << 63;
    }

    /// The two nodes that a seat queues in turn: the next in bits 0 to 21, the spare in 22 to 43.
    Hand {
        /// The request found the queue empty ahead of it.
        const FIRST = 1 << 63;
        /// A rebuild saw the seat inside, and queued its next node for it.
        const RELINKED = 1 << 62;
    }

    /// Whose a seat is: the client (bits 0 to 39) and the lock (40 to 61). Zero when free.
    Owner {
        /// The handle was closed, or its client is dead.
        const GONE = 1 << 63;
    }

    /// What a request asks beyond its session: the client whose hold it joins, its host (bits 0 to 39), and a limit (40 to 61, plus one).
    Terms {
        /// It offers to run the set-up.
        const SETUP = 1 << 63;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Idle,
    Patient,
    Waiting,
    Relay,
    Granted,
    Claim,
    Held,
}

impl State {
    const PHASE: u64 = 7;
    const SERIAL: u32 = 16;

    #[inline]
    pub fn phase(self) -> Phase {
        use Phase::*;
        [Idle, Patient, Waiting, Relay, Granted, Claim, Held, Idle][(self.bits() & Self::PHASE) as usize]
    }

    #[inline]
    pub fn is(self, phase: Phase) -> bool {
        self.bits() & Self::PHASE == phase as u64
    }

    /// Whether the seat must be counted as inside.
    pub fn holds(self) -> bool {
        matches!(self.phase(), Phase::Relay | Phase::Granted | Phase::Claim | Phase::Held)
    }

    pub fn is_same_request(self, other: Self) -> bool {
        self.bits() >> Self::SERIAL == other.bits() >> Self::SERIAL
    }

    /// The same request and flags in another phase.
    #[inline]
    pub fn moved_to(self, phase: Phase) -> Self {
        Self::from_word(self.bits() & !Self::PHASE | phase as u64)
    }

    /// The same request in another phase, without flags.
    #[inline]
    pub fn only(self, phase: Phase) -> Self {
        Self::from_word(self.bits() >> Self::SERIAL << Self::SERIAL | phase as u64)
    }

    /// The seat's next request.
    #[inline]
    pub fn next(self, phase: Phase) -> Self {
        Self::from_word(self.only(phase).bits().wrapping_add(1 << Self::SERIAL))
    }
}

impl Control {
    pub fn repaired_by(client: ClientId) -> Self {
        Self::from_word(client << 8) | Self::FROZEN | Self::REPAIRING
    }

    pub fn after_rebuild(number: u64) -> Self {
        Self::from_word(number << (8 + INDEX_BITS))
    }

    pub fn open_to(self, sole: Option<SeatId>) -> Self {
        self | Self::FROZEN | Self::OPEN | Self::from_word(sole.to_word() << 8)
    }

    /// Has meaning only while the lock is open.
    #[inline]
    pub fn sole_seat(self) -> Option<SeatId> {
        Option::from_word(self.bits() >> 8)
    }

    pub fn opening_asked(self) -> Self {
        self & (Self::TO_OPEN | Self::SOLE)
    }

    pub fn repairer(self) -> Option<ClientId> {
        self.contains(Self::REPAIRING).then_some(self.bits() >> 8 & CLIENT_MASK)
    }

    #[inline]
    pub fn is_frozen(self) -> bool {
        self.contains(Self::FROZEN)
    }

    #[inline]
    pub fn is_open(self) -> bool {
        self.contains(Self::OPEN)
    }

    /// A repair is due or under way.
    #[inline]
    pub fn is_unsettled(self) -> bool {
        self.intersects(Self::DIRTY | Self::REPAIRING)
    }

    /// Frozen by a policy, and not for the moment.
    pub fn is_managed(self) -> bool {
        self.is_frozen() && !self.is_open() && !self.is_unsettled()
    }
}

impl Link {
    #[inline]
    pub fn to(node: NodeId, seat: SeatId) -> Self {
        Self::from_word((u64::from(node.0) + 1) | u64::from(seat.0) << INDEX_BITS)
    }

    #[inline]
    pub fn node(self) -> Option<NodeId> {
        index(self.bits(), 0).checked_sub(1).map(NodeId)
    }

    #[inline]
    pub fn seat(self) -> SeatId {
        SeatId(index(self.bits(), INDEX_BITS))
    }
}

impl Hand {
    #[inline]
    fn of(next: NodeId, spare: NodeId) -> Self {
        Self::from_word(u64::from(next.0) | u64::from(spare.0) << INDEX_BITS)
    }

    pub fn own(seat: SeatId) -> Self {
        Self::of(seat.node(0), seat.node(1))
    }

    #[inline]
    pub fn node(self) -> NodeId {
        NodeId(index(self.bits(), 0))
    }

    /// After leaving: the spare comes next, and the node that left the queue becomes the spare.
    #[inline]
    pub fn keeping(self, removed: NodeId) -> Self {
        Self::of(NodeId(index(self.bits(), INDEX_BITS)), removed)
    }
}

impl Owner {
    pub fn new(client: ClientId, lock: LockId) -> Self {
        Self::from_word(client | u64::from(lock.0) << CLIENT_BITS)
    }

    pub fn client(self) -> ClientId {
        self.bits() & CLIENT_MASK
    }

    pub fn lock(self) -> LockId {
        LockId(index(self.bits(), CLIENT_BITS))
    }

    pub fn is_gone(self) -> bool {
        self.contains(Self::GONE)
    }
}

impl Terms {
    pub fn host(self) -> Option<ClientId> {
        Some(self.bits() & CLIENT_MASK).filter(|&client| client != 0)
    }

    pub const fn with_host(self, client: ClientId) -> Self {
        Self::from_bits_retain(self.bits() & !CLIENT_MASK | client & CLIENT_MASK)
    }

    pub fn limit(self) -> Option<u32> {
        index(self.bits(), CLIENT_BITS).checked_sub(1)
    }

    /// A limit beyond the field is beyond the number of seats as well.
    pub const fn with_limit(self, limit: u32) -> Self {
        let field = if (limit as u64) < INDEX_MASK { limit as u64 + 1 } else { INDEX_MASK };
        Self::from_bits_retain(self.bits() & !(INDEX_MASK << CLIENT_BITS) | field << CLIENT_BITS)
    }
}
