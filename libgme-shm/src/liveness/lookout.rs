//! A request that never waits would never learn of a death in its own session, or of a deleted file. So with no daemon
//! to do it, a handle that is in no hurry looks once a second.

use super::drain::notice_deletion;
use super::patrol::patrol_unless_crowded;
use crate::segment::{LockView, Place};
use crate::sys::{Nanos, SECOND, unlikely};

/// A handle that makes more passages than this in a second is spared every system call.
const BUSY_HANDLE: u64 = 1000;

/// When a handle last considered looking around, and how many passages it had made.
pub(crate) struct Lookout {
    time: Nanos,
    passages: u64,
}

impl Lookout {
    pub fn new(place: &Place, now: Nanos) -> Self {
        Self { time: now, passages: place.seat().tally.passages.load() }
    }

    #[inline]
    pub fn look_if_slow(&mut self, place: &Place, now: Nanos) {
        if unlikely(now.saturating_sub(self.time) > SECOND) {
            let before = std::mem::replace(self, Self::new(place, now));
            // In an open session `since` is written only once a second, however busy the handle.
            let paused = now.saturating_sub(place.seat().since.load()) > 2 * SECOND;
            let slow = paused || self.passages.wrapping_sub(before.passages) < BUSY_HANDLE;
            if slow && !place.at().expects_daemon() {
                notice_deletion(place.at());
                patrol_unless_crowded(LockView::of(place));
            }
        }
    }
}
