//! Cycles of waiters. `docs/internals/status.md` says what counts as one, and what cannot be seen.

mod graph;
#[cfg(test)]
mod tests;
mod waits;

use std::collections::HashSet;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use self::waits::Node;
use super::{Host, LockStatus, Party, Plain, PoolStatus, QUEUE_PREFIX, Snapshot};
use crate::Client;

/// Long enough for a new waiter to have published its deadline, and for most tries to have ended.
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);

/// Requests of which each waits for the next. It displays as one line that is safe to log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deadlock {
    /// Each step's holder cannot leave before the next step's waiter has entered; the last leads to the first.
    pub steps: Vec<Step>,
    /// Whether a waiter's deadline will break the cycle.
    pub times_out: bool,
}

/// The part of a [`Deadlock`] that lies in one lock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The lock's name.
    pub lock: String,
    /// The pool that the waiter asked for, if it did. `lock` is then a member of it, or for a wait in its line the same.
    pub pool: Option<String>,
    /// Who waits for it.
    pub waiter: Party,
    /// The earlier waiter that it cannot pass, if the holder alone would not keep it out.
    pub behind: Option<Party>,
    /// Who holds it.
    pub holder: Party,
}

impl Client {
    /// The deadlocks in a [snapshot](Self::snapshot) of all locks. If it shows any, this sleeps for 10 ms and keeps
    /// those that a second snapshot confirms. The time is linear in the number of requests.
    pub fn deadlocks(&self, snapshot: &Snapshot) -> Vec<Deadlock> {
        let host = Host::default();
        if waits::graph(&snapshot.locks, &host, |_| true).cycles().is_empty() {
            return Vec::new();
        }
        std::thread::sleep(BETWEEN_LOOKS);
        let second = self.snapshot();
        let (mut deadlocks, pools) = (confirm(&snapshot.locks, &second.locks, &host), second.pools());
        deadlocks.iter_mut().flat_map(|deadlock| &mut deadlock.steps).for_each(|step| step.name_pool(&pools));
        deadlocks
    }
}

/// Requests that are the same in both looks all stood so at one moment between them. Only those count.
fn confirm(first: &[LockStatus], second: &[LockStatus], host: &Host) -> Vec<Deadlock> {
    // The thread and the session are read after the serial number, so they may belong to the seat's next request.
    let standing = |it: &Party| (it.seat, it.serial, it.reason.is_some(), it.thread, it.session.clone());
    let parties = first.iter().flat_map(|lock| lock.holders.iter().chain(&lock.waiters));
    let before: HashSet<_> = parties.map(standing).collect();
    let find = |times_out: bool| {
        let counts =
            |party: &Party| before.contains(&standing(party)) && (times_out || party.time_left.is_none());
        let cycles = waits::graph(second, host, counts).cycles();
        cycles.into_iter().filter_map(move |cycle| Deadlock::along(cycle, second, times_out))
    };
    // Those that last come first, so that none hides behind an overlapping one that a deadline will break.
    let mut deadlocks: Vec<_> = find(false).collect();
    let taken: HashSet<_> = deadlocks.iter().flat_map(|it| &it.steps).map(|step| step.lock.clone()).collect();
    deadlocks.extend(find(true).filter(|it| !it.steps.iter().any(|step| taken.contains(&step.lock))));
    deadlocks
}

impl Deadlock {
    fn along(mut cycle: Vec<Node>, locks: &[LockStatus], times_out: bool) -> Option<Self> {
        let hold = cycle.iter().position(|node| matches!(node, Node::Hold { .. }))?;
        cycle.rotate_left(hold + 1);
        let (mut steps, mut queue) = (Vec::new(), Vec::new());
        for node in cycle {
            match node {
                Node::Wait { lock, waiter } => queue.push(&locks[lock].waiters[waiter]),
                Node::Hold { lock, holder } => {
                    let (&waiter, ahead) = queue.split_first()?;
                    steps.push(Step {
                        lock: locks[lock].name.clone(),
                        pool: None,
                        waiter: waiter.clone(),
                        behind: ahead.last().copied().cloned(),
                        holder: locks[lock].holders[holder].clone(),
                    });
                    queue.clear();
                }
                _ => {}
            }
        }
        // A shell that holds a lock itself does not wait for its background jobs.
        if let [Step { waiter, holder, .. }] = &steps[..]
            && holder.child == Some(holder.process.own_pid)
            && waiter.process.own_pid != holder.process.own_pid
        {
            return None;
        }
        let first = (0..steps.len()).min_by_key(|&step| &steps[step].lock)?;
        steps.rotate_left(first);
        Some(Self { steps, times_out })
    }

    /// The same for as long as the same requests are caught, so that a deadlock can be logged once.
    pub fn id(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.steps.iter().for_each(|step| (step.waiter.seat, step.waiter.serial).hash(&mut hasher));
        hasher.finish()
    }
}

impl Step {
    fn name_pool(&mut self, pools: &[PoolStatus]) {
        let Some(pool) = pools.iter().find(|it| self.waiter.pool.is_some_and(|claim| claim.pool == it.id))
        else {
            return;
        };
        self.pool = Some(pool.name.clone());
        if self.lock.starts_with(QUEUE_PREFIX) {
            self.lock = pool.name.clone();
        }
    }
}

impl fmt::Display for Deadlock {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.steps.iter().try_for_each(|step| write!(formatter, "{step}; "))?;
        formatter.write_str(if self.times_out {
            "a deadline will break it"
        } else {
            "no deadline will break it"
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} waits for \"{}\"", self.waiter.process, Plain(&self.lock))?;
        if let Some(pool) = self.pool.as_ref().filter(|&pool| *pool != self.lock) {
            write!(formatter, " of \"{}\"", Plain(pool))?;
        }
        if let Some(ahead) = &self.behind {
            write!(formatter, " behind {}", ahead.process)?;
        }
        write!(formatter, ", held by {}", self.holder.process)
    }
}
