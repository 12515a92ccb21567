//! A reservation: a request whose grant is kept and not entered, for a caller that waits on several locks at once.
//!
//! It keeps others out, but the lock has not served it, and its owner's death sets no mark. A stopped owner loses it
//! until it runs again.

use super::{Handle, Request, Stage};
use crate::error::Error;
use crate::segment::format::words::{Phase, State};
use crate::sys::{Nanos, machine};
use crate::waiting::{AT_ONCE, Sleep, Step};

/// How a reservation stands. The owner must ask again once the state word is no longer `seen`, or after `span`.
pub(crate) enum Reserved {
    Waiting { seen: State, span: Nanos },
    Granted { seen: State, span: Nanos },
}

impl Handle {
    /// Takes a place in the order. It ignores patience, and costs a repair.
    pub fn reserve(&mut self, request: &Request) -> Result<(), Error> {
        self.choose_session(request.session)?;
        self.session.describe(&self.route, request.terms, self.at().coarse_now());
        self.check_terms(request.terms)?;
        self.waiter.begin_reservation(request.timeout);
        self.route.seat().thread.store(machine::thread());
        self.route.publish(if request.is_try() { AT_ONCE } else { 0 });
        self.stage = Stage::Pending;
        Ok(())
    }

    /// Advances a reservation without sleeping. An error ends the request.
    pub fn poll_reserved(&mut self, sleep: Sleep) -> Result<Reserved, Error> {
        self.check_pending()?;
        match self.step(sleep)? {
            Step::Sleep { seen, span } if seen.is(Phase::Granted) => Ok(Reserved::Granted { seen, span }),
            Step::Sleep { seen, span } => Ok(Reserved::Waiting { seen, span }),
            Step::Entered => Err(Error::Invalid("this request is not a reservation")),
        }
    }

    /// Enters on a granted reservation. `false` means that it is still pending.
    pub fn accept(&mut self) -> bool {
        let accepted = self.check_pending().is_ok() && self.route.accept();
        if accepted {
            self.enter_after_waiting();
        }
        accepted
    }
}
