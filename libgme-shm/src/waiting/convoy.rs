//! Breaking up a convoy without touching the order.
//!
//! With more processes than processors, a queue that has formed never empties: each leaver is back at its end before the
//! next in line has been scheduled, so every passage costs a switch. But if each leaver lets those behind it have its
//! processor, the queue drains, and the processes that are not running are then outside the lock, where they are in
//! nobody's way. Go's `sync.Mutex` yields after a hand-over for a like reason.

use super::progress::Progress;
use crate::route::Route;
use crate::sys::machine::Spin;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, hooks};

/// A handle that spends longer than this on a passage and the work after it gains little, and may have urgent work.
const TIGHT_LOOP: Nanos = 250 * MICROSECOND;
/// What a hand-over may take between processes that are running.
const HAND_OVER: Nanos = MICROSECOND;
/// A leaver goes on once the queue has not moved for this long, and in any case after the longest time.
const STANDSTILL: Nanos = 100 * MICROSECOND;
const LONGEST: Nanos = 2 * MILLISECOND;

/// What one handle has seen of the lock's traffic.
#[derive(Default)]
pub(super) struct Traffic {
    /// When it last left after a wait, and how many passages it had made.
    left: (Nanos, u64),
}

impl Traffic {
    /// For a thread that has just left the lock, for which it waited from `asked` until `entered`.
    pub fn make_way(&mut self, route: &Route, asked: Nanos, entered: Nanos) {
        let (lock, seat, start) = (route.lock(), route.seat(), route.at().now());
        let (held, waited) = (start.saturating_sub(entered), entered.saturating_sub(asked));
        let passages = seat.tally.passages.load().wrapping_sub(self.left.1);
        let is_tight =
            asked.saturating_sub(self.left.0).saturating_add(held) < passages.saturating_mul(TIGHT_LOOP);
        let last = lock.tickets.load().wrapping_sub(1);
        let behind = last.saturating_sub(seat.ticket.load());
        // Where holds account for the wait, the lock is merely busy.
        let was_idle = waited > behind.saturating_mul(held.saturating_mul(2).saturating_add(HAND_OVER));
        let mut now = start;
        if is_tight && behind >= 1 && was_idle {
            let mut progress = Progress::watch(route, start);
            hooks::spin_until(Spin::Yield, || {
                now = route.at().now();
                progress.standstill(route, now) > STANDSTILL
                    || progress.has_reached(last)
                    || now.saturating_sub(start) > LONGEST
            });
        }
        self.left = (now, seat.tally.passages.load());
    }
}
