//! What a holder may do.

use super::{Handle, Stage};
use crate::error::Error;
use crate::segment::Fate;
use crate::segment::format::words::State;
use crate::sys::MILLISECOND;
use crate::sys::word::Word;
use crate::{liveness, repair};

/// An upgrade waits a millisecond each time for another process to finish its step, which may be stopped.
const UPGRADE_ATTEMPTS: u32 = 25;

impl Handle {
    pub fn is_holding(&self) -> bool {
        self.check_holding().is_ok()
    }

    #[inline(always)]
    pub fn release(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        self.stage = Stage::Idle;
        self.route.leave();
        Ok(())
    }

    pub fn was_kept_waiting(&self) -> bool {
        self.waiter.was_kept_waiting(&self.route)
    }

    /// After the release of a hold that [was waited for](Self::was_kept_waiting): may yield to those still waiting.
    pub fn make_way(&mut self) {
        self.waiter.make_way(&self.route);
    }

    /// Leaves as if the holder had died.
    pub fn abandon(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        repair::set_mark(self.view(), self.route.seat(), Fate::Abandoned);
        self.release()
    }

    pub fn holder_died(&self) -> bool {
        self.told.holder_died(self.route.lock())
    }

    /// Clears only the deaths that the caller has been told of.
    pub fn mark_consistent(&self) -> Result<(), Error> {
        self.check_holding().map(|()| self.told.clear(self.route.lock()))
    }

    /// Turns an exclusive hold into one in `session`, and lets in the members at the front of the queue.
    pub fn downgrade(&mut self, session: &[u8]) -> Result<(), Error> {
        self.check_holding()?;
        if !self.route.is_exclusive() {
            return Err(Error::Invalid("only an exclusive hold can be downgraded"));
        }
        // Until the rebuild the queue has the old key, and half of the new one matches nobody's: both only keep others out.
        self.session.choose(&mut self.route, Some(session))?;
        self.record_conversion();
        repair::force(self.view());
        Ok(())
    }

    /// Makes the hold exclusive if nobody else is inside, and says whether it is. It passes the waiters.
    pub fn try_upgrade(&mut self) -> Result<bool, Error> {
        self.check_holding()?;
        if self.route.is_exclusive() {
            return Ok(true);
        }
        // The others inside may be dead.
        liveness::patrol(self.view());
        for _ in 0..UPGRADE_ATTEMPTS {
            match self.route.try_upgrade() {
                None => Word::<u64>::default().wait(0, MILLISECOND),
                Some(false) => break,
                Some(true) => {
                    self.record_conversion();
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// A holder that is to run the set-up has not been served yet, and stays so.
    fn record_conversion(&self) {
        if !self.is_preparing() {
            self.session.record_served(&self.route);
        }
    }

    pub fn is_preparing(&self) -> bool {
        self.is_holding() && self.route.seat().state.load().contains(State::PREPARE)
    }

    /// For a preparer, the session that the lock served last.
    pub fn previous_session(&self) -> Option<String> {
        let lock = self.route.lock();
        (self.is_preparing() && !lock.served.load().is_exclusive()).then(|| lock.served_name.read())
    }

    pub fn finish_setup(&mut self) -> Result<(), Error> {
        self.check_holding()?;
        if self.is_preparing() {
            let state = &self.route.seat().state;
            // A death anywhere here is a holder's death, and the set-up is due again.
            self.session.record_served(&self.route);
            self.route.lock().unprepared.store(0);
            state.store(state.load() - State::PREPARE);
            repair::force(self.view());
        }
        Ok(())
    }
}
