//! Patience: a request stays out of the queue for a while, and takes the lock only if it finds it free.
//!
//! Strict order costs a context switch per passage once processes outnumber processors. A patient request sleeps
//! instead, and lets whoever is running go on. When its patience ends it queues, and from then on nobody passes it.

use crate::handle::Handle;
use crate::queue::enter::Arrival;
use crate::segment::format::words::Phase;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos};
use crate::waiting::steps::Step;

/// A crowd naps longer from the start, so that as a whole it looks no more often.
const NAP_PER_SEAT: Nanos = 10 * MICROSECOND;
const LONGEST_NAP: Nanos = 20 * MILLISECOND;

impl Handle {
    /// Looks at the lock once. `None` means that the state has changed, and is to be read again.
    pub(crate) fn look_patiently(&mut self, now: Nanos) -> Option<Step> {
        let waited = now.saturating_sub(self.wait.started);
        // A request that would time out first queues for the second half of its time, so that it has a fair chance.
        let patience = self.patience.min(self.wait.timeout.map_or(Nanos::MAX, |timeout| timeout / 2));
        let control = self.lock().control.load();
        let polite = waited < patience && !control.is_managed() && self.at().retirement().is_none();
        if self.enter_open() {
            return Some(Step::Entered);
        }
        if polite && control.is_open() && !self.queue().is_in_sole_use(control) {
            self.queue().force();
        } else if polite && control.repairer().is_none() {
            self.queue().settle();
        }
        match self.enqueue(polite) {
            Arrival::Inside => return Some(Step::Entered),
            Arrival::Queued => return None,
            Arrival::Taken | Arrival::Frozen if !polite => {
                self.publish(0);
                return None;
            }
            Arrival::Taken | Arrival::Frozen => {}
        }
        // A claim that was taken back has left the seat idle.
        let seen = self.seat().state.load().only(Phase::Patient);
        self.seat().state.refresh(seen);
        if self.patrol_in_turn(now) {
            return None;
        }
        // Each nap is longer than all before it, so a long wait takes few looks.
        let shortest = self.lock().seats.load().max(1).saturating_mul(NAP_PER_SEAT).min(patience / 4);
        let span = waited.saturating_mul(2).max(shortest).min(LONGEST_NAP).min(patience - waited);
        Some(Step::Sleep { seen, span })
    }
}
