//! Whose turn it is to patrol.
//!
//! The last in line is the *sentry*. It naps briefly, since it will be there for as long as anyone is. The others nap
//! in proportion to the crowd, so that a thousand wake no more often than ten; they are for a sentry that is stopped.

use crate::handle::Handle;
use crate::queue::admit::Sleepers;
use crate::queue::{Queue, notice_deletion};
use crate::repair::order::{Claim, Verdict};
use crate::segment::format::words::{Phase, State, Terms};
use crate::sys::{MICROSECOND, MILLISECOND, Nanos, SECOND, unlikely};

/// Nobody naps for less, and no two turns are closer.
pub(crate) const SHORTEST_NAP: Nanos = 40 * MILLISECOND;
/// A generous time for one parked waiter's passage.
const TURN: Nanos = 50 * MICROSECOND;
const NAP_PER_WAITER: Nanos = 100 * MILLISECOND;
const LONGEST_NAP: Nanos = 60 * SECOND;
/// Long naps end on a multiple of this, so that one wake-up of a processor, or of a listener, serves several.
const GRID: Nanos = 250 * MILLISECOND;

/// A handle that makes more passages than this in a second is spared every system call.
const BUSY_HANDLE: u64 = 1000;

/// When a handle last considered looking around, and how many passages it had made.
#[derive(Clone, Copy)]
pub(crate) struct Checkpoint {
    pub time: Nanos,
    pub passages: u64,
}

fn last_in_line(claims: &[Claim]) -> Option<&Claim> {
    claims.iter().filter(|claim| matches!(claim.verdict, Verdict::Waits(_))).max_by_key(|claim| claim.ticket)
}

impl Queue<'_> {
    pub(crate) fn is_patrol_due(self) -> bool {
        self.at.now().wrapping_sub(self.lock.patrolled.load()) >= SHORTEST_NAP
    }

    /// Long enough for a moving queue to reach a newcomer, who would otherwise wake twice for each passage.
    pub(crate) fn first_nap(self) -> Nanos {
        self.lock.crowd.load().saturating_mul(TURN).clamp(SHORTEST_NAP, SECOND)
    }

    /// Lets all but the last in line take long naps.
    pub(crate) fn post_sentry(self, claims: &[Claim], sleepers: &mut Sleepers) {
        self.replace_sentry(claims, sleepers);
        last_in_line(claims).inspect(|last| self.lock.sentry.refresh(last.ticket));
    }

    /// If the sentry has left the line, rouses the waiter that is last now.
    pub(crate) fn replace_sentry(self, claims: &[Claim], sleepers: &mut Sleepers) {
        let Some(last) = last_in_line(claims).filter(|last| last.ticket < self.lock.sentry.load()) else {
            return;
        };
        let Some(seat) = self.at.seat(last.seat) else { return };
        // A death between these two leaves the watch to the long naps.
        self.lock.sentry.store(last.ticket);
        sleepers.note(
            last.seat,
            seat.state.update(|state| last.is_still(state).then_some(state | State::NUDGED)),
        );
    }
}

impl Handle {
    /// A request that never waits would never learn of a death in its own session, or of a deleted file. So with no
    /// daemon to do it, a handle that is in no hurry looks once a second.
    #[inline]
    pub(crate) fn look_around_if_slow(&mut self, now: Nanos) {
        if unlikely(now.saturating_sub(self.checkpoint.time) > SECOND) {
            let passages = self.seat().tally.passages.load();
            let before = std::mem::replace(&mut self.checkpoint, Checkpoint { time: now, passages });
            // In an open session `since` is written only once a second, however busy the handle.
            let paused = now.saturating_sub(self.seat().since.load()) > 2 * SECOND;
            if (paused || passages.wrapping_sub(before.passages) < BUSY_HANDLE) && !self.at().expects_daemon()
            {
                notice_deletion(self.at());
                self.queue().patrol_unless_crowded(Terms::empty());
            }
        }
    }

    /// If this waiter's nap is over: patrols unless another just has, sets the next nap, and returns `true`.
    pub(crate) fn patrol_in_turn(&mut self, now: Nanos) -> bool {
        if now < self.wait.next_patrol {
            return false;
        }
        if self.queue().is_patrol_due() {
            self.queue().patrol();
        }
        let (lock, seat) = (self.lock(), self.seat());
        let soonest = self.at().now().saturating_add(SHORTEST_NAP);
        self.wait.next_patrol = if seat.state.load().is(Phase::Patient)
            || seat.ticket.load() >= lock.sentry.load()
        {
            soonest
        } else {
            // Scatters a crowd that arrived together.
            let chance = (now ^ u64::from(self.place.seat_id.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16;
            let spread = lock.crowd.load().max(1).saturating_mul(NAP_PER_WAITER).min(LONGEST_NAP);
            soonest.saturating_add(chance % spread + GRID) / GRID * GRID
        };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::admin::{Capacity, Scratch};
    use crate::waiting::steps::Step;
    use crate::{RawLock, Request};

    /// Ends the waiter's nap, if `over`, and returns how long it would sleep next.
    fn nap(lock: &mut RawLock, over: bool) -> Nanos {
        if over {
            lock.handle.wait.next_patrol = 0;
        }
        match lock.handle.step(State::PARKED).unwrap() {
            Step::Sleep { span, .. } => span,
            Step::Entered => panic!("the lock is held"),
        }
    }

    #[test]
    fn the_last_in_line_naps_briefly_however_the_crowd_shrinks() {
        let segment = Scratch::new(Capacity { locks: 1, seats: 128 }).unwrap();
        let client = segment.connect().unwrap();
        let mut crowd: Vec<_> = (0..100).map(|_| client.open_raw("lock").unwrap()).collect();
        for lock in &mut crowd {
            lock.request(Request::exclusive()).unwrap();
        }
        let holder = crowd.remove(0);
        crowd.iter_mut().for_each(|lock| _ = nap(lock, false));
        holder.handle.queue().patrol();
        let naps: Vec<_> = crowd.iter_mut().map(|lock| nap(lock, true)).collect();
        assert!(naps.iter().filter(|&&span| span > SECOND).count() > 50, "{naps:?}");

        while let Some(mut last) = crowd.pop() {
            assert!(nap(&mut last, false) <= SHORTEST_NAP, "with {} ahead", crowd.len());
        }
    }
}
