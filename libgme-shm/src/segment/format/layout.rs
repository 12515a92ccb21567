//! The records of layout 1. Programs link the library statically and outlive upgrades, so this is a public format.
//!
//! Every field is a 64-bit word in the host's byte order, and a new segment is zero but for its header. Fields are
//! grouped into cache lines by who writes them.

use super::text::Text;
use super::words::{ArchivedMark, Control, Hand, Link, Owner, Reach, SeatId, State, Terms};
use crate::sys::word::Word;

pub(crate) const MAGIC: u64 = u64::from_ne_bytes(*b"gme-shm\0");
pub(crate) const VERSION: u64 = 1;
/// The bits of [`Header::required_features`] that this library understands.
pub(crate) const KNOWN_FEATURES: u64 = 0;

/// The bit of [`Header::optional_features`] for an annex: more cells of the archive of marks, after the last seat.
pub(crate) const ANNEX: u64 = 1;
/// How many [`ArchiveCells`] the archive uses at most: those in the nodes, then those in the annex.
pub(crate) const ARCHIVE_ROWS: usize = 8192;

pub(crate) const MAX_ARENAS: usize = 64;
pub(crate) const BELLS: usize = 64;
pub(crate) const DEATHS: usize = 64;

/// A lock's or a session's name: up to 255 bytes.
pub(crate) type Name = Text<32>;
/// The first 191 bytes of a command line.
pub(crate) type Command = Text<24>;

/// What requests are compared by: a keyed hash of the session's name, whose first half is never 0. An exclusive
/// request has 0 and its seat's number plus one, and so equals no other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub u64, pub u64);

impl Key {
    pub fn exclusive(seat: SeatId) -> Self {
        Self(0, u64::from(seat.0) + 1)
    }

    #[inline]
    pub fn is_exclusive(self) -> bool {
        self.0 == 0
    }
}

/// A [`Key`] in memory. It is not read or written in one step.
#[repr(C)]
pub(crate) struct KeyWords([Word; 2]);

impl KeyWords {
    #[inline]
    pub fn load(&self) -> Key {
        Key(self.0[0].load(), self.0[1].load())
    }

    #[inline]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn store(&self, key: Key) {
        self.0[0].store(key.0);
        self.0[1].store(key.1);
    }
}

#[repr(C, align(64))]
pub(crate) struct Header {
    // Fixed at creation.
    pub magic: Word,
    pub version: Word,
    /// A library that finds an unknown bit here must not use the segment.
    pub required_features: Word,
    /// Unknown bits here may be ignored.
    pub optional_features: Word,
    pub locks: Word,
    pub arena_count: Word,
    pub hash_key: [Word; 2],

    /// Not 0 once the segment grants nothing more; the value says why.
    pub retired: Word,
    /// The last daemon to adopt the segment; its `client` is 0 after a clean stop.
    pub daemon: Process,
    /// A hash of the boot id when the file was made or renewed; 0 if its maker did not say.
    pub boot: Word,
    /// 1 while an earlier file of this name may still have holders, and 2 once none has; 0 if its maker did not say.
    pub succession: Word,
    _reserved_1: [Word; 1],

    /// How many clients have ever attached.
    pub clients: Word,
    /// Where the search for a lock to evict goes on.
    pub rotor: Word,
    /// How many records were ever begun in `deaths`, and how many of those a daemon has read.
    pub deaths_written: Word,
    pub deaths_read: Word,
    /// How many of `clients` keep [`Lock::reach`]. Counted second, so it is never too great.
    pub indexing_clients: Word,
    _reserved_2: [Word; 3],

    /// 1 once a search has found no free slot in the directory. A hint.
    pub filled: Word,
    /// How many marks were ever put in the archive, and how many of those were pushed out by later ones.
    pub marks_archived: Word,
    pub marks_forgotten: Word,
    _reserved_4: [Word; 37],

    pub arenas: [Arena; MAX_ARENAS],
    pub bells: [Bell; BELLS],
    pub deaths: [DeathRecord; DEATHS],
    _reserved_3: [Word; 960],
}

/// The seats that lie on one NUMA node.
#[repr(C, align(64))]
pub(crate) struct Arena {
    pub node: Word,
    pub first_seat: Word,
    pub seats: Word,
    /// 1 if `mbind` agreed to place the pages on the node.
    pub bound: Word,
    /// Where the search for a free seat goes on.
    pub rotor: Word,
    _reserved: [Word; 3],
}

/// A futex on which one thread sleeps for all the asynchronous requests of its client.
#[repr(C, align(64))]
pub(crate) struct Bell {
    pub rings: Word,
    _reserved: [Word; 7],
}

/// For display only.
#[repr(C)]
pub(crate) struct Process {
    pub client: Word,
    pub pid: Word,
    pub pid_namespace: Word,
    pub uid: Word,
}

#[repr(C, align(64))]
pub(crate) struct DeathRecord {
    /// The record's number plus one, once it is whole.
    pub stamp: Word,
    pub fate: Word,
    pub process: Process,
    _reserved: [Word; 2],
    pub lock: Name,
    pub session: Name,
    pub command: Command,
}

/// Counts that one handle keeps in its own seat, so that counting writes no shared line.
#[repr(C)]
pub(crate) struct Tally {
    pub passages: Word,
    pub waits: Word,
    pub waited_nanos: Word,
    pub timeouts: Word,
}

impl Tally {
    pub fn words(&self) -> [&Word; 4] {
        [&self.passages, &self.waits, &self.waited_nanos, &self.timeouts]
    }
}

#[repr(C, align(64))]
pub(crate) struct Lock {
    // Read by every passage, written by repairs and settings.
    pub control: Word<Control>,
    /// The holder-died mark is set while these two differ.
    pub marked: Word,
    pub cleared: Word,
    /// The batching window in nanoseconds; 0 for strict order.
    pub batch: Word,
    /// 1 forbids open sessions.
    pub never_open: Word,
    /// How many seats are on the list. A hint, wrong either way until the next rebuild.
    pub seats: Word,
    /// Set while it equals [`Self::tenancy`].
    pub auto_patience: Word,
    /// When a handle was last opened. A hint for eviction.
    pub opened_at: Word,

    // Written by arrivals.
    pub tail: Word<Link>,
    pub tickets: Word,
    /// The patient request that is first in line, as its seat plus one and its ticket from bit 22; and the seat, plus
    /// one, of the last. Hints.
    pub first_patient: Word,
    pub last_patient: Word,
    _reserved_2: [Word; 4],

    // Written by the members of a session.
    pub head: Word<Link>,
    /// The last in line at the gate: which of its seat's two places, as if it were a node.
    pub gate: Word<Link>,
    /// The session last served; all 0 after an exclusive holder, or none.
    pub served: KeyWords,
    /// Changes whenever `served` does.
    pub switches: Word,
    /// 1 from the start of a set-up, or a holder's death, until a set-up ends well.
    pub unprepared: Word,
    /// The ticket of the latest waiter to enter. A hint.
    pub serving: Word,
    _reserved_3: [Word; 1],

    // Written by repairs and patrols.
    /// Rebuilds in this slot under any name, and how many of them came before the present one.
    pub rebuilds: Word,
    pub rebuilds_before: Word,
    /// How many seats were given up since the last rebuild. A hint.
    pub closed: Word,
    /// When the last patrol began, and how many waiters it found.
    pub patrolled: Word,
    pub crowd: Word,
    /// The daemon has been told of the long waits with tickets below this.
    pub reported: Word,
    pub deaths: Word,
    /// Waiters with this ticket or a later one patrol often. A hint.
    pub watcher: Word,
    /// What the seats that have left the list counted.
    pub tally: Tally,
    /// Who last set out to repair in a sweep, which takes no seat that could name it.
    pub sweeper: Process,

    /// Of the slot and not of its lock: how far from here the names lie whose search starts here.
    pub reach: Word<Reach>,
    /// When a hold last ended, as far as anyone noted. A hint, with meaning only once the lock has had a passage.
    pub last_used: Word,
    /// The latest pools that named this lock, each as its id xor a hash of the lock's name. A hint.
    pub pools: [Word; 3],
    /// Notices given to single waiters, and how many were taken up. Only changes in the difference have meaning.
    pub notices_given: Word,
    pub notices_taken: Word,
    /// The flag is up while this is the first word of the key of the lock's name.
    pub flag: Word,

    pub name: Name,
    pub served_name: Name,
}

impl Lock {
    pub fn holder_died(&self) -> bool {
        self.cleared.load() != self.marked.load()
    }

    /// Whether the lock keeps its slot though nobody has it open.
    pub fn has_settings(&self) -> bool {
        self.batch.load() != 0 || self.never_open.load() != 0 || self.has_auto_patience()
    }

    #[inline]
    pub fn has_auto_patience(&self) -> bool {
        let setting = self.auto_patience.load();
        setting != 0 && setting == self.tenancy()
    }

    /// For a caller whose seat keeps the slot from being reused.
    pub fn set_auto_patience(&self, enabled: bool) {
        if enabled {
            // With no rebuild under this name, the next name would have the same tenancy.
            self.rebuilds.replace(self.rebuilds_before.load(), self.tenancy());
        }
        self.auto_patience.store(if enabled { self.tenancy() } else { 0 });
    }

    /// Differs for each name that the slot gets, if there was a rebuild in between. A client that knows nothing of a
    /// setting leaves it behind when it reuses the slot, so the setting holds this number.
    fn tenancy(&self) -> u64 {
        self.rebuilds_before.load().wrapping_add(1)
    }
}

#[repr(C, align(64))]
pub(crate) struct Node {
    pub key: KeyWords,
    pub link: Word<Link>,
    _reserved: [Word; 1],
    /// Nothing to do with the node: a part of the archive of marks, for which layout 1 has no table.
    pub archive: ArchiveCells,
}

pub(crate) type ArchiveCells = [Word<ArchivedMark>; 4];

/// One handle on one lock.
#[repr(C, align(64))]
pub(crate) struct Seat {
    // The request. Its owner describes it while idle, then announces it in `state` under a new serial number.
    pub state: Word<State>,
    /// 1 while the owner works on the queue.
    pub busy: Word,
    pub key: KeyWords,
    pub terms: Word<Terms>,
    pub ticket: Word,
    /// When it was made or, after a long wait, entered.
    pub since: Word,
    /// From when a rebuild may turn it away; 0 for never.
    pub deadline: Word,

    pub hand: Word<Hand>,
    /// The thread that made the request; 0 for a task.
    pub thread: Word,
    /// Never reset, so that the sum over all seats only grows.
    pub tally: Tally,
    /// By when the owner has promised to run again. Has meaning only with `PASSABLE`.
    pub runs_by: Word,
    /// Offers of a set-up with a ticket below this may go before this request. Has meaning only above `ticket`.
    pub overtaken_below: Word,

    /// Two places in the line at the gate, which of them is next, and the word on which the owner awaits its turn.
    pub gate_links: [Word<Link>; 2],
    pub gate_side: Word,
    pub gate_turn: Word,
    /// `tally` when this owner sat down.
    pub tally_before: Tally,

    pub nodes: [Node; 2],

    pub owner: Word<Owner>,
    /// The next seat of the same lock.
    pub next: Word<Option<SeatId>>,
    /// Stays until the seat is taken again.
    pub process: Process,
    /// The pid of a command that runs under the hold; 0 for none.
    pub child: Word,
    _reserved_2: [Word; 2],
    /// The seat, plus one, of the patient request behind this one. A hint.
    pub next_in_line: Word,
    /// Of a request made through a pool: the client, count and size; the pool's id; when it was made. A hint.
    pub pool: [Word; 3],
    /// The owner's wait for a condition, and its futex: phase, serial number and client. Stale unless the client is
    /// the owner.
    pub sleep: Word,
    /// The condition's key, and when the wait began.
    pub condition: Word,
    pub asleep_since: Word,

    /// Has no meaning for an exclusive request.
    pub session: Name,
    pub command: Command,
}

const _: () = {
    assert!(size_of::<Header>() == 65536);
    // Not a power of two, or a walk over the seats would use few of a cache's sets.
    assert!(size_of::<Lock>() == 896 && size_of::<Seat>() == 896);
};
