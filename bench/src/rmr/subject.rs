//! The locks that can be measured.

use std::rc::Rc;

use anyhow::Result;

use super::machine::{Machine, Sides};
use super::shipped::{self, Mode};
use crate::algorithms::{self, Algorithm, Kind, Layout, Lock, Memory};

/// Whose code a subject runs.
#[derive(Clone, Copy)]
pub enum Code {
    Shipped(Mode),
    Published(fn(&mut Layout) -> Box<dyn Lock<Machine>>),
}

/// A lock to be simulated. The plain fields are those of [`Algorithm`].
pub struct Subject {
    pub name: &'static str,
    pub kind: Kind,
    pub max_processes: usize,
    pub max_sessions: u64,
    pub one_bit: bool,
    pub code: Code,
}

impl Subject {
    pub fn all() -> Vec<Self> {
        let modes = [
            ("gme", Mode::Spinning),
            ("gme-parked", Mode::Parked),
            ("gme-open", Mode::Open),
            ("gme-reopening", Mode::Reopening),
            ("gme-repair", Mode::Repair),
        ];
        let shipped = modes.map(|(name, mode)| Self {
            name,
            kind: Kind::Group,
            max_processes: usize::MAX,
            max_sessions: u64::MAX,
            one_bit: false,
            code: Code::Shipped(mode),
        });
        shipped.into_iter().chain(algorithms::all().into_iter().map(Self::from)).collect()
    }

    /// Sets the lock up on `machine`, for this many sessions.
    pub fn install(&self, machine: &Rc<Machine>, sessions: u64) -> Result<Sides> {
        match self.code {
            Code::Shipped(mode) => shipped::install(machine, mode),
            Code::Published(build) => {
                let new_layout = || Layout::new(machine.processes(), sessions);
                let mut layout = new_layout();
                build(&mut layout);
                machine.install(&layout);
                Ok(machine.all().map(|_| build(&mut new_layout())).collect())
            }
        }
    }
}

impl From<Algorithm<Machine>> for Subject {
    fn from(algorithm: Algorithm<Machine>) -> Self {
        let Algorithm { name, kind, max_processes, max_sessions, one_bit, build, .. } = algorithm;
        Self { name, kind, max_processes, max_sessions, one_bit, code: Code::Published(build) }
    }
}
