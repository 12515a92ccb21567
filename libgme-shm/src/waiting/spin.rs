//! What a waiter does before it parks: it spins, and then offers its processor to those ahead of it.
//!
//! Waking a parked process takes ten times as long as switching to one that yields, so yielding pays where a few
//! processes take short turns on fewer processors. Elsewhere it is harmful: beside a busy stranger, one yield costs
//! a whole time slice. So a handle that yields in vain does without for a while.

use crate::route::Route;
use crate::segment::format::words::{Phase, State};
use crate::sys::machine::Spin;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, SECOND, hooks};

const YIELDING: Nanos = 200 * MICROSECOND;
/// Time lost to yielding is followed by this many times as much without.
const PENALTY: u64 = 50;
/// A request with less time than this cannot afford to lose a slice.
const SHORT_TIMEOUT: Nanos = 100 * MILLISECOND;

fn is_unanswered(state: State) -> bool {
    state.is(Phase::Waiting) && !state.contains(State::NUDGED)
}

#[derive(Default)]
pub(super) struct Spinner {
    /// Until then, waiters park without yielding first.
    yields_from: Nanos,
}

impl Spinner {
    pub fn spin(&mut self, route: &Route, timeout: Option<Nanos>, start_clock: impl FnOnce() -> Nanos) {
        let state = &route.seat().state;
        if hooks::spin_until(Spin::Grant, || !is_unanswered(state.load())) {
            return;
        }
        let start = start_clock();
        if start < self.yields_from || timeout.is_some_and(|timeout| timeout < SHORT_TIMEOUT) {
            return;
        }
        let mut spent = 0;
        state.update(|seen| is_unanswered(seen).then_some(seen | State::AWAY));
        hooks::spin_until(Spin::Yield, || {
            spent = route.at().now().saturating_sub(start);
            spent > YIELDING || !is_unanswered(state.load())
        });
        if spent > YIELDING {
            self.yields_from = start.saturating_add(spent.saturating_mul(PENALTY).min(SECOND));
        }
    }
}
