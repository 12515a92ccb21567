//! One handle on one lock: a seat, and the one request that it may have. The interface calls nothing below this.
//!
//! ```text
//!   Idle ──begin──► Pending ──wait, poll──► Holding ──release──► Idle
//!     │                └──cancel, or an error──► Idle  ▲
//!     └──begin, with no need to wait───────────────────┘
//! ```
//!
//! Invariant: every call checks the stage, and that this is the process that opened the handle. Misuse changes nothing.

mod arriving;
mod holding;
mod label;
mod request;
mod reserving;
pub(crate) mod session;

pub(crate) use reserving::Reserved;

use std::sync::Arc;

pub use self::request::Request;
use self::session::Session;
use crate::error::Error;
use crate::liveness::{self, Lookout, Told};
use crate::repair;
use crate::route::{Route, Streak};
use crate::segment::format::layout::Lock;
use crate::segment::{Attachment, LockView, Place};
use crate::sys::word::Word;
use crate::sys::{MILLISECOND, Nanos, unlikely};
use crate::waiting::Waiter;

/// How often an opener sweeps a full segment whose dead seats wait for somebody else's repair.
const SWEEPS: u32 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Idle,
    Pending,
    Holding,
}

pub(crate) struct Handle {
    route: Route,
    stage: Stage,
    session: Session,
    waiter: Waiter,
    streak: Streak,
    lookout: Lookout,
    told: Told,
}

impl Handle {
    pub fn open(at: &Arc<Attachment>, name: &str) -> Result<Self, Error> {
        at.check_process()?;
        let place = find_room(at, name)?;
        let handle = Self {
            stage: Stage::Idle,
            session: Session::new(),
            waiter: Waiter::default(),
            streak: Streak::default(),
            lookout: Lookout::new(&place, at.coarse_now()),
            told: Told::default(),
            route: Route::new(place),
        };
        // After the push: either this sees a retirement, or the retirer sees this lock.
        at.check_retired()?;
        liveness::patrol_on_opening(handle.view());
        Ok(handle)
    }

    #[inline(always)]
    pub fn place(&self) -> &Place {
        self.route.place()
    }

    #[inline(always)]
    pub fn view(&self) -> LockView<'_> {
        self.route.view()
    }

    #[inline(always)]
    pub fn at(&self) -> &Attachment {
        self.route.at()
    }

    #[cfg(test)]
    pub fn route(&self) -> &Route {
        &self.route
    }

    pub fn set_patience(&mut self, patience: Nanos) {
        self.waiter.set_patience(patience);
    }

    pub fn set_auto_patience(&mut self) {
        self.waiter.set_auto_patience();
    }

    /// Gives automatic patience to every handle on the lock that has none of its own, or takes it away.
    pub fn configure_auto_patience(&self, enabled: bool) -> Result<(), Error> {
        self.at().check_process()?;
        self.at().check_retired()?;
        self.route.lock().set_auto_patience(enabled);
        Ok(())
    }

    /// Changes a setting of the lock. The rebuild is what puts it in force.
    pub fn configure(&self, setting: impl FnOnce(&Lock) -> &Word, value: u64) -> Result<(), Error> {
        self.at().check_process()?;
        self.at().check_retired()?;
        setting(self.route.lock()).store(value);
        repair::force(self.view());
        Ok(())
    }

    /// `false` may also mean that it takes a system call to tell whether this is a forked child.
    #[inline(always)]
    fn is_surely_idle(&self) -> bool {
        self.stage == Stage::Idle && self.at().token.canary.is_surely_own()
    }

    #[inline(always)]
    fn check_idle(&self) -> Result<(), Error> {
        self.at().check_process()?;
        if unlikely(self.stage != Stage::Idle) { Err(Error::AlreadyHeld) } else { Ok(()) }
    }

    fn check_pending(&self) -> Result<(), Error> {
        self.at().check_process()?;
        match self.stage {
            Stage::Pending => Ok(()),
            Stage::Holding => Err(Error::AlreadyHeld),
            Stage::Idle => Err(Error::Invalid("no request is pending on this handle")),
        }
    }

    #[inline(always)]
    fn check_holding(&self) -> Result<(), Error> {
        self.at().check_process()?;
        if unlikely(self.stage != Stage::Holding) { Err(Error::NotHeld) } else { Ok(()) }
    }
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
        hopeful = liveness::sweep(at) > 0;
    }
    at.take_seat(name)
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
            Stage::Holding => self.route.leave(),
        }
        let seat = self.route.seat();
        if seat.tally.passages.load() != seat.tally_before.passages.load() {
            self.route.lock().last_used.store(self.at().now());
        }
        liveness::give_up_seat(self.place());
    }
}
