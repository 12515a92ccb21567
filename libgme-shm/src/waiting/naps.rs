//! How long a waiter sleeps between patrols.
//!
//! The last in line, the lock's watcher, naps briefly. The others are there for a watcher that is dead or stopped, and
//! nap for as long as a waiter may stay silent. A task may nap for longer, since its client's listener stays awake.

use crate::liveness::{self, LONGEST_SILENCE, PATROL_PERIOD};
use crate::route::Route;
use crate::segment::format::words::Phase;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, SECOND};

/// A generous time for one parked waiter's passage.
const TURN: Nanos = 50 * MICROSECOND;
/// A crowd of tasks naps in proportion to its size, so that a thousand wake no more often than ten.
const NAP_PER_TASK: Nanos = 100 * MILLISECOND;
const LONGEST_TASK_NAP: Nanos = 60 * SECOND;
/// Long naps end on a multiple of this, so that one wake-up of a processor, or of a listener, serves several.
const GRID: Nanos = 250 * MILLISECOND;

#[derive(Default)]
pub(super) struct Naps {
    end: Nanos,
}

/// Whether the watcher has missed several patrols.
pub(super) fn is_unwatched(view: crate::segment::LockView) -> bool {
    view.at.now().wrapping_sub(view.lock.patrolled.load()) >= GRID
}

impl Naps {
    /// The first is long enough for a moving queue to reach a newcomer, who would otherwise wake twice for each passage.
    pub fn start(route: &Route, now: Nanos) -> Self {
        Self {
            end: now
                .saturating_add(route.lock().crowd.load().saturating_mul(TURN).clamp(PATROL_PERIOD, SECOND)),
        }
    }

    pub fn end(&self) -> Nanos {
        self.end
    }

    /// The waiter may have become the watcher.
    pub fn shorten(&mut self, now: Nanos) {
        self.end = self.end.min(now.saturating_add(PATROL_PERIOD));
    }

    /// If the nap is over: patrols unless another just has, sets the next nap, and returns `true`.
    pub fn patrol_if_over(&mut self, route: &Route, now: Nanos, has_listener: bool) -> bool {
        if now < self.end {
            return false;
        }
        let stands_in = is_unwatched(route.view());
        if liveness::is_patrol_due(route.view()) {
            liveness::patrol(route.view());
        }
        let (lock, seat, now) = (route.lock(), route.seat(), route.at().now());
        self.end = if seat.state.load().is(Phase::Patient) || seat.ticket.load() >= lock.watcher.load() {
            now.saturating_add(PATROL_PERIOD)
        } else if stands_in {
            // Just long enough to find the lock unwatched again, if it still is.
            now.saturating_add(GRID)
        } else if has_listener {
            // Scatters a crowd that arrived together.
            let chance = (now ^ u64::from(route.place().seat_id.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16;
            let spread = lock.crowd.load().max(1).saturating_mul(NAP_PER_TASK).min(LONGEST_TASK_NAP);
            now.saturating_add(PATROL_PERIOD + chance % spread + GRID) / GRID * GRID
        } else {
            now.saturating_add(LONGEST_SILENCE) / GRID * GRID
        };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Request;
    use crate::admin::{Capacity, Scratch};
    use crate::handle::Handle;
    use crate::segment::format::words::State;

    /// How long the waiter would sleep next, its nap being `over` or not.
    fn next_nap(naps: &mut Naps, route: &Route, over: bool) -> Nanos {
        if over {
            naps.end = 0;
            route.lock().patrolled.store(route.at().now());
        }
        if route.seat().state.load().contains(State::NUDGED) {
            naps.shorten(route.at().now());
        }
        naps.patrol_if_over(route, route.at().now(), false);
        naps.end.saturating_sub(route.at().now())
    }

    #[test]
    fn the_last_in_line_naps_briefly_however_the_crowd_shrinks_and_nobody_naps_for_long() {
        let segment = Scratch::new(Capacity { locks: 1, seats: 128 }).unwrap();
        let client = segment.connect().unwrap();
        let mut crowd: Vec<_> =
            (0..100).map(|_| (Handle::open(&client.at, "lock").unwrap(), Naps::default())).collect();
        for (handle, _) in &mut crowd {
            handle.begin(&Request::exclusive()).unwrap();
        }
        let (holder, _) = crowd.remove(0);
        liveness::patrol(holder.view());
        let spans: Vec<_> =
            crowd.iter_mut().map(|(handle, naps)| next_nap(naps, handle.route(), true)).collect();
        assert!(spans.iter().filter(|&&span| span > SECOND / 2).count() > 50, "{spans:?}");
        assert!(spans.iter().all(|&span| span <= LONGEST_SILENCE), "{spans:?}");

        while let Some((last, mut naps)) = crowd.pop() {
            assert!(next_nap(&mut naps, last.route(), false) <= PATROL_PERIOD, "with {} ahead", crowd.len());
        }
    }
}
