//! Patience: a request stays out of the queue for a while, and takes the lock only if it finds it free.
//!
//! Strict order costs a context switch per passage once processes outnumber processors. A patient request sleeps
//! instead, and lets whoever is running go on. When its patience ends it queues, and from then on nobody passes it.

use super::{Step, Waiter};
use crate::queue::Arrival;
use crate::repair;
use crate::route::Route;
use crate::segment::format::words::Phase;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos};

/// A crowd naps longer from the start, so that as a whole it looks no more often.
const NAP_PER_SEAT: Nanos = 10 * MICROSECOND;
const LONGEST_NAP: Nanos = 20 * MILLISECOND;

impl Waiter {
    /// Looks at the lock once. `None` means that the state has changed, and is to be read again.
    pub(super) fn look_patiently(&mut self, route: &Route) -> Option<Step> {
        let now = self.wait.read_clock(route);
        let waited = now.saturating_sub(self.wait.started);
        // A request that would time out first queues for the second half of its time, so that it has a fair chance.
        let patience = self.patience.min(self.wait.timeout.map_or(Nanos::MAX, |timeout| timeout / 2));
        let control = route.lock().control.load();
        let stays_out = waited < patience && !control.is_managed() && route.at().retirement().is_none();
        if route.claim(false).is_some() {
            return Some(Step::Entered);
        }
        if stays_out && control.is_open() && !route.is_in_sole_use(control) {
            repair::force(route.view());
        } else if stays_out && control.repairer().is_none() {
            repair::settle(route.view());
        }
        match route.enqueue(stays_out) {
            Arrival::Inside => return Some(Step::Entered),
            Arrival::Queued => return None,
            Arrival::Taken | Arrival::Frozen if !stays_out => {
                route.publish(0);
                return None;
            }
            Arrival::Taken | Arrival::Frozen => {}
        }
        // A claim that was taken back has left the seat idle.
        let seen = route.seat().state.load().only(Phase::Patient);
        route.seat().state.refresh(seen);
        if self.wait.naps.patrol_if_over(route, now, false) {
            return None;
        }
        // Each nap is longer than all before it, so a long wait takes few looks.
        let shortest = route.lock().seats.load().max(1).saturating_mul(NAP_PER_SEAT).min(patience / 4);
        let span = waited.saturating_mul(2).max(shortest).min(LONGEST_NAP).min(patience - waited);
        Some(Step::Sleep { seen, span })
    }
}
