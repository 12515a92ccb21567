//! Patience: a request stays out of the queue for a while, and takes the lock only if it finds it free.
//!
//! Strict order costs a context switch per passage once processes outnumber processors. A patient request sleeps
//! instead, and lets whoever is running go on. When its patience ends it queues, and from then on nobody passes it.
//! Fixed patience looks at the lock now and then. Automatic patience sleeps in a [line](super::line).

use super::line::Advice;
use super::{Patience, Sleep, Step, Waiter};
use crate::queue::Arrival;
use crate::repair;
use crate::route::Route;
use crate::segment::format::words::{Phase, State};
use crate::sys::machine::Spin;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, hooks};

/// A crowd naps longer from the start, so that as a whole it looks no more often.
const NAP_PER_SEAT: Nanos = 10 * MICROSECOND;
const LONGEST_NAP: Nanos = 20 * MILLISECOND;

/// What came of a look at the lock.
#[derive(PartialEq, Eq)]
enum Look {
    Inside,
    Queued,
    Taken,
}

impl Waiter {
    /// `None` means that the state has changed, and is to be read again.
    pub(super) fn be_patient(&mut self, route: &Route, sleep: Sleep) -> Option<Step> {
        let now = self.wait.read_clock(route);
        let waited = now.saturating_sub(self.wait.started);
        let patience = if let Patience::Fixed(patience) = self.patience { patience } else { Nanos::MAX };
        // A request that would time out first queues for the second half of its time, so that it has a fair chance.
        let patience = patience.min(self.wait.timeout.map_or(Nanos::MAX, |timeout| timeout / 2));
        let left = patience.saturating_sub(waited);
        let may_stay_out =
            left > 0 && !route.lock().control.load().is_managed() && route.at().retirement().is_none();
        let advice = match self.patience {
            _ if !may_stay_out => Advice::Queue,
            Patience::Fixed(_) => Advice::Look,
            _ => self.line.advise(route, now, sleep),
        };
        let look = match advice {
            Advice::Sleep(span) => return announce_sleep(route, sleep, span.min(left)),
            Advice::Look => look(route, true),
            Advice::Compete(until) => compete(route, Spin::Yield, || route.at().now() < until),
            Advice::Queue => look(route, false),
        };
        if look != Look::Taken {
            self.line.leave(route);
            return (look == Look::Inside).then_some(Step::Entered);
        }
        if advice != Advice::Look {
            self.line.stop_competing();
            return None;
        }
        if self.wait.naps.patrol_if_over(route, now, false) {
            return None;
        }
        // Each nap is longer than all before it, so a long wait takes few looks.
        let shortest = route.lock().seats.load().max(1).saturating_mul(NAP_PER_SEAT).min(patience / 4);
        let span = waited.saturating_mul(2).max(shortest).min(LONGEST_NAP).min(left);
        Some(Step::Sleep { seen: route.seat().state.load(), span })
    }

    /// A running thread tries for a moment before it joins the line, and says whether it is inside.
    pub(super) fn compete(&mut self, route: &Route) -> bool {
        !route.lock().control.load().is_frozen() && compete(route, Spin::Compete, || true) == Look::Inside
    }
}

fn announce_sleep(route: &Route, sleep: Sleep, span: Nanos) -> Option<Step> {
    let state = route.seat().state.load();
    let seen = (state - State::NUDGED - State::PARKED - State::BELL) | (sleep.flags() - State::PASSABLE);
    let is_announced = seen == state || route.seat().state.replace(state, seen);
    (is_announced && !state.contains(State::NUDGED)).then_some(Step::Sleep { seen, span })
}

/// Looks whenever the lock may be free, for a while.
fn compete(route: &Route, pause: Spin, mut goes_on: impl FnMut() -> bool) -> Look {
    let mut result = Look::Taken;
    hooks::spin_until(pause, || {
        if route.may_be_free() {
            result = look(route, true);
        }
        result != Look::Taken || !goes_on()
    });
    result
}

/// Enters if the lock is free, and otherwise queues unless it `stays_out`.
fn look(route: &Route, stays_out: bool) -> Look {
    let control = route.lock().control.load();
    if route.claim(false).is_some() {
        return Look::Inside;
    }
    if stays_out && control.is_open() && !route.is_in_sole_use(control) {
        repair::force(route.view());
    } else if stays_out && control.repairer().is_none() {
        repair::settle(route.view());
    }
    match route.enqueue(stays_out) {
        Arrival::Inside => Look::Inside,
        Arrival::Queued => Look::Queued,
        Arrival::Taken | Arrival::Frozen if !stays_out => {
            route.publish(0);
            Look::Queued
        }
        Arrival::Taken | Arrival::Frozen => {
            // A claim that was taken back has left the seat idle.
            let state = &route.seat().state;
            state.update(|state| state.is(Phase::Idle).then(|| state.only(Phase::Patient)));
            Look::Taken
        }
    }
}
