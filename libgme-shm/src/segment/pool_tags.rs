//! What pools note in the segment: on a seat, whose request it serves; on a lock, which pools it is a member of.
//!
//! All of it lies in room that older clients neither write nor clear, so each note proves its own freshness. Exclusion
//! depends on none of it.

use super::Segment;
use super::format::layout::{Lock, Seat};
use super::format::words::{CLIENT_MASK, ClientId};
use crate::sys::Nanos;

const COUNT: u32 = 40;
const SIZE: u32 = 50;
const FIELD: u64 = 0x3ff;
const PASSES: u64 = 1 << 62;
const STALLED: u64 = 1 << 63;

/// A request for members of a pool. Every seat that the request takes bears the same tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PoolTag {
    pub client: ClientId,
    /// A hash of the members' names.
    pub pool: u64,
    /// When the request was made. No other of this client has the same time.
    pub made: Nanos,
    pub count: usize,
    pub size: usize,
    /// It found too few members free, and waits for more. Noted only on its seat in the pool's line.
    pub stalled: bool,
    /// A member's holder waits for it. It takes no place in line, and counts as older than any request that does.
    pub passes: bool,
}

impl PoolTag {
    /// A tag that names another client was left by an earlier owner of the seat.
    pub fn read(seat: &Seat) -> Option<Self> {
        let [head, pool, made] = seat.pool.each_ref().map(|word| word.load());
        let (client, field) = (head & CLIENT_MASK, |at: u32| (head >> at & FIELD) as usize);
        (client != 0 && client == seat.owner.load().client()).then(|| Self {
            client,
            pool,
            made,
            count: field(COUNT),
            size: field(SIZE),
            stalled: head & STALLED != 0,
            passes: head & PASSES != 0,
        })
    }

    /// The word that names the client goes last, so a death here leaves no tag.
    pub fn write(self, seat: &Seat) {
        let flags = if self.stalled { STALLED } else { 0 } | if self.passes { PASSES } else { 0 };
        seat.pool[1].refresh(self.pool);
        seat.pool[2].refresh(self.made);
        seat.pool[0].store(self.client | (self.count as u64) << COUNT | (self.size as u64) << SIZE | flags);
    }

    /// A strict order over all requests, whatever their pools.
    pub fn is_older_than(self, other: Self) -> bool {
        (!self.passes, self.made, self.client) < (!other.passes, other.made, other.client)
    }
}

impl Segment {
    /// The latest pools to have named this lock. What was noted under an earlier name of its slot reads as no pool's.
    pub fn pools_of(&self, lock: &Lock) -> Vec<u64> {
        let salt = self.key(&lock.name.read()).1;
        lock.pools.iter().map(|word| word.load() ^ salt).collect()
    }

    /// Notes that the lock is a member of `pool`, forgetting the pool that was noted longest ago.
    pub fn enrol(&self, lock: &Lock, name: &str, pool: u64) {
        let note = pool ^ self.key(name).1;
        if lock.pools.iter().all(|word| word.load() != note) {
            lock.pools.iter().fold(note, |newer, word| word.swap(newer));
        }
    }
}
