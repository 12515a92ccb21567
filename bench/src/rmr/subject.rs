//! The locks that can be measured.

use std::rc::Rc;

use anyhow::Result;

use super::machine::Machine;
use crate::algorithms::{self, Algorithm, Kind, Layout, Lock};

/// Each process's side of one lock.
pub type Sides = Vec<Box<dyn Lock<Machine>>>;

/// Sets a lock up on a machine, for this many sessions.
type Install = Box<dyn Fn(&Rc<Machine>, u64) -> Result<Sides> + Sync>;

/// A lock to be simulated. The plain fields are those of [`Algorithm`].
pub struct Subject {
    pub name: &'static str,
    pub kind: Kind,
    pub max_processes: usize,
    pub max_sessions: u64,
    pub one_bit: bool,
    pub install: Install,
}

impl Subject {
    pub fn all() -> Vec<Self> {
        algorithms::all().into_iter().map(Self::from).collect()
    }
}

impl From<Algorithm<Machine>> for Subject {
    fn from(algorithm: Algorithm<Machine>) -> Self {
        use algorithms::Memory;
        let Algorithm { name, kind, max_processes, max_sessions, one_bit, build, .. } = algorithm;
        let install: Install = Box::new(move |machine, sessions| {
            let new_layout = || Layout::new(machine.processes(), sessions);
            let mut layout = new_layout();
            build(&mut layout);
            machine.install(&layout);
            Ok(machine.all().map(|_| build(&mut new_layout())).collect())
        });
        Self { name, kind, max_processes, max_sessions, one_bit, install }
    }
}
