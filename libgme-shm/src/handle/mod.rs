//! The owner's side of a seat: opening, closing, and what a holder may do.

pub(crate) mod session;

use std::sync::Arc;

use crate::error::Error;
use crate::handle::session::Session;
use crate::queue::{Queue, notice_deletion, sweep};
use crate::route::open_session::Streak;
use crate::segment::format::layout::{Key, Lock, Seat};
use crate::segment::format::words::{Owner, State};
use crate::segment::{Attachment, Fate, Place};
use crate::sys::word::Word;
use crate::sys::{MILLISECOND, Nanos, unlikely};
use crate::waiting::naps::Checkpoint;
use crate::waiting::steps::Wait;

/// How often an opener sweeps a full segment whose dead seats wait for somebody else's repair.
const SWEEPS: u32 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Idle,
    Pending,
    Holding,
}

pub(crate) struct Handle {
    pub place: Place,
    pub(crate) stage: Stage,
    /// What the next request, or the present one, is compared by.
    pub(crate) key: Key,
    pub(crate) session: Session,
    /// The second in which the seat last described a request, if that was a plain one.
    pub(crate) described: Option<u64>,
    pub(crate) checkpoint: Checkpoint,
    pub(crate) wait: Wait,
    /// Until then, waiters park without yielding first.
    pub(crate) yields_from: Nanos,
    pub(crate) streak: Streak,
    /// The lock's count of marks when the caller last learned of it.
    pub(crate) told: Word,
    pub patience: Nanos,
}

impl Handle {
    pub fn open(at: &Arc<Attachment>, name: &str) -> Result<Self, Error> {
        at.check_process()?;
        let place = Self::find_room(at, name)?;
        let handle = Self {
            stage: Stage::Idle,
            session: Session::new(),
            key: Key::exclusive(place.seat_id),
            described: None,
            checkpoint: Checkpoint { time: at.coarse_now(), passages: place.seat().tally.passages.load() },
            wait: Wait::default(),
            yields_from: 0,
            streak: Streak::default(),
            told: Word::default(),
            patience: 0,
            place,
        };
        // After the push: either this sees a retirement, or the retirer sees this lock.
        notice_deletion(at);
        at.check_retired()?;
        handle.queue().greet();
        Ok(handle)
    }

    fn find_room(at: &Arc<Attachment>, name: &str) -> Result<Place, Error> {
        let mut hopeful = true;
        for attempt in 0..SWEEPS {
            match at.take_seat(name) {
                Err(Error::OutOfSeats { .. } | Error::OutOfLocks { .. }) if hopeful => {}
                result => return result,
            }
            if attempt > 0 {
                Word::<u64>::default().wait(0, MILLISECOND);
            }
            hopeful = sweep(at) > 0;
        }
        at.take_seat(name)
    }

    #[inline]
    pub fn queue(&self) -> Queue<'_> {
        Queue::of(&self.place)
    }

    #[inline]
    pub fn at(&self) -> &Attachment {
        self.place.at()
    }

    #[inline]
    pub(crate) fn lock(&self) -> &Lock {
        self.place.lock()
    }

    #[inline]
    pub(crate) fn seat(&self) -> &Seat {
        self.place.seat()
    }

    pub fn is_holding(&self) -> bool {
        self.check_holding().is_ok()
    }

    #[inline]
    pub(crate) fn check_holding(&self) -> Result<(), Error> {
        self.at().check_process()?;
        if unlikely(self.stage != Stage::Holding) { Err(Error::NotHeld) } else { Ok(()) }
    }

    pub fn holder_died(&self) -> bool {
        let (cleared, marked) = (self.lock().cleared.load(), self.lock().marked.load());
        self.told.store(marked);
        cleared != marked
    }

    /// Clears only the deaths that the caller has been told of.
    pub fn mark_consistent(&self) -> Result<(), Error> {
        self.check_holding()?;
        let (lock, told) = (self.lock(), self.told.load());
        lock.cleared.update(|cleared| (cleared < told || cleared > lock.marked.load()).then_some(told));
        Ok(())
    }

    /// Leaves as if the holder had died.
    pub fn abandon(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        self.queue().mark(self.seat(), Fate::Abandoned);
        self.release()
    }

    pub fn is_preparing(&self) -> bool {
        self.is_holding() && self.seat().state.load().contains(State::PREPARE)
    }

    /// For a preparer, the session that the lock served last.
    pub fn previous_session(&self) -> Option<String> {
        (self.is_preparing() && !self.lock().served.load().is_exclusive())
            .then(|| self.lock().served_name.read())
    }

    pub fn finish_setup(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        if self.is_preparing() {
            // A death anywhere here is a holder's death, and the set-up is due again.
            self.record_served();
            self.lock().unprepared.store(0);
            self.seat().state.store(self.seat().state.load() - State::PREPARE);
            self.queue().force();
        }
        Ok(())
    }

    /// Changes a setting of the lock. The rebuild is what puts it in force.
    pub fn configure(&self, setting: impl FnOnce(&Lock) -> &Word, value: u64) -> Result<(), Error> {
        self.at().check_process()?;
        self.at().check_retired()?;
        setting(self.lock()).store(value);
        self.queue().force();
        Ok(())
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // A forked child must leave its parent's seat alone.
        if self.at().check_process().is_err() {
            return;
        }
        match self.stage {
            Stage::Idle => {}
            Stage::Pending => self.cancel(),
            Stage::Holding => self.leave(),
        }
        self.seat().owner.store(Owner::new(self.at().id, self.place.lock_id) | Owner::GONE);
        self.queue().count_closed();
    }
}
