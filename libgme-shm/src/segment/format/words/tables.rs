//! The words of the directory and of the archive of marks.

use super::ids::{CLIENT_MASK, ClientId, INDEX_BITS, INDEX_MASK, SeatId, index, words};
use crate::sys::word::Bits;

words! {
    /// A slot of the directory. Bits 42 to 61 count its changes. Below them is the client while `CLAIMED`;
    /// otherwise the lock's first seat (0 to 21, plus one) and a fingerprint of its name (22 to 41).
    Entry {
        /// A client is writing a name into the record.
        const CLAIMED = 1 << 62;
        /// The record has a name, perhaps the same as another.
        const CANDIDATE = 2 << 62;
        /// The record is the one lock of its name.
        const LIVE = 3 << 62;
    }

    /// A number of slots (bits 0 to 21), and a count of changes (from 22).
    Reach {}

    /// The mark of a lock that has no slot: a serial number (bits 0 to 19) and a hash of its name (20 to 63).
    ArchivedMark {}
}

impl Entry {
    const VERSION: u32 = 42;
    const VERSION_MASK: u64 = 0xf_ffff << Self::VERSION;
    pub const FINGERPRINT_BITS: u32 = 20;
    const FINGERPRINT_MASK: u64 = ((1 << Self::FINGERPRINT_BITS) - 1) << INDEX_BITS;

    /// Empty for a free slot.
    pub fn status(self) -> Self {
        self & Self::LIVE
    }

    /// The slot's next value. Counting the change makes a stale compare-and-swap fail.
    fn then(self, status: Self, payload: u64) -> Self {
        Self::from_word(self.bits().wrapping_add(1 << Self::VERSION) & Self::VERSION_MASK | payload) | status
    }

    pub fn freed(self) -> Self {
        self.then(Self::empty(), 0)
    }

    pub fn claimed_by(self, client: ClientId) -> Self {
        self.then(Self::CLAIMED, client)
    }

    pub fn claimant(self) -> Option<ClientId> {
        (self.status() == Self::CLAIMED).then_some(self.bits() & CLIENT_MASK)
    }

    pub fn candidate(self, hash: u64) -> Self {
        self.then(Self::CANDIDATE, hash & Self::FINGERPRINT_MASK)
    }

    pub fn may_be_named(self, hash: u64) -> bool {
        self.contains(Self::CANDIDATE) && (self.bits() ^ hash) & Self::FINGERPRINT_MASK == 0
    }

    /// Of a candidate or a live slot.
    pub fn fingerprint(self) -> Option<u32> {
        self.contains(Self::CANDIDATE).then(|| Self::fingerprint_of(self.bits()))
    }

    pub fn fingerprint_of(hash: u64) -> u32 {
        ((hash & Self::FINGERPRINT_MASK) >> INDEX_BITS) as u32
    }

    pub fn live_with(self, first: Option<SeatId>) -> Self {
        self.then(Self::LIVE, self.bits() & Self::FINGERPRINT_MASK | first.to_word())
    }

    pub fn is_live(self) -> bool {
        self.contains(Self::LIVE)
    }

    pub fn first_seat(self) -> Option<SeatId> {
        Option::from_word(self.bits()).filter(|_| self.is_live())
    }
}

impl Reach {
    pub fn slots(self) -> u32 {
        index(self.bits(), 0)
    }

    /// The next value. Counting the change makes a stale compare-and-swap fail.
    pub fn then(self, slots: u32) -> Self {
        Self::from_word((self.bits() | INDEX_MASK).wrapping_add(1) | u64::from(slots))
    }
}

impl ArchivedMark {
    const SERIAL_BITS: u32 = 20;
    const SERIAL_MASK: u64 = (1 << Self::SERIAL_BITS) - 1;
    /// What a removed mark leaves, since an empty cell ends a search.
    pub const REMOVED: Self = Self::from_bits_retain(1);

    /// The part of a name's hash that is kept. Never 0.
    pub fn shorten(hash: u64) -> u64 {
        (hash >> Self::SERIAL_BITS).max(1)
    }

    pub fn new(hash: u64, serial: u64) -> Self {
        Self::from_word(hash << Self::SERIAL_BITS | serial & Self::SERIAL_MASK)
    }

    /// `None` for a cell without a mark.
    pub fn hash(self) -> Option<u64> {
        Some(self.bits() >> Self::SERIAL_BITS).filter(|&hash| hash != 0)
    }

    /// How many marks came later, now that there have been `total`.
    pub fn age(self, total: u64) -> u64 {
        total.wrapping_sub(self.bits()) & Self::SERIAL_MASK
    }
}
