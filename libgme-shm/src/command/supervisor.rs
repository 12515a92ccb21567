//! Running jobs under a hold, one after another.

use std::io;
use std::os::fd::AsRawFd;
use std::process::ExitStatus;
use std::time::Duration;

use super::child::{self, Cover, Interruption, Parent, Progress, Signals};
use super::dependants::Dependants;
use super::job::Job;
use super::nesting;
use super::notice::Notice;
use crate::RawLock;
use crate::segment::Attachment;
use crate::sys::presence;

/// How long a command's children may outlast it before that is worth a [`Notice`].
const QUIET_OVERTIME: Duration = Duration::from_millis(500);

/// How a [`Job`] ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ended {
    /// Its exit code, or the signal that killed it.
    pub status: ExitStatus,
    /// The last signal that asked this process to end meanwhile. The command got it too.
    pub interruption: Option<Interruption>,
}

/// The parent of the jobs that run under one hold. While it exists, this process adopts their orphans and reaps every
/// child that it has.
///
/// Drop it before the hold ends: after `unshare --pid`, that is what ends the processes of the new namespace.
#[derive(Debug)]
pub struct Supervisor<'a> {
    signals: &'a Signals,
    parent: Parent,
}

impl<'a> Supervisor<'a> {
    /// It starts no process until the first job.
    pub fn new(signals: &'a Signals) -> Self {
        Self { signals, parent: Parent::new(true) }
    }

    /// Runs `job` to its end under `locks`, which one client must hold and which stay held. The command starts with
    /// the signal mask and the ignored signals that this process started with, and gets each signal once.
    ///
    /// An error means that the command did not start.
    pub fn run(
        &mut self,
        job: &Job,
        locks: &[&RawLock],
        mut notify: impl FnMut(Notice),
    ) -> io::Result<Ended> {
        let first = locks.first().filter(|_| locks.iter().all(|lock| lock.is_held()));
        let at = first.ok_or_else(|| io::Error::other(crate::Error::NotHeld))?.handle.at();
        let program = job.prepare(&nesting::chain(at))?;
        let (seats, label) = (locks.iter().map(|lock| lock.handle.place().seat()), job.label());
        let cover = Cover {
            names: seats.inspect(|seat| seat.command.write(&label)).map(|seat| &seat.child).collect(),
            proof: second_proof(at),
            announcement: at.announcement_descriptor(),
            marker: nesting::word(at, at.id),
            has_lifeline: job.passes_descriptor,
        };
        let (mut dependants, mut told_overtime) = (Dependants::default(), false);
        let mut on_progress = |Progress { awaited, overtime }: Progress| {
            dependants.examine(locks, overtime.map(|_| awaited), &mut notify);
            if overtime >= Some(QUIET_OVERTIME) && !std::mem::replace(&mut told_overtime, true) {
                notify(Notice::Overtime { pids: awaited.into() });
            }
        };
        let (status, interruption) = self.parent.run(&program, cover, self.signals, &mut on_progress)?;
        Ok(Ended { status, interruption })
    }
}

/// `None` if the file has lost its name, or this process may open no more.
fn second_proof(at: &Attachment) -> Option<std::fs::File> {
    let file = at.probe.as_ref()?.reopen_read_only().ok()?;
    presence::lock(file.as_raw_fd(), libc::F_RDLCK, at.id..at.id + 1).ok().map(|()| file)
}

impl Job {
    /// [`Supervisor::run`] for one job and one lock. A process that has children already is left to reap them itself;
    /// it adopts no orphans, so the hold is not kept for those of a command that a signal ends.
    pub fn run(&self, lock: &RawLock, signals: &Signals) -> io::Result<Ended> {
        Supervisor { signals, parent: Parent::new(!child::has_children()) }.run(self, &[lock], drop)
    }
}
