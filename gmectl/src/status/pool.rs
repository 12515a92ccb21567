//! A pool in the shape of a lock: its members' holders, and its own queue. So every screen shows it as it does a lock.

use std::collections::HashMap;

use gme_shm::status::PoolStatus;

use super::report::{Counters, Lock, Members, Party};

/// `locks` are all those of the segment, by name. `queue` is the pool's, already made into parties.
pub fn as_lock(pool: &PoolStatus, locks: &HashMap<&str, &Lock>, queue: Vec<Party>) -> Lock {
    let members = || pool.members.iter().filter_map(|name| locks.get(name.as_str()).copied());
    let holders: Vec<_> = members().flat_map(inside).collect();
    let is_free = |name: &&String| locks.get(name.as_str()).is_none_or(|lock| lock.holders.is_empty());
    let free = pool.members.iter().filter(is_free).cloned().collect();
    Lock {
        name: pool.name.clone(),
        session: holders.first().and_then(|holder| holder.session.clone()),
        may_open: true,
        handles: members().map(|lock| lock.handles).sum(),
        holders,
        waiters: queue,
        counters: members().map(|lock| &lock.counters).fold(Counters::default(), add),
        pool: Some(Members { size: pool.size, members: pool.members.clone(), free }),
        ..Lock::default()
    }
}

fn inside(member: &Lock) -> impl Iterator<Item = Party> {
    let holders = member.holders.iter().filter(|holder| !holder.reserves);
    holders.map(|holder| Party { member: Some(member.name.clone()), ..holder.clone() })
}

fn add(sum: Counters, more: &Counters) -> Counters {
    Counters {
        passages: sum.passages.saturating_add(more.passages),
        waits: sum.waits.saturating_add(more.waits),
        wait_seconds: sum.wait_seconds + more.wait_seconds,
        timeouts: sum.timeouts.saturating_add(more.timeouts),
        deaths: sum.deaths.saturating_add(more.deaths),
        repairs: sum.repairs.saturating_add(more.repairs),
    }
}
