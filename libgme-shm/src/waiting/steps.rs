//! One step of a pending request: take up a grant, park, patrol, or give up.

use super::Waiter;
use crate::error::Error;
use crate::liveness::LONGEST_SILENCE;
use crate::route::Route;
use crate::segment::format::words::{Owner, Phase, State};
use crate::sys::Nanos;
use crate::{liveness, repair};

pub(crate) enum Step {
    /// The seat counts as inside.
    Entered,
    /// There is nothing to do until the state word changes from `seen`, or `span` has passed.
    Sleep { seen: State, span: Nanos },
}

/// How the caller means to sleep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sleep {
    /// It only looks, and may not be back for a long time. That keeps its place.
    No,
    OnSeat,
    OnBell,
    /// On the bell, by way of the client's listener.
    #[cfg(any(feature = "async", gme_sim))]
    AsTask,
}

impl Sleep {
    /// What tells a granter how to wake the waiter, and a patrol that it has promised to run.
    pub(super) fn flags(self) -> State {
        match self {
            Self::No => State::PARKED,
            Self::OnSeat => State::PARKED | State::PASSABLE,
            _ => State::BELL | State::PASSABLE,
        }
    }

    fn has_listener(self) -> bool {
        !matches!(self, Self::No | Self::OnSeat | Self::OnBell)
    }
}

impl Waiter {
    /// An error ends the request.
    pub fn step(&mut self, route: &Route, sleep: Sleep) -> Result<Step, Error> {
        let result = loop {
            if let Some(result) = self.advance(route, sleep).transpose() {
                break result;
            }
        };
        if let Err(Error::Timeout) = result {
            route.seat().tally.timeouts.count(1);
        }
        result
    }

    /// `None` means that the state may have changed, and is to be read again.
    fn advance(&mut self, route: &Route, sleep: Sleep) -> Result<Option<Step>, Error> {
        let state = route.seat().state.load();
        match state.phase() {
            Phase::Granted if self.wait.reserves => return self.keep_grant(route, state),
            Phase::Granted => return Ok(route.accept().then_some(Step::Entered)),
            Phase::Relay => route.relay(),
            Phase::Waiting => return self.keep_waiting(route, state, sleep),
            Phase::Patient if state.contains(State::PASSED_OVER) => route.rejoin(),
            Phase::Patient => return Ok(self.be_patient(route, sleep)),
            Phase::Idle => self.after_expulsion(route)?,
            Phase::Claim | Phase::Held => return Err(route.at().damaged()),
        }
        Ok(None)
    }

    fn keep_waiting(&mut self, route: &Route, state: State, sleep: Sleep) -> Result<Option<Step>, Error> {
        let (wait, at, seat) = (&mut self.wait, route.at(), route.seat());
        let (now, deadline) = (wait.read_clock(route), wait.deadline());
        // Or its own patrol might pass it over.
        liveness::promise_to_run(seat, now);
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
            liveness::patrol_unless_crowded(route.view());
        } else if state.contains(State::NUDGED) {
            wait.naps.shorten(now);
            if seat.state.replace(state, state - State::NUDGED - State::PARKED - State::BELL) {
                repair::settle(route.view());
            }
        } else if !wait.naps.patrol_if_over(route, now, sleep.has_listener()) {
            let end = deadline.min(wait.naps.end());
            return Ok(announce_sleep(route, state, sleep.flags(), now, end.saturating_sub(now)));
        }
        Ok(None)
    }

    /// Nobody has reason to wake the owner of a granted reservation.
    fn keep_grant(&mut self, route: &Route, state: State) -> Result<Option<Step>, Error> {
        route.at().check_retired().inspect_err(|_| route.cancel())?;
        let now = self.wait.read_clock(route);
        Ok(announce_sleep(route, state, State::PASSABLE, now, LONGEST_SILENCE))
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

/// Says in the seat how this waiter sleeps, and by when it will have run again.
fn announce_sleep(route: &Route, state: State, flags: State, now: Nanos, span: Nanos) -> Option<Step> {
    liveness::promise_to_run(route.seat(), now.saturating_add(span.min(LONGEST_SILENCE)));
    let seen = (state - State::PARKED - State::BELL) | State::AWAY | flags;
    (seen == state || route.seat().state.replace(state, seen)).then_some(Step::Sleep { seen, span })
}
