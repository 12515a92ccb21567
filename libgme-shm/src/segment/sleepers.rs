//! The seats of a lock whose owners wait for a condition. A sleeper's seat is idle, so the queue takes no notice of it.

use crate::segment::format::layout::Seat;
use crate::segment::format::words::{CLIENT_MASK, ClientId, LockId};
use crate::segment::{Attachment, SeatList};

/// How far a wait has come. Others change it only from `Asleep`, or to strike off the dead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rest {
    Over,
    Asleep,
    /// It has a notice that nobody else has.
    Chosen,
    /// All who waited for its condition were notified.
    Called,
    /// It may have missed a notice.
    Alarmed,
    /// It has given up.
    Leaving,
}

/// A seat's `sleep` word: the [`Rest`] (bits 0 to 2), the wait's serial number (3 to 23) and the client (from 24).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sleep(u64);

impl Sleep {
    const REST: u64 = 7;
    const SERIAL: u64 = (1 << Self::CLIENT) - 1 - Self::REST;
    const CLIENT: u32 = 24;

    /// Makes the owner of `seat` a sleeper.
    pub fn begin(seat: &Seat, client: ClientId) -> Self {
        let serial = seat.sleep.load().wrapping_add(Self::REST + 1) & Self::SERIAL;
        let sleep = Self(client << Self::CLIENT | serial | Rest::Asleep as u64);
        seat.sleep.store(sleep.0);
        sleep
    }

    /// The wait that is going on in `seat`, if any. What an earlier owner left there is none.
    pub fn of(seat: &Seat) -> Option<Self> {
        let (sleep, owner) = (Self::read(seat), seat.owner.load());
        (sleep.rest() != Rest::Over && !owner.is_gone() && sleep.client() == owner.client()).then_some(sleep)
    }

    pub fn read(seat: &Seat) -> Self {
        Self(seat.sleep.load())
    }

    pub fn rest(self) -> Rest {
        use Rest::*;
        [Over, Asleep, Chosen, Called, Alarmed, Leaving, Over, Over][(self.0 & Self::REST) as usize]
    }

    pub fn client(self) -> ClientId {
        self.0 >> Self::CLIENT & CLIENT_MASK
    }

    /// The same wait at another stage.
    pub fn at(self, rest: Rest) -> Self {
        Self(self.0 & !Self::REST | rest as u64)
    }

    /// Moves the wait on, and says whether the seat still showed it as it is here.
    #[cfg_attr(gme_sim, track_caller)]
    pub fn advance(self, seat: &Seat, rest: Rest) -> bool {
        seat.sleep.replace(self.0, self.at(rest).0)
    }

    /// Sleeps while the seat shows this, for `span` nanoseconds at most. May return early.
    pub fn park(self, seat: &Seat, span: u64) {
        seat.sleep.wait(self.0, span);
    }
}

impl Attachment {
    /// Wakes all who wait for any condition of `lock`, after a death that may have cost one of them a notice.
    pub fn wake_sleepers(&self, lock: LockId) {
        // Only another's repair breaks the list. Whoever is then missed finds out at the end of its nap.
        let mut seats = SeatList::new();
        self.list_seats(lock, &mut seats);
        for (seat, sleep) in seats.iter().filter_map(|&(_, seat)| Some((seat, Sleep::of(seat)?))) {
            sleep.at(Rest::Asleep).advance(seat, Rest::Alarmed);
            // Whatever its stage: the dead may have told it, and not woken it.
            seat.sleep.wake();
        }
    }
}
