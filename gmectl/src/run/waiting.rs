//! Getting the lock: in the queue, or beside a hold around this process.

use std::io::{self, IsTerminal};
use std::time::Duration;

use gme_shm::command::{Agent, Holder};
use gme_shm::{Error, Retirement};

use super::hold::Hold;
use super::notice;
use super::plan::{Plan, Stop};
use crate::interrupt::Trap;
use crate::output::note;

/// After this long a terminal is told why nothing happens. It also bounds each sleep, in case a signal came just
/// before it.
const SILENCE: Duration = Duration::from_secs(1);

/// One effort to get the lock. What only a wait needs is set up when there is one.
pub struct Attempt<'a> {
    plan: &'a Plan<'a>,
    trap: Option<Trap>,
    /// Whether the reason for the wait is yet to be given.
    owes_notice: bool,
    owes_word_of_deletion: bool,
    /// An ancestor that has acquired what this process waits for.
    shell: Option<Holder>,
}

impl<'a> Attempt<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, trap: None, owes_notice: true, owes_word_of_deletion: true, shell: None }
    }

    /// Makes the request, and returns once it has entered. The signals are blocked again then.
    pub fn enter(&mut self, hold: &mut Hold) -> Result<(), Stop> {
        let mut joined = None;
        loop {
            let entered = match hold.request(self.plan.request(joined), self.plan.options.recover.is_some()) {
                Ok(false) => hold.wait(Duration::ZERO),
                answer => answer,
            };
            // Only a request that has to wait pays for the search.
            let must_wait = matches!(entered, Ok(false) | Err(Error::Timeout | Error::Deadlock { .. }));
            match if must_wait { self.joinable_client(hold)? } else { None } {
                Some(client) if joined != Some(client) => joined = Some(client),
                _ => return self.finish(hold, entered),
            }
            hold.cancel();
        }
    }

    /// Waits for a request that may not have `entered` yet.
    pub fn finish(&mut self, hold: &mut Hold, mut entered: gme_shm::Result<bool>) -> Result<(), Stop> {
        while let Ok(false) = entered {
            self.check_owner()?;
            self.explain(hold);
            let silence = SILENCE.checked_sub(self.plan.started.elapsed()).unwrap_or(SILENCE);
            entered = self.interruptibly(|| hold.wait(silence))?;
        }
        match entered {
            Ok(_) => return self.check_owner(),
            Err(Error::Timeout) if self.plan.options.verbose => note(notice::gave_up(self.plan, hold)),
            Err(Error::Timeout) => {}
            Err(deadlock @ Error::Deadlock { .. }) => note(deadlock),
            Err(error) => return Err(error.into()),
        }
        Err(Stop::Conflict)
    }

    /// The client of a hold around this process that it may join. Fails if a wait could never end.
    fn joinable_client(&mut self, hold: &Hold) -> Result<Option<u64>, Stop> {
        let (plan, locks) = (self.plan, self.plan.locks());
        // A run waits for this process. A shell may have put it in the background, and may release at any time.
        let is_certain =
            |holder: &Holder| !holder.is_owner() || holder.process.pid == Some(std::process::id());
        let may_join = |holder: &Holder| {
            (plan.session.is_some() && holder.session.as_deref() == plan.session)
                && (is_certain(holder) || (plan.options.limit.is_none() && !plan.is_try()))
        };
        let (joinable, others): (Vec<_>, _) =
            hold.client().enclosing_holders(&locks).into_iter().partition(may_join);
        let (obstacles, mut shells): (Vec<_>, Vec<_>) = others.into_iter().partition(is_certain);
        let is_possible = |lock: &&String| obstacles.iter().all(|holder| holder.lock != **lock);
        if let Some(obstacle) =
            obstacles.first().filter(|_| locks.iter().filter(is_possible).count() < plan.count())
        {
            note(notice::nested(&hold.name(), obstacle));
            return Err(Stop::Conflict);
        }
        self.shell = shells.pop();
        Ok(joinable.first().map(|holder| holder.process.client))
    }

    fn check_owner(&self) -> Result<(), Stop> {
        if self.plan.agent.as_ref().is_some_and(Agent::has_lost_owner) {
            note("the process for which the lock was wanted has ended");
            return Err(Stop::Conflict);
        }
        Ok(())
    }

    /// Gives the reason for a long wait, once.
    fn explain(&mut self, hold: &Hold) {
        if hold.awaits_segment() == Some(Retirement::Deleted)
            && std::mem::take(&mut self.owes_word_of_deletion)
        {
            note(format_args!("segment {:?} {}", self.plan.segment, Retirement::Deleted));
        }
        if self.plan.started.elapsed() >= SILENCE && std::mem::take(&mut self.owes_notice) {
            if self.plan.options.verbose || io::stderr().is_terminal() {
                notice::waiting(self.plan, hold).into_iter().for_each(note);
            }
            self.shell.iter().map(notice::own_shell).for_each(note);
        }
    }

    fn interruptibly<T>(&mut self, sleep: impl FnOnce() -> T) -> Result<T, Stop> {
        let trap = match &mut self.trap {
            Some(trap) => trap,
            none => none.insert(Trap::set(&self.plan.signals)?),
        };
        let check = || trap.caught().map_or(Ok(()), |signal| Err(Stop::Signal(signal)));
        // A signal that was pending is caught as it is unblocked, and would not end the sleep.
        let result = self.plan.signals.unblocked(|| check().map(|()| sleep()));
        check().and(result)
    }
}
