//! One wait for a condition: release, sleep, look for deaths between naps, and take the lock again.

use std::fmt;
use std::time::Duration;

use super::Wake;
use super::notice::Losses;
use crate::error::{Error, Result};
use crate::liveness::{PATROL_PERIOD, is_patrol_due, patrol};
use crate::segment::format::words::Terms;
use crate::segment::sleepers::{Rest, Sleep};
use crate::segment::{LockView, Place};
use crate::sys::{Nanos, SECOND, nanos};
use crate::{RawLock, Request};

/// The waiter that patrols naps for one period. The others' naps double, up to a period for each seat, or this.
const LONGEST_NAP: Nanos = SECOND;

/// A wait for a condition that its caller drives, as a binding must in order to handle signals.
///
/// Dropping it before the end leaves the lock not held, and passes on a notice that it had.
pub struct Waiter<'a> {
    lock: &'a mut RawLock,
    /// Where the wait began. By its end the handle may have moved to another segment.
    place: Place,
    sleep: Sleep,
    stage: Stage,
    losses: Losses,
    session: Option<String>,
    terms: Terms,
    deadline: Nanos,
    nap: Nanos,
    next_look: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Sleeping,
    Returning,
    Over,
}

impl RawLock {
    /// The first step of [`Self::wait_for_notice`]: gives up the hold, and returns the wait.
    pub fn begin_wait(&mut self, condition: &str, timeout: Option<Duration>) -> Result<Waiter<'_>> {
        let (held, key) = (self.held_place()?, self.condition_key(condition)?);
        if self.setup_due() || self.recovery_due() {
            return Err(Error::Invalid("a holder cannot wait for a condition during a set-up or a recovery"));
        }
        let place = Place::new(held.at(), held.lock_id, held.seat_id).ok_or_else(|| held.at().damaged())?;
        let (seat, now, losses) = (place.seat(), place.at().now(), Losses::so_far(&place));
        seat.condition.store(key);
        seat.asleep_since.store(now);
        let waiter = Waiter {
            // Invariant 1. A death from here to the release is a holder's.
            sleep: Sleep::begin(seat, place.at().id),
            stage: Stage::Sleeping,
            session: Some(self.handle.session().to_owned()).filter(|session| !session.is_empty()),
            terms: seat.terms.load(),
            deadline: now.saturating_add(timeout.map_or(Nanos::MAX, nanos)),
            nap: PATROL_PERIOD,
            next_look: now.saturating_add(PATROL_PERIOD),
            lock: self,
            losses,
            place,
        };
        waiter.lock.release()?;
        Ok(waiter)
    }
}

impl Waiter<'_> {
    /// Advances the wait, and says why it ended once the lock is held again. Returns `None` after `longest` at the
    /// latest, and whenever a signal is handled. An error ends the wait, with the lock not held.
    pub fn wait(&mut self, longest: Duration) -> Result<Option<Wake>> {
        self.place.at().check_process()?;
        if self.stage == Stage::Sleeping && self.doze(nanos(longest)) {
            return Ok(None);
        }
        let entered = match self.stage {
            Stage::Sleeping => {
                self.stage = Stage::Returning;
                let request = Request::named(self.session.as_deref().map(str::as_bytes));
                self.lock.request(Request { terms: self.terms, ..request })
            }
            Stage::Returning => self.lock.wait(longest),
            Stage::Over => Err(Error::Invalid("this wait has ended")),
        };
        Ok(entered.inspect_err(|_| self.break_off())?.then(|| self.finish()))
    }

    /// Has the time run out now. The wait still ends only when [`Self::wait`] has taken the lock again.
    pub fn give_up(&mut self) {
        self.deadline = 0;
    }

    /// Sleeps once, and says whether the waiter is still asleep.
    fn doze(&mut self, longest: Nanos) -> bool {
        let now = self.place.at().now();
        if now >= self.deadline {
            self.sleep.advance(self.place.seat(), Rest::Leaving);
        } else if now >= self.next_look {
            self.look_around(now);
        } else {
            self.sleep.park(self.place.seat(), longest.min(self.deadline.min(self.next_look) - now));
        }
        Sleep::read(self.place.seat()) == self.sleep
    }

    /// With no daemon and no request in the queue, nobody else would notice a holder's death.
    fn look_around(&mut self, now: Nanos) {
        let (view, at) = (LockView::of(&self.place), self.place.at());
        if is_patrol_due(view) {
            patrol(view);
            self.nap = PATROL_PERIOD;
        } else {
            let longest = self.place.lock().seats.load().saturating_mul(PATROL_PERIOD);
            self.nap = (2 * self.nap).min(longest).clamp(PATROL_PERIOD, LONGEST_NAP);
        }
        self.next_look = now.saturating_add(self.nap);
        if self.losses.have_grown(&self.place) || at.retirement().is_some() {
            self.sleep.advance(self.place.seat(), Rest::Alarmed);
            at.wake_sleepers(self.place.lock_id);
        }
    }

    /// How far this wait has come; `Over` if its word was damaged.
    fn rest(&self) -> Rest {
        let seen = Sleep::read(self.place.seat());
        if seen.at(Rest::Asleep) == self.sleep { seen.rest() } else { Rest::Over }
    }

    fn finish(&mut self) -> Wake {
        let rest = self.rest();
        // Invariant 3. A death here is a holder's.
        if rest == Rest::Chosen {
            self.place.lock().notices_taken.add(1);
        }
        self.sleep.at(rest).advance(self.place.seat(), Rest::Over);
        self.stage = Stage::Over;
        match rest {
            Rest::Chosen | Rest::Called => Wake::Notified,
            Rest::Leaving => Wake::TimedOut,
            _ => Wake::Spurious,
        }
    }

    /// Ends the wait without the lock. To the others that is a death, and a notice that it had is lost.
    fn break_off(&mut self) {
        if self.stage == Stage::Over || self.place.at().check_process().is_err() {
            return;
        }
        self.stage = Stage::Over;
        self.lock.cancel();
        self.sleep.advance(self.place.seat(), Rest::Leaving);
        let rest = self.rest();
        self.sleep.at(rest).advance(self.place.seat(), Rest::Over);
        if rest == Rest::Chosen {
            self.place.at().wake_sleepers(self.place.lock_id);
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.break_off();
    }
}

impl fmt::Debug for Waiter<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Waiter").field("lock", &self.lock).field("stage", &self.stage).finish()
    }
}
