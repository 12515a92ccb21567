//! One step of a pending request: take up a grant, park, patrol, or give up.

use super::Waiter;
use crate::error::Error;
use crate::route::Route;
use crate::segment::format::words::{Owner, Phase, State, Terms};
use crate::sys::Nanos;
use crate::{liveness, repair};

pub(crate) enum Step {
    /// The seat counts as inside.
    Entered,
    /// There is nothing to do until the state word changes from `seen`, or `span` has passed.
    Sleep { seen: State, span: Nanos },
}

impl Waiter {
    /// `asleep` is the flag that tells a granter how to wake this waiter. An error ends the request.
    pub fn step(&mut self, route: &Route, asleep: State) -> Result<Step, Error> {
        let result = loop {
            if let Some(result) = self.advance(route, asleep).transpose() {
                break result;
            }
        };
        match result {
            Ok(Step::Entered) => self.count_wait(route),
            Err(Error::Timeout) => route.seat().tally.timeouts.count(1),
            _ => {}
        }
        result
    }

    /// `None` means that the state may have changed, and is to be read again.
    fn advance(&mut self, route: &Route, asleep: State) -> Result<Option<Step>, Error> {
        let state = route.seat().state.load();
        match state.phase() {
            Phase::Granted => return Ok(Some(Step::Entered)),
            Phase::Relay => route.relay(),
            Phase::Waiting => return self.keep_waiting(route, state, asleep),
            Phase::Patient => return Ok(self.look_patiently(route)),
            Phase::Idle => self.after_expulsion(route)?,
            Phase::Claim | Phase::Held => return Err(route.at().damaged()),
        }
        Ok(None)
    }

    fn keep_waiting(&mut self, route: &Route, state: State, asleep: State) -> Result<Option<Step>, Error> {
        let (wait, at, seat) = (&mut self.wait, route.at(), route.seat());
        let (now, deadline) = (wait.read_clock(route), wait.deadline());
        if seat.owner.load() != Owner::new(at.id, route.place().lock_id) {
            return Err(at.damaged());
        }
        if let Err(retired) = at.check_retired() {
            return if route.withdraw() { Err(retired) } else { Ok(None) };
        }
        if now >= deadline && wait.had_last_look {
            return if route.withdraw() { Err(Error::Timeout) } else { Ok(None) };
        }
        if wait.timeout.is_some() && !wait.is_try() && !wait.distrusts_clocks {
            seat.deadline.refresh(deadline);
        }
        if now >= deadline {
            // Even the shortest timeout must not be lost to a dead holder.
            wait.had_last_look = true;
            liveness::patrol_unless_crowded(route.view(), Terms::empty());
        } else if state.contains(State::NUDGED) {
            wait.naps.shorten(now);
            if seat.state.replace(state, state - State::NUDGED - State::PARKED - State::BELL) {
                repair::settle(route.view());
            }
        } else if !wait.naps.patrol_if_over(route, now) {
            let seen = (state - State::PARKED - State::BELL) | State::AWAY | asleep;
            if seen == state || seat.state.replace(state, seen) {
                return Ok(Some(Step::Sleep {
                    seen,
                    span: deadline.min(wait.naps.end()).saturating_sub(now),
                }));
            }
        }
        Ok(None)
    }

    /// A rebuild has ended the request, and has left no trace of it.
    fn after_expulsion(&mut self, route: &Route) -> Result<(), Error> {
        route.at().check_retired()?;
        if self.wait.is_try() || self.wait.read_clock(route) >= self.wait.deadline() {
            return Err(Error::Timeout);
        }
        self.wait.distrusts_clocks = true;
        route.publish(0);
        Ok(())
    }
}
