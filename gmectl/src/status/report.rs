//! What the screens know of a segment. These types are the JSON that `docs/monitoring.md` describes.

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
    pub arenas: Vec<Arena>,
    pub counters: Counters,
    pub locks: Vec<Lock>,
    pub deadlocks: Vec<Deadlock>,
}

#[derive(Serialize)]
pub struct Capacity {
    pub locks: Usage,
    pub seats: Usage,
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

#[derive(Serialize)]
pub struct Counters {
    pub passages: u64,
    pub waits: u64,
    pub wait_seconds: f64,
    pub timeouts: u64,
    pub deaths: u64,
    pub repairs: u64,
}

#[derive(Serialize)]
pub struct Lock {
    pub name: String,
    pub session: Option<String>,
    pub holder_died: bool,
    pub batch_seconds: Option<f64>,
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
}

#[derive(Serialize)]
pub struct Process {
    pub pid: Option<u32>,
    pub command: String,
    pub uid: u32,
    pub user: String,
    pub client: u64,
    pub stopped: bool,
}

#[derive(Serialize)]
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
}

#[derive(Serialize)]
pub struct Deadlock {
    pub times_out: bool,
    pub cycle: Vec<Step>,
}

#[derive(Serialize)]
pub struct Step {
    pub lock: String,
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

impl Lock {
    /// Whether anybody holds it, waits for it, or is in the middle of a step on it.
    pub fn is_in_use(&self) -> bool {
        !(self.holders.is_empty() && self.waiters.is_empty() && self.in_protocol.is_empty())
    }

    /// Whether there is nothing to say of it: no request, no mark and no setting.
    pub fn is_idle(&self) -> bool {
        !self.is_in_use() && !self.holder_died && self.batch_seconds.is_none() && self.may_open
    }

    /// The holders, then the waiters.
    pub fn parties(&self) -> impl Iterator<Item = &Party> {
        self.holders.iter().chain(&self.waiters)
    }

    pub fn longest_wait(&self) -> Option<f64> {
        self.waiters.iter().map(|waiter| waiter.age_seconds).reduce(f64::max)
    }
}
