//! A pending request, as a state machine that a thread or a task drives: spin, park, patrol, give up.

use crate::error::Error;
use crate::handle::{Handle, Stage};
use crate::segment::format::words::{Owner, Phase, State, Terms};
use crate::sys::{MILLISECOND, Nanos};
use crate::waiting::naps::SHORTEST_NAP;

/// How long a try that could enter waits for a repair that another process is holding up.
const TRY_GRACE: Nanos = 25 * MILLISECOND;

#[derive(Default)]
pub(crate) struct Wait {
    pub timeout: Option<Nanos>,
    /// 0 until the spin has failed: a short wait reads no clock.
    pub started: Nanos,
    pub next_patrol: Nanos,
    /// It arrived behind another request in the queue.
    queued: bool,
    spun: bool,
    had_last_look: bool,
    /// A rebuild turned the request away early, so its clock is not ours.
    distrusts_clocks: bool,
}

impl Wait {
    /// A deadline long past, which has the next rebuild grant the request or turn it away.
    pub const AT_ONCE: Nanos = 1;

    pub fn new(timeout: Option<Nanos>, queued: bool) -> Self {
        Self { timeout, queued, ..Self::default() }
    }

    fn is_try(&self) -> bool {
        self.timeout == Some(0)
    }

    fn deadline(&self) -> Nanos {
        self.started.saturating_add(if self.is_try() {
            TRY_GRACE
        } else {
            self.timeout.unwrap_or(Nanos::MAX)
        })
    }
}

pub(crate) enum Step {
    Entered,
    /// There is nothing to do until the state word changes from `seen`, or `span` has passed.
    Sleep {
        seen: State,
        span: Nanos,
    },
}

impl Handle {
    #[inline(never)]
    pub fn wait_to_enter(&mut self) -> Result<(), Error> {
        while !self.wait(Nanos::MAX)? {}
        Ok(())
    }

    /// Advances a pending request, sleeping once and for `longest` at most. Says whether it has entered.
    pub fn wait(&mut self, longest: Nanos) -> Result<bool, Error> {
        self.check_pending()?;
        if !std::mem::replace(&mut self.wait.spun, true) {
            self.spin();
        }
        match self.step(State::PARKED)? {
            Step::Entered => Ok(true),
            Step::Sleep { seen, span } => {
                self.seat().state.wait(seen, span.min(longest));
                Ok(false)
            }
        }
    }

    /// Advances a pending request without sleeping. A grant rings the client's bell.
    #[cfg(any(feature = "async", gme_sim))]
    pub fn poll(&mut self) -> Result<Step, Error> {
        self.check_pending()?;
        self.seat().thread.refresh(0);
        self.step(State::BELL)
    }

    fn check_pending(&self) -> Result<(), Error> {
        self.at().check_process()?;
        match self.stage {
            Stage::Pending => Ok(()),
            Stage::Holding => Err(Error::AlreadyHeld),
            Stage::Idle => Err(Error::Invalid("no request is pending on this handle")),
        }
    }

    /// `asleep` is the flag that tells a granter how to wake this waiter. An error ends the request.
    pub(crate) fn step(&mut self, asleep: State) -> Result<Step, Error> {
        let result = loop {
            match self.advance(asleep) {
                Ok(Some(step)) => break Ok(step),
                Ok(None) => {}
                Err(error) => break Err(error),
            }
        };
        match result {
            Ok(Step::Sleep { .. }) => {}
            Ok(Step::Entered) => self.count_wait(),
            Err(ref error) => {
                self.stage = Stage::Idle;
                self.seat().tally.timeouts.count(matches!(error, Error::Timeout).into());
            }
        }
        result
    }

    /// `None` means that the state may have changed, and is to be read again.
    fn advance(&mut self, asleep: State) -> Result<Option<Step>, Error> {
        let state = self.seat().state.load();
        match state.phase() {
            Phase::Granted => {
                if self.key.is_exclusive() {
                    self.streak.interrupt();
                }
                self.enter();
                return Ok(Some(Step::Entered));
            }
            Phase::Relay => self.relay(),
            Phase::Waiting => return self.keep_waiting(state, asleep),
            Phase::Patient => {
                let now = self.read_clock();
                return Ok(self.look_patiently(now));
            }
            Phase::Idle => self.after_expulsion()?,
            Phase::Claim | Phase::Held => return Err(self.at().damaged()),
        }
        Ok(None)
    }

    pub(crate) fn read_clock(&mut self) -> Nanos {
        let now = self.at().now();
        if self.wait.started == 0 {
            self.wait.started = now;
            self.wait.next_patrol = now.saturating_add(self.queue().first_nap());
        }
        now
    }

    fn keep_waiting(&mut self, state: State, asleep: State) -> Result<Option<Step>, Error> {
        let (now, deadline) = (self.read_clock(), self.wait.deadline());
        if self.seat().owner.load() != Owner::new(self.at().id, self.place.lock_id) {
            return Err(self.at().damaged());
        }
        if let Err(retired) = self.at().check_retired() {
            return if self.withdraw() { Err(retired) } else { Ok(None) };
        }
        if now >= deadline && self.wait.had_last_look {
            return if self.withdraw() { Err(Error::Timeout) } else { Ok(None) };
        }
        if self.wait.timeout.is_some() && !self.wait.is_try() && !self.wait.distrusts_clocks {
            self.seat().deadline.refresh(deadline);
        }
        if now >= deadline {
            // Even the shortest timeout must not be lost to a dead holder.
            self.wait.had_last_look = true;
            self.queue().patrol_unless_crowded(Terms::empty());
        } else if state.contains(State::NUDGED) {
            self.wait.next_patrol = self.wait.next_patrol.min(now.saturating_add(SHORTEST_NAP));
            if self.seat().state.replace(state, state - State::NUDGED - State::PARKED - State::BELL) {
                self.queue().settle();
            }
        } else if !self.patrol_in_turn(now) {
            let seen = (state - State::PARKED - State::BELL) | State::AWAY | asleep;
            if seen == state || self.seat().state.replace(state, seen) {
                let span = deadline.min(self.wait.next_patrol).saturating_sub(now);
                return Ok(Some(Step::Sleep { seen, span }));
            }
        }
        Ok(None)
    }

    /// A rebuild has ended the request, and has left no trace of it.
    fn after_expulsion(&mut self) -> Result<(), Error> {
        self.at().check_retired()?;
        if self.wait.is_try() || self.read_clock() >= self.wait.deadline() {
            return Err(Error::Timeout);
        }
        self.wait.distrusts_clocks = true;
        self.publish(0);
        Ok(())
    }

    /// Ends a request that is still waiting, or returns `false` if a grant or an expulsion came first.
    fn withdraw(&self) -> bool {
        let left =
            self.seat().state.update(|state| state.is(Phase::Waiting).then(|| state.only(Phase::Idle)));
        // A death here leaves a node that nobody will take up. A patrol finds the waiters behind it stalled.
        left.inspect(|_| self.queue().force()).is_some()
    }

    /// Ends a pending request, giving back a grant that raced with it.
    pub fn cancel(&mut self) {
        if self.check_pending().is_err() {
            return;
        }
        self.stage = Stage::Idle;
        if self.withdraw() {
            return;
        }
        let state = self.seat().state.load();
        if state.is(Phase::Relay) {
            self.relay();
        }
        if state.holds() { self.leave() } else { self.seat().state.store(state.only(Phase::Idle)) }
    }

    /// Counts a passage that had to wait. One that a policy served at once did not.
    fn count_wait(&self) {
        let seat = self.seat();
        if self.wait.started != 0 {
            let now = self.at().now();
            seat.tally.waited_nanos.count(now.saturating_sub(self.wait.started));
            seat.since.store(now);
        }
        seat.tally.waits.count((self.wait.started != 0 || self.wait.queued).into());
    }
}
