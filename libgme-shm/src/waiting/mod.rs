//! Waiting for a grant: spinning, parking, patience and giving up. It asks for repairs, and does not know how they work.
//!
//! A pending request is a state machine that a thread or a task drives. Each [`Waiter::step`] does all that can be done
//! without sleeping, and says for how long to sleep and on what.
//!
//! Invariants:
//!
//! 1. A waiter sleeps only on a state word that says so, and whoever changes that word wakes it.
//! 2. No sleep is endless, since the waker may die first. A waiter that wakes by its timer patrols.
//!    So it also shows that it is not stopped.
//! 3. No sleep runs past the request's deadline, whoever is stopped.

mod convoy;
mod line;
#[cfg(feature = "async")]
mod listener;
mod naps;
mod patience;
mod progress;
mod spin;
mod steps;

pub(crate) use steps::{Sleep, Step};

use self::convoy::Traffic;
use self::line::Line;
use self::naps::Naps;
use self::spin::Spinner;
use crate::route::Route;
use crate::segment::format::words::Phase;
use crate::sys::{MILLISECOND, Nanos};

/// A deadline long past, which has the next rebuild grant the request or turn it away.
pub(crate) const AT_ONCE: Nanos = 1;
/// How long a try that could enter waits for a repair that another process is holding up.
const TRY_GRACE: Nanos = 25 * MILLISECOND;

/// How one handle waits.
#[derive(Default)]
pub(crate) struct Waiter {
    patience: Patience,
    line: Line,
    spinner: Spinner,
    traffic: Traffic,
    wait: Wait,
}

/// For how long a request stays out of the queue, taking the lock only if it finds it free.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Patience {
    /// Not at all, unless the lock is set to automatic patience.
    #[default]
    OfTheLock,
    Fixed(Nanos),
    Automatic,
}

/// What lasts for one request.
#[derive(Default)]
struct Wait {
    timeout: Option<Nanos>,
    /// 0 until the spin has failed: a short wait reads no clock.
    started: Nanos,
    naps: Naps,
    /// It arrived behind another request in the queue.
    queued: bool,
    /// Its grant is to be kept, and not entered.
    reserves: bool,
    spun: bool,
    had_last_look: bool,
    /// A rebuild turned the request away early, so its clock is not ours.
    distrusts_clocks: bool,
}

impl Waiter {
    pub fn set_patience(&mut self, patience: Nanos) {
        self.patience = if patience == 0 { Patience::OfTheLock } else { Patience::Fixed(patience) };
    }

    pub fn set_auto_patience(&mut self) {
        self.patience = Patience::Automatic;
    }

    #[inline]
    pub fn is_patient(&self, route: &Route) -> bool {
        self.patience != Patience::OfTheLock || route.lock().has_auto_patience()
    }

    /// A request could not enter at once. It may have `queued` behind another.
    #[inline]
    pub fn begin(&mut self, timeout: Option<Nanos>, queued: bool) {
        self.wait = Wait { timeout, queued, ..Wait::default() };
    }

    pub fn begin_reservation(&mut self, timeout: Option<Nanos>) {
        self.wait = Wait { timeout, reserves: true, ..Wait::default() };
    }

    /// What a thread does before its first sleep. Says whether that has brought it inside.
    pub fn spin_once(&mut self, route: &Route, will_sleep: bool) -> bool {
        if std::mem::replace(&mut self.wait.spun, true) {
            return false;
        }
        if route.seat().state.load().is(Phase::Patient) {
            return !matches!(self.patience, Patience::Fixed(_)) && self.compete(route);
        }
        let timeout = self.wait.timeout;
        self.spinner.spin(route, timeout, will_sleep, || self.wait.read_clock(route));
        false
    }

    /// The request was cancelled.
    pub fn end(&mut self, route: &Route) {
        self.line.leave(route);
    }

    /// Whether the last request waited in the queue for longer than a spin.
    pub fn was_kept_waiting(&self, route: &Route) -> bool {
        self.wait.started != 0 && !self.is_patient(route)
    }

    /// For a thread that [was kept waiting](Self::was_kept_waiting), once it has left the lock.
    pub fn make_way(&mut self, route: &Route) {
        self.traffic.make_way(route, self.wait.started, route.seat().since.load());
    }

    /// Counts a passage that had to wait. One that a policy served at once did not.
    pub fn count_wait(&self, route: &Route) {
        let (seat, &Wait { started, queued, .. }) = (route.seat(), &self.wait);
        if started != 0 {
            let now = route.at().now();
            seat.tally.waited_nanos.count(now.saturating_sub(started));
            seat.since.store(now);
            route.lock().serving.store(seat.ticket.load());
        }
        seat.tally.waits.count((started != 0 || queued).into());
    }
}

impl Wait {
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

    /// The first reading starts the wait.
    fn read_clock(&mut self, route: &Route) -> Nanos {
        let now = route.at().now();
        if self.started == 0 {
            (self.started, self.naps) = (now, Naps::start(route, now));
        }
        now
    }
}
