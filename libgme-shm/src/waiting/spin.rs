//! What a waiter does before it parks: it spins, and then offers its processor to those ahead of it.
//!
//! Waking a parked process takes ten times as long as switching to one that yields, so yielding pays near the front of a
//! queue that moves. Beside a busy stranger it is harmful, since one yield then costs a whole time slice. So a handle
//! that yields in vain does without for a while, and for longer each time.

use super::progress::Progress;
use crate::liveness;
use crate::route::Route;
use crate::segment::format::words::{Phase, State};
use crate::sys::machine::Spin;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, SECOND, hooks};

/// A queue that has not moved for this long is behind a long hold.
const STANDSTILL: Nanos = 500 * MICROSECOND;
/// A yield that takes this long has gone to a process that uses up its time slice.
const LOST_SLICE: Nanos = 1200 * MICROSECOND;
/// With more waiters than this ahead, a waiter parks at once.
const REACH: u64 = 16;
/// Time lost to yielding is followed by up to two to this power times as much without.
const MOST_DOUBLINGS: u32 = 6;
/// So many waits that yielding has served make up for one that it has not.
const FORGIVENESS: u32 = 256;
/// A request with less time than this cannot afford to lose a slice.
const SHORT_TIMEOUT: Nanos = 100 * MILLISECOND;

fn is_unanswered(state: State) -> bool {
    state.is(Phase::Waiting) && !state.contains(State::NUDGED)
}

#[derive(Default)]
pub(super) struct Spinner {
    /// Until then, waiters park without yielding first.
    yields_from: Nanos,
    /// Grows by [`FORGIVENESS`] with each vain attempt, and shrinks by one with each other.
    disappointment: u32,
    /// The last wait went beyond spinning, so `serving` is being kept up.
    has_yielded: bool,
}

impl Spinner {
    /// A caller that `will_sleep` may be passed over if it is stopped here.
    pub fn spin(
        &mut self,
        route: &Route,
        timeout: Option<Nanos>,
        will_sleep: bool,
        start_clock: impl FnOnce() -> Nanos,
    ) {
        let (seat, serving) = (route.seat(), &route.lock().serving);
        let spin = || hooks::spin_until(Spin::Grant, || !is_unanswered(seat.state.load()));
        // With others ahead who may need this processor, spinning would only delay them.
        let is_next = || seat.ticket.load().wrapping_sub(serving.load()) <= 1;
        self.has_yielded = (self.has_yielded && !is_next()) || !spin();
        if !self.has_yielded {
            return;
        }
        let start = start_clock();
        let is_far_back =
            || seat.ticket.load().wrapping_sub(serving.load()) > REACH && route.lock().seats.load() > REACH;
        if start < self.yields_from || timeout.is_some_and(|timeout| timeout < SHORT_TIMEOUT) || is_far_back()
        {
            return;
        }
        liveness::promise_to_run(seat, start);
        let away = if will_sleep { State::AWAY | State::PASSABLE } else { State::AWAY };
        seat.state.update(|seen| is_unanswered(seen).then_some(seen | away));
        let (mut now, mut progress, mut lost) = (start, Progress::watch(route, start), 0);
        hooks::spin_until(Spin::Yield, || {
            let before = std::mem::replace(&mut now, route.at().now());
            let standstill = progress.standstill(route, now);
            let is_answered = !is_unanswered(seat.state.load());
            if now.saturating_sub(before) > LOST_SLICE {
                lost = now.saturating_sub(before);
            } else if !is_answered && standstill > STANDSTILL {
                lost = standstill;
            }
            lost != 0 || is_answered || is_next() && spin()
        });
        if lost == 0 {
            self.disappointment = self.disappointment.saturating_sub(1);
        } else {
            let doublings = self.disappointment / FORGIVENESS;
            self.yields_from = now.saturating_add(lost.saturating_mul((1 << doublings) - 1).min(SECOND));
            self.disappointment = (self.disappointment + FORGIVENESS).min(MOST_DOUBLINGS * FORGIVENESS);
        }
    }
}
