//! What the screens know of a segment. These types are the JSON that `docs/monitoring.md` describes.

use std::collections::HashSet;

use gme_shm::status::Reason;
use serde::{Serialize, Serializer};

#[derive(Serialize)]
pub struct Report {
    pub segment: String,
    pub exists: bool,
    pub layout: u64,
    pub bytes: usize,
    pub retired: Option<String>,
    pub daemon: Option<Process>,
    pub capacity: Capacity,
    pub crowding: Option<Crowding>,
    pub marks: Marks,
    pub arenas: Vec<Arena>,
    pub counters: Counters,
    pub locks: Vec<Lock>,
    pub pools: Vec<Lock>,
    pub deadlocks: Vec<Deadlock>,
}

#[derive(Serialize)]
pub struct Capacity {
    pub locks: Usage,
    pub seats: Usage,
}

/// Of a segment that is full, or nearly.
#[derive(Serialize)]
pub struct Crowding {
    /// Without what closed handles and dead processes have left behind.
    #[serde(flatten)]
    pub kept: Capacity,
    pub occupants: Vec<Occupant>,
    /// The largest of them, in words.
    #[serde(skip)]
    pub who: String,
}

#[derive(Serialize)]
pub struct Occupant {
    #[serde(flatten)]
    pub process: Process,
    pub seats: u32,
    pub locks: u32,
}

#[derive(Serialize)]
pub struct Marks {
    pub remembered: u64,
    pub forgotten: u64,
}

#[derive(Clone, Copy, Serialize)]
pub struct Usage {
    pub used: u32,
    pub total: u32,
}

#[derive(Serialize)]
pub struct Arena {
    pub node: u32,
    pub bound: bool,
    pub seats: Usage,
}

#[derive(Default, Serialize)]
pub struct Counters {
    pub passages: u64,
    pub waits: u64,
    pub wait_seconds: f64,
    pub timeouts: u64,
    pub deaths: u64,
    pub repairs: u64,
}

/// A lock, or a pool in the same shape.
#[derive(Default, Serialize)]
pub struct Lock {
    pub name: String,
    pub session: Option<String>,
    pub holder_died: bool,
    pub batch_seconds: Option<f64>,
    pub auto_patience: bool,
    pub open: bool,
    pub may_open: bool,
    pub last_session: Option<String>,
    pub setup_due: bool,
    pub convoy: bool,
    pub handles: usize,
    pub holders: Vec<Party>,
    pub waiters: Vec<Party>,
    pub in_protocol: Vec<Process>,
    pub counters: Counters,
    #[serde(flatten)]
    pub pool: Option<Members>,
}

#[derive(Serialize)]
pub struct Members {
    pub size: usize,
    pub members: Vec<String>,
    pub free: Vec<String>,
}

#[derive(Clone, Serialize)]
pub struct Process {
    pub pid: Option<u32>,
    pub command: String,
    pub uid: u32,
    pub user: String,
    pub client: u64,
    pub stopped: bool,
}

#[derive(Clone, Serialize)]
pub struct Party {
    #[serde(flatten)]
    pub process: Process,
    pub child_pid: Option<u32>,
    pub session: Option<String>,
    pub age_seconds: f64,
    pub node: u32,
    pub limit: Option<u32>,
    pub offers_setup: bool,
    pub running_setup: bool,
    #[serde(serialize_with = "reason")]
    pub reason: Option<Reason>,
    pub seconds_left: Option<f64>,
    /// How many members of a pool it asked for; `None` for a request for one lock.
    pub count: Option<usize>,
    /// It was granted this lock, and keeps it for a pool until it has enough.
    pub reserves: bool,
    /// In a pool: the member that a holder has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// In a pool: the members that a waiter keeps.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reserved: Vec<String>,
    /// Its turn at a file has come, but a program that does not use gme may have the kernel's lock.
    #[serde(skip)]
    pub awaits_kernel: bool,
}

#[derive(Serialize)]
pub struct Deadlock {
    pub times_out: bool,
    pub cycle: Vec<Step>,
}

#[derive(Serialize)]
pub struct Step {
    pub lock: String,
    pub pool: Option<String>,
    pub waiter: Party,
    pub behind: Option<Party>,
    pub holder: Party,
}

fn reason<S: Serializer>(reason: &Option<Reason>, serializer: S) -> Result<S::Ok, S::Error> {
    let name = |reason| match reason {
        Reason::Conflict => "conflict",
        Reason::Behind => "behind",
        Reason::Limit => "limit",
        Reason::Setup => "setup",
        Reason::Drain => "drain",
        Reason::Patient => "patient",
        Reason::PassedOver => "passed_over",
        _ => "other",
    };
    reason.map(name).serialize(serializer)
}

impl Capacity {
    /// Each with its name, which is also that of gmed's option.
    pub fn parts(&self) -> [(&'static str, Usage); 2] {
        [("locks", self.locks), ("seats", self.seats)]
    }
}

impl Report {
    /// Forgets the other locks, and the pools and deadlocks that have none of the wanted. A pool also answers to the
    /// start of its name.
    pub fn keep(&mut self, is_wanted: impl Fn(&str) -> bool) {
        let is_wanted_pool =
            |name: &str| is_wanted(name) || name.rsplit_once('[').is_some_and(|it| is_wanted(it.0));
        self.locks.retain(|lock| is_wanted(&lock.name));
        self.pools.retain(|pool| is_wanted_pool(&pool.name) || pool.members().any(&is_wanted));
        let is_about =
            |step: &Step| is_wanted(&step.lock) || step.pool.as_deref().is_some_and(is_wanted_pool);
        self.deadlocks.retain(|deadlock| deadlock.cycle.iter().any(is_about));
    }

    /// The pools and the locks, by name. A member of a pool is left out if its pool says all that there is to say of
    /// it, unless `all` are wanted.
    pub fn entries(&self, all: bool) -> Vec<&Lock> {
        let members: HashSet<_> = self.pools.iter().flat_map(Lock::members).collect();
        let is_told = |lock: &Lock| {
            let is_plain = lock.parties().all(|it| it.count.is_some()) && lock.warnings().next().is_none();
            members.contains(&*lock.name) && is_plain
        };
        let mut entries: Vec<_> =
            self.locks.iter().filter(|lock| all || !is_told(lock)).chain(&self.pools).collect();
        entries.sort_by_key(|entry| &entry.name);
        entries
    }
}

impl Lock {
    /// None, unless it is a pool.
    pub fn members(&self) -> impl Iterator<Item = &str> {
        self.pool.iter().flat_map(|pool| &pool.members).map(String::as_str)
    }

    /// Whether anybody holds it, waits for it, or is in the middle of a step on it.
    pub fn is_in_use(&self) -> bool {
        !(self.holders.is_empty() && self.waiters.is_empty() && self.in_protocol.is_empty())
    }

    /// Whether there is nothing to say of it: no request, no mark and no setting.
    pub fn is_idle(&self) -> bool {
        let has_setting = self.batch_seconds.is_some() || self.auto_patience || !self.may_open;
        !(self.is_in_use() || self.holder_died || has_setting)
    }

    /// The holders, then the waiters.
    pub fn parties(&self) -> impl Iterator<Item = &Party> {
        self.holders.iter().chain(&self.waiters)
    }

    pub fn longest_wait(&self) -> Option<f64> {
        self.waiters.iter().map(|waiter| waiter.age_seconds).reduce(f64::max)
    }
}
