//! Finding a command's own descendants among those who wait for its lock.

use std::collections::{HashMap, HashSet};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::child::{self, Stat};
use super::nesting::DEEPEST;
use super::notice::Notice;
use crate::RawLock;
use crate::segment::Process;
use crate::status::Host;
use crate::sys::{MILLISECOND, Nanos};

/// A shorter wait is nothing to speak of.
const LONG_WAIT: Nanos = 500 * MILLISECOND;
/// How many new waiters are traced at a time, latest first. Every holder of a session does this.
const TRACED: usize = 64;

/// What is known of the waiting clients.
#[derive(Default)]
pub(super) struct Dependants {
    /// For each that was traced, its pid and its ancestors' below this process; empty for a stranger.
    lineages: HashMap<u64, Vec<u32>>,
    terminated: HashSet<u64>,
}

impl Dependants {
    /// `survivors` are the processes for which the hold is kept, once the command itself has ended. A wait of theirs
    /// for the same lock cannot end, and somebody wanted their job ended.
    pub fn examine(
        &mut self,
        locks: &[&RawLock],
        survivors: Option<&[u32]>,
        notify: &mut impl FnMut(Notice),
    ) {
        let (host, mut known, mut traced) = (Host::default(), std::mem::take(&mut self.lineages), 0);
        for (lock, waiter, is_endless) in locks.iter().flat_map(|lock| long_waits(lock)) {
            let client = waiter.client;
            if let Some(lineage) = known.remove(&client) {
                self.lineages.insert(client, lineage);
            } else if traced < TRACED && !self.lineages.contains_key(&client) {
                traced += 1;
                let lineage = host.pid(&waiter).and_then(lineage).unwrap_or_default();
                if !lineage.is_empty() && survivors.is_none() {
                    notify(Notice::Blocked { lock: lock.name(), waiter: waiter.clone() });
                }
                self.lineages.insert(client, lineage);
            }
            let lineage = self.lineages.get(&client).map_or(&[][..], Vec::as_slice);
            let is_awaited = survivors.is_some_and(|pids| lineage.iter().any(|pid| pids.contains(pid)));
            if is_awaited && is_endless && self.terminated.insert(client) {
                let _ = kill(Pid::from_raw(lineage[0] as i32), Signal::SIGTERM);
                notify(Notice::Terminated { lock: lock.name(), waiter });
            }
        }
    }
}

/// Latest first, each with whether it has no deadline.
fn long_waits(lock: &RawLock) -> impl Iterator<Item = (&RawLock, Process, bool)> {
    let at = lock.handle.at();
    let (mut claims, now) = (crate::repair::observe(&at.survey_seats(lock.handle.view().id)), at.now());
    claims.retain(|claim| claim.waits() && now.saturating_sub(claim.since) >= LONG_WAIT);
    claims.sort_unstable_by_key(|claim| std::cmp::Reverse(claim.since));
    claims.into_iter().filter_map(move |claim| {
        let seat = at.seat(claim.seat)?;
        Some((lock, Process::read(at, &seat.process, seat.command.read()), claim.deadline == 0))
    })
}

/// A process and its ancestors below this one, if it descends from this one. Orphans do, since this one adopts them.
fn lineage(pid: u32) -> Option<Vec<u32>> {
    let parent = |&pid: &u32| Some(Stat::read(pid)?.parent()? as u32);
    let mut line: Vec<_> =
        std::iter::successors(child::is_ours().then_some(pid), parent).take(DEEPEST).collect();
    line.truncate(line.iter().position(|&pid| pid == std::process::id())?);
    Some(line)
}
