//! Every algorithm, with what its source claims for it.

use super::{Layout, Lock, Memory, danek, group, mutex};

/// What sort of lock an algorithm is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Lets one process in.
    Mutex,
    /// Lets one session in.
    Group,
    /// A group lock built on an abortable mutex, whose cost is counted apart.
    Reduction,
}

/// A promise beyond exclusion and freedom from deadlock, which every algorithm makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Property {
    /// Every request is granted, as long as every process keeps taking steps.
    StarvationFree,
    /// Once through its doorway, a process sees at most this many entries for each other process.
    BoundedBypass(usize),
    /// A process through its doorway enters before any conflicting one that starts later.
    FirstComeFirstServed,
    /// A process through its doorway need not wait once a later one of its session has entered.
    FirstInFirstEnabled,
    /// A process need not wait while there is no conflicting request.
    ConcurrentEntering,
    /// A process need not wait if there was no conflicting request when it finished its doorway.
    StrongConcurrentEntering,
}

/// One row of the table.
pub struct Algorithm<M> {
    /// Its name in reports.
    pub name: &'static str,
    /// What sort of lock it is.
    pub kind: Kind,
    /// What its source proves of it.
    pub claims: &'static [Property],
    /// The most processes that it serves.
    pub max_processes: usize,
    /// The most sessions that it serves.
    pub max_sessions: u64,
    /// It excludes only if [`Memory::delay`] keeps its promise, which it cannot on Linux.
    pub needs_timing: bool,
    /// It contains Burns's one-bit mutex, against which He's quadratic schedule is aimed.
    pub one_bit: bool,
    /// Makes one process's side of the lock.
    pub build: fn(&mut Layout) -> Box<dyn Lock<M>>,
}

impl<M> Algorithm<M> {
    /// Whether it works for this many processes.
    pub fn serves(&self, processes: usize) -> bool {
        processes <= self.max_processes
    }
}

/// The table.
pub fn all<M: Memory>() -> Vec<Algorithm<M>> {
    use Kind::{Group, Mutex, Reduction};
    use Property::BoundedBypass;
    const SF: Property = Property::StarvationFree;
    const FCFS: Property = Property::FirstComeFirstServed;
    const FIFE: Property = Property::FirstInFirstEnabled;
    const CE: Property = Property::ConcurrentEntering;
    const SCE: Property = Property::StrongConcurrentEntering;

    macro_rules! row {
        ($name:literal, $kind:expr, $lock:ty, $claims:expr) => {
            Algorithm {
                name: $name,
                kind: $kind,
                claims: &$claims,
                max_processes: usize::MAX,
                max_sessions: u64::MAX,
                needs_timing: false,
                one_bit: false,
                build: |layout| Box::new(<$lock>::new(layout)),
            }
        };
    }

    vec![
        row!("joung", Group, group::Joung, [SF, CE]),
        Algorithm { one_bit: true, ..row!("hadzilacos", Group, group::Hadzilacos, [SF, CE, FCFS]) },
        Algorithm { one_bit: true, ..row!("jayanti-petrovic-tan", Group, group::Jpt, [SF, CE, FCFS]) },
        row!("takamura-igarashi", Group, group::TakamuraIgarashi, []),
        row!("he-fetch-and-inc", Group, group::HeFetchAndInc, [SF, CE, FCFS]),
        row!("he-read-write", Group, group::HeReadWrite, [SF, CE, FCFS]),
        row!("danek-4.1", Reduction, danek::Jayanti, [SF, CE, SCE, FCFS, FIFE]),
        row!("danek-4.4", Reduction, danek::Fcfs, [SF, CE, SCE, FCFS]),
        row!("danek-4.7", Reduction, danek::Fife, [SF, CE, SCE, FCFS, FIFE]),
        row!("danek-5.2", Reduction, danek::CaptureBySwap, [SF, CE]),
        row!("danek-5.6", Reduction, danek::CaptureByNumber, [SF, CE]),
        row!("danek-5.9", Reduction, danek::CaptureByBit, [SF, CE]),
        Algorithm { max_sessions: 2, ..row!("danek-6.1", Reduction, danek::TwoSessions, [SF, CE, FCFS]) },
        row!("danek-6.3", Reduction, danek::SessionTree, [SF, CE]),
        row!("dijkstra", Mutex, mutex::Dijkstra, []),
        Algorithm { max_processes: 2, ..row!("peterson-2", Mutex, mutex::Peterson, [SF, BoundedBypass(1)]) },
        row!("peterson-n", Mutex, mutex::Filter, [SF]),
        row!("tournament", Mutex, mutex::Tournament, [SF]),
        Algorithm { one_bit: true, ..row!("burns", Mutex, mutex::OneBit, []) },
        row!("bakery", Mutex, mutex::Bakery, [SF, FCFS]),
        row!("lamport-fast", Mutex, mutex::Fast, []),
        row!("black-white-bakery", Mutex, mutex::BlackWhite, [SF, FCFS]),
        row!("aravind", Mutex, mutex::Aravind, [SF, BoundedBypass(2)]),
        Algorithm { needs_timing: true, ..row!("fischer", Mutex, mutex::Fischer, []) },
        row!("test-and-set", Mutex, mutex::TestAndSet, []),
        row!("swap", Mutex, mutex::Swap, []),
        row!("compare-and-swap", Mutex, mutex::CompareAndSwap, []),
        row!("round-robin", Mutex, mutex::RoundRobin, [SF]),
        row!("ticket", Mutex, mutex::Ticket, [SF, FCFS]),
    ]
}
