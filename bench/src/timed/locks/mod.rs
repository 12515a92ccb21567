//! The locks that are timed, behind one interface.

mod counted;
pub mod gme;
pub mod kernel;
pub mod keyed;
mod pthread;
mod published;

use std::time::Duration;

use anyhow::Result;

use super::rig::Rig;
use super::segment::Segment;
use super::worker::{Arena, Handle};
use super::workload::{Request, Workload};
use crate::algorithms::{self, SharedMemory};
use counted::Counted;
use gme::Setting;
use keyed::{Keyed, Store};

/// The patience of `gme-patient`, unless another is asked for.
pub const PATIENCE: Duration = Duration::from_millis(10);

/// A kind of lock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    /// gme.
    Gme(Setting),
    /// gme, opened for each passage under one of many names.
    GmeByKey {
        /// How many locks the segment has room for.
        locks: usize,
    },
    /// flock(2), on a file that is opened likewise.
    FlockByKey,
    /// A robust process-shared pthread mutex.
    RobustMutex,
    /// A priority-inheriting one, which the kernel hands on in order.
    PiMutex,
    /// A process-shared pthread readers-writer lock.
    ReadersWriter,
    /// flock(2).
    Flock,
    /// Open file description locks.
    Ofd,
    /// A System V semaphore with `SEM_UNDO`.
    SysV {
        /// How many may hold it.
        tokens: u16,
    },
    /// A group lock made of a robust mutex and a condition variable.
    CondvarGroup,
    /// The published algorithm of this name.
    Published(&'static str),
    /// No lock. Alone it shows what the harness costs, and in company that the exclusion check works.
    None,
}

impl Lock {
    /// gme as it comes.
    pub const GME: Self = Self::Gme(Setting::Default);

    /// gme with automatic patience.
    pub const GME_AUTO: Self = Self::Gme(Setting::AutoPatience);

    /// What a Linux program might use in place of gme.
    pub const PEERS: [Self; 7] = [
        Self::RobustMutex,
        Self::PiMutex,
        Self::ReadersWriter,
        Self::Flock,
        Self::Ofd,
        Self::SysV { tokens: 1 },
        Self::CondvarGroup,
    ];

    /// The published algorithms.
    pub fn published() -> impl Iterator<Item = Self> {
        algorithms::all::<SharedMemory>().into_iter().map(|algorithm| Self::Published(algorithm.name))
    }

    /// Its name in reports and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gme(Setting::Default | Setting::Cap { .. }) | Self::GmeByKey { .. } => "gme",
            Self::Gme(Setting::Patience(_)) => "gme-patient",
            Self::Gme(Setting::AutoPatience) => "gme-auto",
            Self::Gme(Setting::NoOpen) => "gme-no-open",
            Self::RobustMutex => "robust-mutex",
            Self::PiMutex => "pi-mutex",
            Self::ReadersWriter => "rwlock",
            Self::Flock | Self::FlockByKey => "flock",
            Self::Ofd => "ofd",
            Self::SysV { .. } => "sysv-semaphore",
            Self::CondvarGroup => "condvar-group",
            Self::Published(name) => name,
            Self::None => "none",
        }
    }

    /// Whether it needs gme's library and daemon.
    pub fn is_gme(self) -> bool {
        matches!(self, Self::Gme(_) | Self::GmeByKey { .. })
    }

    /// Whether it excludes only under a bound on delays, which Linux does not give.
    pub fn needs_timing(self) -> bool {
        matches!(self, Self::Published(name) if published::find(name).needs_timing)
    }

    /// Makes a new lock of this kind for `workload`.
    pub fn create(self, rig: &Rig, workload: Workload) -> Result<Box<dyn Arena + '_>> {
        // A readers-writer lock has one session. Given more, it can only treat every request as a writer.
        let readers = workload.sessions.has_readers();
        let arena: Box<dyn Arena> = match self {
            Self::GmeByKey { locks } => {
                let segment = Segment::with_locks(rig.programs()?, workload.processes, locks)?;
                Box::new(Keyed::create(Store::Gme(segment), 2 * rig.duration)?)
            }
            // The peer must not be timed while it makes its files.
            Self::FlockByKey => Box::new(Keyed::create(Store::files()?, Duration::MAX)?),
            Self::Gme(setting) => Box::new(gme::Gme::create(rig.programs()?, workload.processes, setting)?),
            Self::RobustMutex => Box::new(pthread::Mutex::robust()?),
            Self::PiMutex => Box::new(pthread::Mutex::priority_inheriting()?),
            Self::ReadersWriter => Box::new(pthread::RwLock::create(readers)?),
            Self::Flock => Box::new(kernel::LockFile::<kernel::Flock>::create(readers)?),
            Self::Ofd => Box::new(kernel::LockFile::<kernel::Ofd>::create(readers)?),
            Self::SysV { tokens } => Box::new(kernel::Semaphore::create(tokens)?),
            Self::CondvarGroup => Box::new(pthread::Group::create()?),
            Self::Published(name) => Box::new(published::Published::create(name, workload)?),
            Self::None => Box::new(NoLock),
        };
        match self {
            // The witness sees to a single token, and too few processes cannot exceed a cap.
            Self::Gme(Setting::Cap { holders: cap, .. }) | Self::SysV { tokens: cap @ 2.. }
                if workload.processes > cap.into() =>
            {
                Ok(Box::new(Counted::new(arena, cap.into())?))
            }
            _ => Ok(arena),
        }
    }
}

struct NoLock;

impl Arena for NoLock {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(Self))
    }
}

impl Handle for NoLock {
    fn enter(&mut self, _: &Request) -> Result<()> {
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_more_than_a_cap_is_caught() {
        let lock = Counted::new(Box::new(NoLock), 2).unwrap();
        let enter = |me| lock.open(me).unwrap().enter(&Request::session("a", 1));
        assert!(enter(0).is_ok() && enter(1).is_ok());
        assert!(enter(2).unwrap_err().to_string().contains("more than 2"));
    }
}
