//! A picture of a segment, taken without disturbing it.
//!
//! The locks go on while it is taken, so a busy lock's picture may mix moments that are microseconds apart.

mod census;
mod convoy;
mod crowding;
mod deadlock;
mod host;
mod metrics;
mod placement;
mod pools;
mod read;
mod text;

use std::time::Duration;

pub use self::crowding::Crowding;
pub use self::deadlock::{Deadlock, Step};
pub use self::host::Host;
pub use self::metrics::Metrics;
pub use self::placement::Placement;
pub use self::pools::{PoolClaim, PoolStatus, PoolWaiter};
pub(crate) use self::pools::{QUEUE_PREFIX, pool_name};
pub use self::text::Plain;
use crate::Retirement;
use crate::admin::Capacity;
pub use crate::repair::order::Reason;
pub use crate::segment::Process;
use crate::segment::format::words::LockId;

/// How the names begin of the locks in which requests for a file's kernel lock wait.
const FILE_QUEUE: &str = "file:";

/// A segment and its locks. See [`Client::snapshot`](crate::Client::snapshot).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// The segment's name.
    pub segment: String,
    /// The version of its format.
    pub layout: u64,
    /// Its size.
    pub bytes: usize,
    /// Why it is out of service, if it is.
    pub retired: Option<Retirement>,
    /// The daemon, if one is running.
    pub daemon: Option<Process>,
    /// What it can hold.
    pub capacity: Capacity,
    /// What could not be given to a newcomer without a repair: locks open or with a setting, and seats taken.
    pub used: Capacity,
    /// One for each NUMA node.
    pub arenas: Vec<Arena>,
    /// Over all locks since the segment was made. These never fall.
    pub totals: Counters,
    /// The holder-died marks that are not in `locks`.
    pub marks: Marks,
    /// By name. A lock that nobody has open stays until its slot is needed.
    pub locks: Vec<LockStatus>,
}

/// The marks of idle locks that had to give up their slots. Only a hash of each name is kept, so a snapshot shows such
/// a lock only if it is [asked for by name](crate::Client::snapshot_of).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Marks {
    /// How many the next holder will still be told of. A snapshot of one lock does not count them.
    pub remembered: u64,
    /// How many have been pushed out by later ones.
    pub forgotten: u64,
}

/// The seats on one NUMA node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Arena {
    /// The node's number.
    pub node: u32,
    /// Whether `mbind` tied the pages to it.
    pub bound: bool,
    /// How many seats there are.
    pub seats: u32,
    /// How many are taken.
    pub used: u32,
}

/// What has happened so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Requests that entered.
    pub passages: u64,
    /// Those of them that had to wait.
    pub waits: u64,
    /// How long they waited in all, not counting a first spin of some microseconds.
    pub waited: Duration,
    /// Requests that timed out, and tries that failed.
    pub timeouts: u64,
    /// Holders and waiters that died, and holders that abandoned the lock.
    pub deaths: u64,
    /// Rounds of the slow path, for any cause: a death, a timeout, a policy, an open session, closed handles.
    pub repairs: u64,
}

/// One lock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LockStatus {
    /// Its name.
    pub name: String,
    slot: LockId,
    /// The holder-died mark. Also true for a death that no repair has dealt with yet.
    pub holder_died: bool,
    /// The batching window.
    pub batch: Option<Duration>,
    /// Whether every request for it has automatic patience.
    pub auto_patience: bool,
    /// Whether its session is open, so that members enter without the queue.
    pub open: bool,
    /// Whether it may be: see [`RawLock::set_open_sessions`](crate::RawLock::set_open_sessions).
    pub may_open: bool,
    /// The session that it served last, or serves now; `None` if that was exclusive, or there was none.
    pub last_session: Option<String>,
    /// Whether a set-up is due even for that session, since one failed or is running, or a holder died.
    pub unprepared: bool,
    /// Those inside, earliest first.
    pub holders: Vec<Party>,
    /// In the order in which they will be served. Patient requests that have not queued, and stopped ones that were
    /// passed over, come last.
    pub waiters: Vec<Party>,
    /// Live processes caught in the middle of a step of the protocol. That takes a moment, unless one is stopped;
    /// then it may hold up the whole lock.
    pub in_protocol: Vec<Process>,
    /// How many handles are open, counting those of dead clients that nobody has noticed.
    pub handles: usize,
    /// Since the lock took its slot.
    pub counters: Counters,
    /// The latest pools to have named it.
    pools: Vec<u64>,
}

impl LockStatus {
    /// Whether this lock only keeps in order those who want the kernel's lock on a file. Its mark then means nothing.
    pub fn is_file_queue(&self) -> bool {
        self.name.starts_with(FILE_QUEUE)
    }

    /// The age of the oldest hold; zero if there is none.
    pub fn longest_hold(&self) -> Duration {
        self.holders.iter().map(|party| party.age).max().unwrap_or_default()
    }

    /// The age of the oldest wait; zero if there is none.
    pub fn longest_wait(&self) -> Duration {
        self.waiters.iter().map(|party| party.age).max().unwrap_or_default()
    }
}

/// One request, waiting or inside.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Party {
    /// Whose it is. Where a command has outlived the `gmectl run` that started it, this has the command's pid.
    pub process: Process,
    /// The command that runs under the hold, as a pid in the namespace of `process`.
    pub child: Option<u32>,
    /// Tells apart the threads of one process; `None` for an asynchronous request.
    pub thread: Option<u64>,
    /// Its seat, which no other open handle has.
    pub seat: u32,
    /// Tells this request from the seat's others.
    serial: u64,
    /// The NUMA node of that seat.
    pub node: u32,
    /// `None` for an exclusive request.
    pub session: Option<String>,
    /// How long it has held, or waited. Good to a tick of the kernel's clock; in an open session, to a second.
    pub age: Duration,
    /// How much longer it waits, if it has queued with a deadline.
    pub time_left: Option<Duration>,
    /// See [`Request::limit`](crate::Request::limit).
    pub limit: Option<u32>,
    /// See [`Request::with_setup`](crate::Request::with_setup).
    pub offers_setup: bool,
    /// Whether it is running the set-up now.
    pub preparing: bool,
    /// Why it waits. `None` for a holder, and for a waiter whose grant is on its way.
    pub reason: Option<Reason>,
    /// The request for a pool that this is a part of.
    pub pool: Option<PoolClaim>,
}

impl Party {
    /// Whether it only keeps its lock for a pool, and has not entered.
    fn is_reservation(&self) -> bool {
        self.pool.is_some_and(|claim| claim.reserved)
    }
}
