//! How long a waiter sleeps between patrols.
//!
//! The last in line naps briefly. The others nap in proportion to the crowd, so that a thousand wake no more often than
//! ten; they are for a last one that is stopped.

use crate::liveness::{self, PATROL_PERIOD};
use crate::route::Route;
use crate::segment::format::words::Phase;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, SECOND};

/// A generous time for one parked waiter's passage.
const TURN: Nanos = 50 * MICROSECOND;
const NAP_PER_WAITER: Nanos = 100 * MILLISECOND;
const LONGEST_NAP: Nanos = 60 * SECOND;
/// Long naps end on a multiple of this, so that one wake-up of a processor, or of a listener, serves several.
const GRID: Nanos = 250 * MILLISECOND;

#[derive(Default)]
pub(super) struct Naps {
    end: Nanos,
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

    /// The waiter may have become the last in line.
    pub fn shorten(&mut self, now: Nanos) {
        self.end = self.end.min(now.saturating_add(PATROL_PERIOD));
    }

    /// If the nap is over: patrols unless another just has, sets the next nap, and returns `true`.
    pub fn patrol_if_over(&mut self, route: &Route, now: Nanos) -> bool {
        if now < self.end {
            return false;
        }
        if liveness::is_patrol_due(route.view()) {
            liveness::patrol(route.view());
        }
        let (lock, seat) = (route.lock(), route.seat());
        let soonest = route.at().now().saturating_add(PATROL_PERIOD);
        self.end = if seat.state.load().is(Phase::Patient) || seat.ticket.load() >= lock.sentry.load() {
            soonest
        } else {
            // Scatters a crowd that arrived together.
            let chance = (now ^ u64::from(route.place().seat_id.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16;
            let spread = lock.crowd.load().max(1).saturating_mul(NAP_PER_WAITER).min(LONGEST_NAP);
            soonest.saturating_add(chance % spread + GRID) / GRID * GRID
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

    /// How long the waiter would sleep after a nap that ended `late`.
    fn next_nap(naps: &mut Naps, route: &Route, late: bool) -> Nanos {
        if late {
            naps.end = 0;
        }
        if route.seat().state.load().contains(crate::segment::format::words::State::NUDGED) {
            naps.shorten(route.at().now());
        }
        naps.patrol_if_over(route, route.at().now());
        naps.end.saturating_sub(route.at().now())
    }

    #[test]
    fn the_last_in_line_naps_briefly_however_the_crowd_shrinks() {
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
        assert!(spans.iter().filter(|&&span| span > SECOND).count() > 50, "{spans:?}");

        while let Some((last, mut naps)) = crowd.pop() {
            assert!(next_nap(&mut naps, last.route(), false) <= PATROL_PERIOD, "with {} ahead", crowd.len());
        }
    }
}
