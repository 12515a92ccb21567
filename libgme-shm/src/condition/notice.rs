//! Giving notices, and keeping count of those on their way.

use crate::RawLock;
use crate::error::{Error, Result};
use crate::name;
use crate::segment::Place;
use crate::segment::format::layout::Seat;
use crate::segment::sleepers::{Rest, Sleep};

/// Those who wait for one condition, from [`RawLock::waiters`]. The dead are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waiters {
    /// How many a notice could wake.
    pub asleep: usize,
    /// How many have been woken or have timed out, and have yet to take the lock again.
    pub returning: usize,
}

impl RawLock {
    /// Wakes the live waiter that has waited longest for `condition`, and says whether there was one. It takes a
    /// holder. With nobody waiting it makes no system call.
    pub fn notify_one(&self, condition: &str) -> Result<bool> {
        let (place, key) = (self.held_place()?, self.condition_key(condition)?);
        loop {
            let asleep = waits_for(place, key).filter(|(_, sleep)| sleep.rest() == Rest::Asleep);
            let Some((seat, sleep)) = asleep.min_by_key(|(seat, _)| seat.asleep_since.load()) else {
                return Ok(false);
            };
            if !strike_off_if_dead(place, seat, sleep) && sleep.advance(seat, Rest::Chosen) {
                // Invariant 2 covers a death here.
                place.lock().notices_given.add(1);
                seat.sleep.wake();
                return Ok(true);
            }
        }
    }

    /// Wakes all who wait for `condition`, and returns how many, counting any whose death has not been noticed. It
    /// takes a holder. With nobody waiting it makes no system call.
    pub fn notify_all(&self, condition: &str) -> Result<usize> {
        let mut woken = 0;
        for (seat, sleep) in waits_for(self.held_place()?, self.condition_key(condition)?) {
            if sleep.rest() == Rest::Asleep && sleep.advance(seat, Rest::Called) {
                seat.sleep.wake();
                woken += 1;
            }
        }
        Ok(woken)
    }

    /// Who waits for `condition`. It takes no hold, and asks the kernel about each waiter.
    pub fn waiters(&self, condition: &str) -> Result<Waiters> {
        let (place, mut waiters) = (self.handle.place(), Waiters::default());
        place.at().check_process()?;
        let all = waits_for(place, self.condition_key(condition)?);
        for (_, sleep) in all.filter(|(_, sleep)| place.at().is_alive(sleep.client())) {
            *(if sleep.rest() == Rest::Asleep { &mut waiters.asleep } else { &mut waiters.returning }) += 1;
        }
        Ok(waiters)
    }

    pub(super) fn held_place(&self) -> Result<&Place> {
        self.handle.place().at().check_process()?;
        if self.is_held() { Ok(self.handle.place()) } else { Err(Error::NotHeld) }
    }

    pub(super) fn condition_key(&self, condition: &str) -> Result<u64> {
        let named = |error| match error {
            Error::BadName { problem, .. } => Error::BadName { what: "condition", problem },
            other => other,
        };
        Ok(self.handle.place().at().key(name::check_session_name(condition.as_bytes()).map_err(named)?).0)
    }
}

/// The waits for any condition of the lock. None is missed that lasts throughout.
fn waits(place: &Place) -> impl Iterator<Item = (&Seat, Sleep)> {
    let seats = place.at().survey_seats(place.lock_id);
    seats.into_iter().filter_map(|(_, seat)| Some((seat, Sleep::of(seat)?)))
}

fn waits_for(place: &Place, key: u64) -> impl Iterator<Item = (&Seat, Sleep)> {
    waits(place).filter(move |(seat, _)| seat.condition.load() == key)
}

fn chosen(place: &Place) -> impl Iterator<Item = (&Seat, Sleep)> {
    waits(place).filter(|(_, sleep)| sleep.rest() == Rest::Chosen)
}

fn strike_off_if_dead(place: &Place, seat: &Seat, sleep: Sleep) -> bool {
    let dead = !place.at().is_alive(sleep.client());
    if dead {
        sleep.advance(seat, Rest::Over);
    }
    dead
}

/// What a waiter knew of deaths as it began.
pub(super) struct Losses {
    marks: u64,
    notices: u64,
}

impl Losses {
    pub fn so_far(place: &Place) -> Self {
        Self { marks: place.lock().marked.load(), notices: lost_notices(place) }
    }

    /// Invariant 4: whether a holder or a chosen waiter has died since.
    pub fn have_grown(&self, place: &Place) -> bool {
        let (lock, exceeds) = (place.lock(), |count: u64| count.wrapping_sub(self.notices) as i64 > 0);
        // Spares the walk while no notice is on its way.
        if exceeds(lock.notices_given.load().wrapping_sub(lock.notices_taken.load())) {
            chosen(place).for_each(|(seat, sleep)| _ = strike_off_if_dead(place, seat, sleep));
            if exceeds(lost_notices(place)) {
                return true;
            }
        }
        lock.marked.load() != self.marks
    }
}

/// Invariant 3. Read in this order, it is never too high.
fn lost_notices(place: &Place) -> u64 {
    let given = place.lock().notices_given.load();
    let on_their_way = chosen(place).count() as u64;
    given.wrapping_sub(on_their_way).wrapping_sub(place.lock().notices_taken.load())
}
