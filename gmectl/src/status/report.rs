//! A look at a segment, joined with what `/proc` says. These types are the JSON that `docs/monitoring.md` describes.

use gme_shm::status::{self, Host, LockStatus, Reason};
use serde::{Serialize, Serializer};

use crate::watch::Look;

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
    node: u32,
    bound: bool,
    seats: Usage,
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
        _ => "other",
    };
    reason.map(name).serialize(serializer)
}

impl From<&Look> for Report {
    fn from(Look { snapshot, deadlocks }: &Look) -> Self {
        let host = Host::default();
        let arena = |arena: &status::Arena| Arena {
            node: arena.node,
            bound: arena.bound,
            seats: Usage { used: arena.used, total: arena.seats },
        };
        Self {
            segment: snapshot.segment.clone(),
            exists: snapshot.bytes != 0,
            layout: snapshot.layout,
            bytes: snapshot.bytes,
            retired: snapshot.retired.map(|why| why.to_string()),
            daemon: snapshot.daemon.as_ref().map(|daemon| Process::new(daemon, &host)),
            capacity: Capacity {
                locks: Usage { used: snapshot.used.locks, total: snapshot.capacity.locks },
                seats: Usage { used: snapshot.used.seats, total: snapshot.capacity.seats },
            },
            arenas: snapshot.arenas.iter().map(arena).collect(),
            counters: snapshot.totals.into(),
            locks: snapshot.locks.iter().map(|lock| Lock::new(lock, &host)).collect(),
            deadlocks: deadlocks.iter().map(|deadlock| Deadlock::new(deadlock, &host)).collect(),
        }
    }
}

impl From<status::Counters> for Counters {
    fn from(
        status::Counters { passages, waits, waited, timeouts, deaths, repairs, .. }: status::Counters,
    ) -> Self {
        Self { passages, waits, wait_seconds: waited.as_secs_f64(), timeouts, deaths, repairs }
    }
}

impl Lock {
    fn new(lock: &LockStatus, host: &Host) -> Self {
        let parties = |parties: &[status::Party]| parties.iter().map(|it| Party::new(it, host)).collect();
        Self {
            name: lock.name.clone(),
            session: lock.holders.first().and_then(|holder| holder.session.clone()),
            holder_died: lock.holder_died,
            batch_seconds: lock.batch.map(|window| window.as_secs_f64()),
            open: lock.open,
            may_open: lock.may_open,
            last_session: lock.last_session.clone(),
            setup_due: lock.unprepared,
            handles: lock.handles,
            holders: parties(&lock.holders),
            waiters: parties(&lock.waiters),
            in_protocol: lock.in_protocol.iter().map(|process| Process::new(process, host)).collect(),
            counters: lock.counters.into(),
        }
    }

    /// Whether there is nothing to say of it: no request, no mark and no setting.
    pub fn is_idle(&self) -> bool {
        let unused = self.holders.is_empty() && self.waiters.is_empty() && self.in_protocol.is_empty();
        unused && !self.holder_died && self.batch_seconds.is_none() && self.may_open
    }
}

impl Process {
    fn new(process: &status::Process, host: &Host) -> Self {
        let pid = host.pid(process);
        let stopped = pid.is_some_and(|pid| host.is_stopped(pid));
        Self { pid, command: process.command.clone(), uid: process.uid, client: process.client, stopped }
    }
}

impl Party {
    fn new(party: &status::Party, host: &Host) -> Self {
        let (mut process, child_pid) = (Process::new(&party.process, host), host.child(party));
        process.stopped |= child_pid.is_some_and(|pid| host.is_stopped(pid));
        Self {
            process,
            child_pid,
            session: party.session.clone(),
            age_seconds: party.age.as_secs_f64(),
            node: party.node,
            limit: party.limit,
            offers_setup: party.offers_setup,
            running_setup: party.preparing,
            reason: party.reason,
            seconds_left: party.time_left.map(|left| left.as_secs_f64()),
        }
    }
}

impl Deadlock {
    fn new(deadlock: &status::Deadlock, host: &Host) -> Self {
        let step = |step: &status::Step| Step {
            lock: step.lock.clone(),
            waiter: Party::new(&step.waiter, host),
            behind: step.behind.as_ref().map(|ahead| Party::new(ahead, host)),
            holder: Party::new(&step.holder, host),
        };
        Self { times_out: deadlock.times_out, cycle: deadlock.steps.iter().map(step).collect() }
    }
}
