//! Making a [`Report`]: a look at a segment, joined with what `/proc` and the user database say.

use std::cell::RefCell;
use std::collections::HashMap;

use gme_shm::admin;
use gme_shm::status::{self, Host, LockStatus, PoolStatus, PoolWaiter};
use nix::unistd::User;

use super::pool;
use super::report::{
    Arena, Capacity, Counters, Crowding, Deadlock, Lock, Marks, Occupant, Party, Process, Report, Step, Usage,
};
use crate::watch::Look;

/// What the machine says of processes and users, each asked for once.
#[derive(Default)]
struct Surroundings {
    processes: Host,
    users: RefCell<HashMap<u32, String>>,
}

impl Surroundings {
    /// The account's name, or its number if it has none.
    fn user(&self, uid: u32) -> String {
        let find = || User::from_uid(uid.into()).ok().flatten().map_or(uid.to_string(), |user| user.name);
        self.users.borrow_mut().entry(uid).or_insert_with(find).clone()
    }
}

impl From<&Look> for Report {
    fn from(Look { snapshot, deadlocks, convoys, crowding }: &Look) -> Self {
        let host = Surroundings::default();
        let arena = |arena: &status::Arena| Arena {
            node: arena.node,
            bound: arena.bound,
            seats: Usage { used: arena.used, total: arena.seats },
        };
        let usage = |used: admin::Capacity| Capacity {
            locks: Usage { used: used.locks, total: snapshot.capacity.locks },
            seats: Usage { used: used.seats, total: snapshot.capacity.seats },
        };
        let occupant = |it: &admin::Occupant| Occupant {
            process: Process::new(&it.process, &host),
            seats: it.seats,
            locks: it.locks,
        };
        let ordinary = snapshot.locks.iter().filter(|lock| !lock.is_pool_queue());
        let locks: Vec<_> = ordinary.map(|lock| Lock::new(lock, convoys, &host)).collect();
        let by_name = locks.iter().map(|lock| (lock.name.as_str(), lock)).collect();
        let waiter = |it: &PoolWaiter| Party {
            reserved: it.reserved.clone(),
            reserves: false,
            ..Party::new(&it.party, &host)
        };
        let pool = |it: &PoolStatus| pool::as_lock(it, &by_name, it.queue.iter().map(waiter).collect());
        Self {
            segment: snapshot.segment.clone(),
            exists: snapshot.bytes != 0,
            layout: snapshot.layout,
            bytes: snapshot.bytes,
            retired: snapshot.retired.map(|why| why.to_string()),
            daemon: snapshot.daemon.as_ref().map(|daemon| Process::new(daemon, &host)),
            capacity: usage(snapshot.used),
            crowding: crowding.as_ref().map(|crowding| Crowding {
                kept: usage(crowding.kept),
                occupants: crowding.occupancy.occupants.iter().map(occupant).collect(),
                who: crowding.occupancy.to_string(),
            }),
            marks: Marks { remembered: snapshot.marks.remembered, forgotten: snapshot.marks.forgotten },
            arenas: snapshot.arenas.iter().map(arena).collect(),
            counters: snapshot.totals.into(),
            pools: snapshot.pools().iter().map(pool).collect(),
            locks,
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
    fn new(lock: &LockStatus, convoys: &[String], host: &Surroundings) -> Self {
        let is_file = lock.is_file_queue();
        let waiter = |it: &status::Party| Party {
            awaits_kernel: is_file && it.reason.is_none(),
            ..Party::new(it, host)
        };
        Self {
            name: lock.name.clone(),
            session: lock.holders.first().and_then(|holder| holder.session.clone()),
            holder_died: lock.holder_died && !is_file,
            batch_seconds: lock.batch.map(|window| window.as_secs_f64()),
            auto_patience: lock.auto_patience,
            open: lock.open,
            may_open: lock.may_open,
            last_session: lock.last_session.clone(),
            setup_due: lock.unprepared && !is_file,
            convoy: convoys.contains(&lock.name),
            handles: lock.handles,
            holders: lock.holders.iter().map(|it| Party::new(it, host)).collect(),
            waiters: lock.waiters.iter().map(waiter).collect(),
            in_protocol: lock.in_protocol.iter().map(|process| Process::new(process, host)).collect(),
            counters: lock.counters.into(),
            pool: None,
        }
    }
}

impl Process {
    fn new(process: &status::Process, host: &Surroundings) -> Self {
        let pid = host.processes.pid(process);
        let stopped = pid.is_some_and(|pid| host.processes.is_stopped(pid));
        Self {
            pid,
            command: process.command.clone(),
            uid: process.uid,
            user: host.user(process.uid),
            client: process.client,
            stopped,
        }
    }
}

impl Party {
    fn new(party: &status::Party, host: &Surroundings) -> Self {
        let (mut process, child_pid) = (Process::new(&party.process, host), host.processes.child(party));
        // In a nested namespace, a run that was killed can no longer be found, but its command can.
        process.pid = process.pid.or(child_pid);
        process.stopped |= child_pid.is_some_and(|pid| host.processes.is_stopped(pid));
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
            count: party.pool.map(|claim| claim.count),
            reserves: party.pool.is_some_and(|claim| claim.reserved),
            member: None,
            reserved: Vec::new(),
            awaits_kernel: false,
        }
    }
}

impl Deadlock {
    fn new(deadlock: &status::Deadlock, host: &Surroundings) -> Self {
        let step = |step: &status::Step| Step {
            lock: step.lock.clone(),
            pool: step.pool.clone(),
            waiter: Party::new(&step.waiter, host),
            behind: step.behind.as_ref().map(|ahead| Party::new(ahead, host)),
            holder: Party::new(&step.holder, host),
        };
        Self { times_out: deadlock.times_out, cycle: deadlock.steps.iter().map(step).collect() }
    }
}
