//! `gmectl run`: take a lock, run the set-up if one is due and then the command, and release.

mod acquire;
mod args;
mod notice;

use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;
use std::time::Instant;

use gme_shm::RawLock;
use gme_shm::command::{Ended, Job, Signals, Supervisor};

pub use args::Args;

use crate::exit::{self, Outcome};
use crate::interrupt;
use crate::output::note;
use crate::segment::Segment;

/// What was asked for, checked.
struct Run<'a> {
    args: &'a Args,
    segment: String,
    lock: &'a str,
    /// `None` is exclusive.
    session: Option<&'a str>,
    command: Job,
    setup: Option<Job>,
    started: Instant,
    signals: Signals,
}

/// Why a run ends with no success of its command.
enum Stop {
    /// The lock was not to be had.
    Conflict,
    /// This process is to die of a signal, once it has left the lock.
    Signal(i32),
    Exit(ExitCode),
    Error(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

pub fn run(segment: &Segment, args: &Args) -> Outcome {
    let name = segment.name()?;
    // A run inside the command should mean the same lock by the same name.
    let is_pinned = segment.is_given() || name.contains('/');
    let pin = |job: Job| if is_pinned { job.variable("GME_SEGMENT", Some(&name)) } else { job };
    let run = Run {
        args,
        lock: args.lock()?,
        session: args.session()?,
        command: pin(args.command()?),
        setup: args.setup().map(pin),
        segment: name,
        started: Instant::now(),
        signals: Signals::block(),
    };
    match run.acquire().and_then(|lock| run.work(lock)) {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(Stop::Conflict) => Ok(args.conflict_exit_code.into()),
        Err(Stop::Signal(signal)) => Ok(interrupt::die(&run.signals, signal)),
        Err(Stop::Exit(code)) => Ok(code),
        Err(Stop::Error(error)) => Err(error),
    }
}

impl Run<'_> {
    /// The lock is released as it is dropped.
    fn work(&self, mut lock: RawLock) -> Result<(), Stop> {
        if self.args.verbose {
            note(format_args!("getting lock took {:.6} seconds", self.started.elapsed().as_secs_f64()));
        }
        let mut supervisor = Some(Supervisor::new(&self.signals));
        if let Some(setup) = self.setup.as_ref().filter(|_| lock.setup_due()) {
            self.set_up(&mut supervisor, &mut lock, setup)?;
        }
        let told = lock.holder_died();
        verdict(self.execute(&mut supervisor, &mut lock, &self.command, told, None)?)?;
        // A reader repairs nothing.
        if told && self.session != Some("shared") {
            lock.mark_consistent()?;
        }
        Ok(())
    }

    fn set_up(
        &self,
        supervisor: &mut Option<Supervisor>,
        lock: &mut RawLock,
        setup: &Job,
    ) -> Result<(), Stop> {
        let (told, previous) = (lock.holder_died(), lock.previous_session().unwrap_or_default());
        let ended = self.execute(supervisor, lock, setup, told, Some(&previous))?;
        verdict(ended).inspect_err(|_| {
            note(format_args!("the set-up failed ({}), so the command was not run", ended.status));
        })?;
        // A set-up that ends well on being told to stop may not have done its work.
        if let Some(interruption) = ended.interruption {
            return Err(Stop::Signal(interruption.signal));
        }
        Ok(lock.finish_setup()?)
    }

    /// Runs a job to its end. If a signal killed it, the lock is left as by a dead holder.
    fn execute(
        &self,
        supervisor: &mut Option<Supervisor>,
        lock: &mut RawLock,
        job: &Job,
        died: bool,
        previous: Option<&str>,
    ) -> Result<Ended, Stop> {
        let job = (job.clone())
            .variable("GME_LOCK", Some(self.lock))
            .variable("GME_SESSION", self.session.or(Some("")))
            .variable("GME_HOLDER_DIED", died.then_some("1"))
            .variable("GME_PREVIOUS_SESSION", previous);
        let program = job.program().to_string_lossy();
        if self.args.verbose {
            note(format_args!("executing {}", program.escape_debug()));
        }
        if let Some(signal) = self.signals.pending() {
            return Err(Stop::Signal(signal));
        }
        let ended = supervisor
            .as_mut()
            .ok_or(Stop::Conflict)?
            .run(&job, &[lock], |it| note(notice::of_job(&it)))
            .map_err(|cause| {
                note(format_args!("cannot execute {program:?}: {cause}"));
                Stop::Exit(exit::CANNOT_EXECUTE.into())
            })?;
        // SIGPIPE is how a pipeline tells a command that it has written enough.
        if ended.status.signal().is_some_and(|signal| signal != nix::libc::SIGPIPE) {
            *supervisor = None;
            lock.abandon()?;
        }
        Ok(ended)
    }
}

/// Makes a job's failure this process's own.
fn verdict(Ended { status, interruption, .. }: Ended) -> Result<(), Stop> {
    let ctrl_c = interruption.is_some_and(|it| it.from_terminal && it.signal == nix::libc::SIGINT);
    match status.signal() {
        // A shell stops its script on Ctrl-C only if the child that it waits for dies of it.
        Some(signal @ nix::libc::SIGINT) if ctrl_c => Err(Stop::Signal(signal)),
        Some(signal) => Err(Stop::Exit(exit::for_signal(signal))),
        None if status.success() => Ok(()),
        None => Err(Stop::Exit(status.code().map_or(ExitCode::FAILURE, |code| (code as u8).into()))),
    }
}
