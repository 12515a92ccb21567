//! Who fills a segment.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::process::Process;
use crate::segment::Attachment;

/// How many processes a message names.
const NAMED: usize = 3;

/// Who has a segment's seats, and what keeps its locks in their slots.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Occupancy {
    /// Most seats first. Dead processes that nobody has noticed are among them.
    pub occupants: Vec<Occupant>,
    /// How many locks are kept by a setting alone.
    pub configured: u32,
}

/// A process with handles open, over all its clients.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Occupant {
    /// Who it is.
    pub process: Process,
    /// How many handles it has open.
    pub seats: u32,
    /// On how many locks.
    pub locks: u32,
}

impl Attachment {
    pub fn occupancy(&self) -> Occupancy {
        let mut processes = BTreeMap::new();
        for (_, seat) in self.all_seats() {
            let (owner, record) = (seat.owner.load(), &seat.process);
            if !owner.is_empty() && !owner.is_gone() {
                let entry = processes.entry((record.pid_namespace.load(), record.pid.load()));
                let (_, seats, locks) = entry.or_insert((seat, 0, BTreeSet::new()));
                *seats += 1;
                locks.insert(owner.lock());
            }
        }
        let mut occupants: Vec<_> = (processes.into_values())
            .map(|(seat, seats, locks)| {
                let process = Process::read(self, &seat.process, seat.command.read());
                Occupant { process, seats, locks: locks.len() as u32 }
            })
            .collect();
        occupants.sort_by_key(|occupant| std::cmp::Reverse((occupant.seats, occupant.locks)));
        let unused = self.slots().filter(|(_, entry)| entry.is_live() && entry.first_seat().is_none());
        let configured = unused.filter_map(|(id, _)| self.lock(id)).filter(|lock| lock.has_settings());
        Occupancy { occupants, configured: configured.count() as u32 }
    }
}

/// A clause for a message, which names the largest few.
impl fmt::Display for Occupancy {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (named, rest) = self.occupants.split_at(self.occupants.len().min(NAMED));
        let mut parts: Vec<_> = named.iter().map(Occupant::to_string).collect();
        if !rest.is_empty() {
            let who = counted(rest.len() as u32, "more process has", "more processes have");
            let seats = rest.iter().map(|occupant| occupant.seats).sum();
            parts.push(format!("{who} {}", counted(seats, "handle", "handles")));
        }
        if self.configured > 0 {
            parts.push(counted(self.configured, "idle lock has a setting", "idle locks have settings"));
        }
        formatter.write_str(&if parts.is_empty() { "no handle is open".into() } else { parts.join(", ") })
    }
}

impl fmt::Display for Occupant {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (seats, locks) = (counted(self.seats, "handle", "handles"), counted(self.locks, "lock", "locks"));
        write!(formatter, "{} has {seats} on {locks}", self.process)
    }
}

fn counted(count: u32, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}
