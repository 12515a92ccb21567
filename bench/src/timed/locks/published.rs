//! The published algorithms, on real shared memory.

use std::fs::File;

use anyhow::{Result, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::algorithms::{self, Algorithm, Participant, SharedMemory};
use crate::timed::outcome::CannotRun;
use crate::timed::worker::{Arena, Handle};
use crate::timed::workload::{Request, Workload};

/// The row of the table that has this name.
pub fn find(name: &str) -> Algorithm<SharedMemory> {
    algorithms::all()
        .into_iter()
        .find(|algorithm| algorithm.name == name)
        .expect("the name is from the table")
}

/// One algorithm's variables.
pub struct Published {
    algorithm: Algorithm<SharedMemory>,
    file: File,
    workload: Workload,
}

impl Published {
    /// Makes room for them, unless `workload` is beyond the algorithm.
    pub fn create(name: &str, workload: Workload) -> Result<Self> {
        let algorithm = find(name);
        let beyond = |limit: String| CannotRun(format!("it serves at most {limit}"));
        ensure!(
            algorithm.serves(workload.processes),
            beyond(format!("{} processes", algorithm.max_processes))
        );
        ensure!(
            workload.numbers() <= algorithm.max_sessions,
            beyond(format!("{} sessions", algorithm.max_sessions))
        );
        Ok(Self { algorithm, file: memfd_create(name, MFdFlags::MFD_CLOEXEC)?.into(), workload })
    }
}

impl Arena for Published {
    fn open(&self, me: usize) -> Result<Box<dyn Handle + '_>> {
        let Self { algorithm, file, workload } = self;
        Ok(Box::new(Participant::join(algorithm, file, me, workload.processes, workload.numbers())?))
    }
}

impl Handle for Participant {
    fn enter(&mut self, request: &Request) -> Result<()> {
        Participant::enter(self, request.number);
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        Participant::leave(self);
        Ok(())
    }
}
