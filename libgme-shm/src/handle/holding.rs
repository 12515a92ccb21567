//! What a holder may do.

use super::{Handle, Stage};
use crate::error::Error;
use crate::repair;
use crate::segment::Fate;
use crate::segment::format::words::State;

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
