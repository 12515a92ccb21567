//! What happens under the hold: the recovery and the set-ups that are due, and then a command.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;

use gme_shm::command::{Ended, Job, Supervisor};
use nix::libc::{SIGINT, SIGPIPE};

use super::hold::Hold;
use super::notice;
use super::plan::{Plan, Stop};
use super::waiting::Attempt;
use crate::exit;
use crate::output::note;

/// A hold, which is released on drop.
pub struct Inside<'a> {
    plan: &'a Plan<'a>,
    /// It is made for the first job, and ends before the hold does.
    supervisor: Option<Supervisor<'a>>,
    hold: Hold,
}

impl<'a> Inside<'a> {
    /// Returns once the lock is held, and all that was due has been done.
    pub fn enter(plan: &'a Plan) -> Result<Self, Stop> {
        let (mut inside, mut attempt) =
            (Self { plan, supervisor: None, hold: plan.open()? }, Attempt::new(plan));
        attempt.enter(&mut inside.hold)?;
        while let Some(line) = plan.options.recover.as_ref().filter(|_| inside.hold.recovery_due()) {
            inside.recover(line)?;
            inside.hold.set_label(&plan.label)?;
            let entered = inside.hold.finish_recovery();
            attempt.finish(&mut inside.hold, entered)?;
        }
        if plan.options.verbose {
            note(format_args!("getting lock took {:.6} seconds", plan.started.elapsed().as_secs_f64()));
        }
        plan.options.setup.iter().try_for_each(|line| inside.set_up(line))?;
        Ok(inside)
    }

    pub fn run(mut self, command: Job) -> Result<(), Stop> {
        // A reader repairs nothing, and neither does a command that leaves that to a recovery.
        let repairs = self.plan.session != Some("shared") && self.plan.options.recover.is_none();
        let told = self.hold.holder_died();
        verdict(self.execute(command, 0..self.plan.count(), told, None)?)?;
        if told && repairs {
            self.hold.mark_consistent()?;
        }
        Ok(())
    }

    pub fn into_hold(self) -> Hold {
        drop(self.supervisor);
        self.hold
    }

    fn recover(&mut self, line: &OsStr) -> Result<(), Stop> {
        for position in 0..self.hold.locks().len() {
            if self.hold.locks()[position].holder_died() {
                let ended = self.execute(Job::any_shell(line), position..position + 1, true, None)?;
                verdict_of_step("recovery", ended)?;
            }
        }
        Ok(())
    }

    fn set_up(&mut self, line: &OsStr) -> Result<(), Stop> {
        for position in 0..self.plan.count() {
            let lock = self.hold.locks()[position];
            if lock.setup_due() {
                let (told, previous) = (lock.holder_died(), lock.previous_session().unwrap_or_default());
                let ended =
                    self.execute(Job::any_shell(line), position..position + 1, told, Some(&previous))?;
                verdict_of_step("set-up", ended)?;
                self.hold.finish_setup(position)?;
            }
        }
        Ok(())
    }

    /// Runs a job to its end, with variables that name the locks at `positions`. If a signal killed it, all the locks
    /// are left as by a dead holder.
    fn execute(
        &mut self,
        job: Job,
        positions: Range<usize>,
        died: bool,
        previous: Option<&str>,
    ) -> Result<Ended, Stop> {
        let (plan, locks) = (self.plan, self.hold.locks());
        let names: Vec<_> = locks[positions.clone()].iter().map(|lock| lock.name()).collect();
        let items = self.hold.items().map(|items| items[positions].join(","));
        let job = (job.pass_descriptor(plan.passes_descriptor))
            .variable("GME_LOCK", Some(&names.join(",")))
            .variable("GME_ITEMS", items.as_deref())
            .variable("GME_SESSION", plan.session.or(Some("")))
            .variable("GME_HOLDER_DIED", died.then_some("1"))
            .variable("GME_PREVIOUS_SESSION", previous);
        let job = if plan.pins_segment { job.variable("GME_SEGMENT", Some(&plan.segment)) } else { job };
        let job = plan.options.export.iter().fold(job, |job, name| job.variable(name, items.as_deref()));
        let program = job.program().to_string_lossy();
        if plan.options.verbose {
            note(format_args!("executing {}", program.escape_debug()));
        }
        if let Some(signal) = plan.signals.pending() {
            return Err(Stop::Signal(signal));
        }
        let supervisor = self.supervisor.get_or_insert_with(|| Supervisor::new(&plan.signals));
        let ended = supervisor.run(&job, &locks, |it| note(notice::of_job(&it))).map_err(|cause| {
            note(format_args!("cannot execute {program:?}: {cause}"));
            Stop::Exit(exit::CANNOT_EXECUTE.into())
        })?;
        // SIGPIPE is how a pipeline tells a command that it has written enough.
        if ended.status.signal().is_some_and(|signal| signal != SIGPIPE) {
            self.supervisor = None;
            self.hold.abandon()?;
        }
        Ok(ended)
    }
}

fn verdict_of_step(step: &str, ended: Ended) -> Result<(), Stop> {
    verdict(ended).inspect_err(|_| {
        note(format_args!("the {step} failed ({}), so the lock was given up", ended.status))
    })?;
    // One that ends well on being told to stop may not have done its work.
    ended.interruption.map_or(Ok(()), |interruption| Err(Stop::Signal(interruption.signal)))
}

/// Makes a job's failure this process's own.
fn verdict(Ended { status, interruption, .. }: Ended) -> Result<(), Stop> {
    let ctrl_c = interruption.is_some_and(|it| it.from_terminal && it.signal == SIGINT);
    match status.signal() {
        // A shell stops its script on Ctrl-C only if the child that it waits for dies of it.
        Some(SIGINT) if ctrl_c => Err(Stop::Signal(SIGINT)),
        Some(signal) => Err(Stop::Exit(exit::for_signal(signal))),
        None if status.success() => Ok(()),
        None => Err(Stop::Exit(status.code().map_or(ExitCode::FAILURE, |code| (code as u8).into()))),
    }
}
