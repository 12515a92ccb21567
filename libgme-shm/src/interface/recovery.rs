//! Recovery as a step of a request: if a holder has died, one requester puts the data right, alone, before any enters.
//!
//! | The request is inside, and the lock is marked | It |
//! |---|---|
//! | exclusively, or to run a set-up | recovers there |
//! | as the only member of its session | upgrades, recovers and downgrades, and so keeps its place |
//! | with other members | leaves and asks for the lock alone; if another recovers first, it asks as before again |
//!
//! So whoever recovers is alone. Only finishing clears the mark, so a failure or a death leaves the work to the next.

use std::time::Duration;

use super::kept::{Conditions, Kept};
use crate::error::{Error, Result};
use crate::liveness::patrol_all_holders;
use crate::{Guard, Lock, RawLock, Request};

/// How often those who wait to recover look whether another has done it, for each [`CROWD`] of handles.
const GLANCE: Duration = Duration::from_millis(20);
const CROWD: u64 = 32;

pub(super) struct Recovery {
    request: Kept,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Asking,
    AskingAlone,
    /// On the hold that the caller asked for, which may have been upgraded.
    Due,
    /// On the hold that it got by asking alone.
    DueAlone,
}

impl RawLock {
    /// [`Self::acquire`], but if a holder has died, first has one of the requests that are made this way put the data
    /// right. See [`Lock::acquire_with_recovery`].
    pub fn acquire_with_recovery<E: From<Error>>(
        &mut self,
        request: Request,
        mut recover: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        let mut entered = self.request_with_recovery(request)?;
        loop {
            if !entered {
                self.wait_to_enter()?;
            }
            if !self.recovery_due() {
                return Ok(());
            }
            let held = Guard::new(self);
            recover()?;
            std::mem::forget(held);
            entered = self.finish_recovery()?;
        }
    }

    /// [`Self::acquire_with_recovery`] step by step, as [`Self::request`] is to `acquire`. Each time the request has
    /// entered, ask [`Self::recovery_due`].
    pub fn request_with_recovery(&mut self, request: Request) -> Result<bool> {
        let conditions = Conditions::of(&request);
        let entered = self.request(request)?;
        // The hold that it joins is inside already, and cannot be waited out.
        if !request.is_joining() {
            let request = Kept::new(self.session(), conditions);
            self.recovery = Some(Box::new(Recovery { request, phase: Phase::Asking }));
        }
        self.review(Ok(entered))
    }

    /// Whether this holder is to recover now, before any set-up. It is then alone inside. Releasing leaves the mark,
    /// and the work, to the next.
    pub fn recovery_due(&self) -> bool {
        matches!(self.phase(), Some(Phase::Due | Phase::DueAlone)) && self.is_held()
    }

    /// Reports that the recovery went well, and clears the mark. Says whether the request is inside as it asked to
    /// be; if not, it is pending again.
    pub fn finish_recovery(&mut self) -> Result<bool> {
        if !self.recovery_due() {
            return self.check_process().and(self.is_held().then_some(true).ok_or(Error::NotHeld));
        }
        self.mark_consistent()?;
        let outcome = self.resume(self.phase() == Some(Phase::Due));
        self.review(outcome)
    }

    fn phase(&self) -> Option<Phase> {
        self.recovery.as_ref().map(|recovery| recovery.phase)
    }

    fn set_phase(&mut self, phase: Phase) {
        self.recovery.iter_mut().for_each(|recovery| recovery.phase = phase);
    }

    /// How long the pending request may sleep. The one who recovers may stay inside for long, with room for it.
    #[inline]
    pub(super) fn longest_sleep(&self) -> Duration {
        match self.phase() {
            Some(Phase::AskingAlone) => {
                GLANCE * (self.handle.view().lock.seats.load() / CROWD).clamp(1, 50) as u32
            }
            _ => Duration::MAX,
        }
    }

    /// Takes the outcome of a step, and says what it means for the caller's request.
    #[inline]
    pub(super) fn review(&mut self, outcome: Result<bool>) -> Result<bool> {
        if self.recovery.is_none() { outcome } else { self.review_recovery(outcome) }
    }

    fn review_recovery(&mut self, mut outcome: Result<bool>) -> Result<bool> {
        loop {
            outcome = match (&outcome, self.phase()) {
                (Err(_), _) if !self.is_held() => break,
                (Ok(_), Some(Phase::AskingAlone)) if !self.holder_died() => self.resume(false),
                (Ok(true), Some(Phase::AskingAlone)) => return self.make_due(Phase::DueAlone),
                (Ok(true), Some(Phase::Asking)) if !self.finds_death() => break,
                (Ok(true), Some(Phase::Asking))
                    if self.setup_due() || matches!(self.try_upgrade(), Ok(true)) =>
                {
                    return self.make_due(Phase::Due);
                }
                (Ok(true), Some(Phase::Asking)) => self.ask_again(Phase::AskingAlone),
                _ => return outcome,
            };
        }
        self.recovery = None;
        outcome
    }

    fn make_due(&mut self, phase: Phase) -> Result<bool> {
        self.set_phase(phase);
        Ok(true)
    }

    /// A member of the session may have died without anyone having had to notice.
    fn finds_death(&self) -> bool {
        let view = self.handle.view();
        if self.session().is_some() && view.at.insiders(view.id).any(|insider| !insider.is_alive()) {
            patrol_all_holders(view);
            // Another's repair may be holding up the mark.
            return self.holder_died() || view.at.insiders(view.id).any(|insider| !insider.is_alive());
        }
        self.holder_died()
    }

    /// Goes back to the request as the caller made it. An exclusive hold is downgraded if it `has_terms` of that
    /// request, or there are none.
    fn resume(&mut self, has_terms: bool) -> Result<bool> {
        self.set_phase(Phase::Asking);
        let Some(request) = self.recovery.as_ref().map(|recovery| &recovery.request) else {
            return Err(Error::NotHeld);
        };
        if !self.is_held() || !has_terms && !request.rest().is_plain() {
            return self.ask_again(Phase::Asking);
        }
        match request.session().filter(|_| self.session().is_none()) {
            Some(session) => self.handle.downgrade(session.as_bytes()).map(|()| true),
            None => Ok(true),
        }
    }

    /// Gives up the hold or the place, and makes the request of `phase`.
    fn ask_again(&mut self, phase: Phase) -> Result<bool> {
        let Some(mut recovery) = self.recovery.take() else { return Err(Error::NotHeld) };
        self.cancel();
        let _ = self.release();
        let request = recovery.request.rest();
        let outcome = self.request(if phase == Phase::Asking { request } else { request.alone() });
        recovery.phase = phase;
        self.recovery = Some(recovery);
        outcome
    }
}

impl Lock {
    /// [`Self::acquire`], with recovery as a step of the request. If a holder has died, exactly one of the requests
    /// that are made this way calls `recover`, alone inside, and none of them enters before that has succeeded. An
    /// error, a panic or a death in it leaves the work to the next.
    ///
    /// ```
    /// # fn main() -> gme_shm::Result<()> {
    /// # let segment = gme_shm::admin::Scratch::new(Default::default())?;
    /// # let mut index = segment.connect()?.open("index")?;
    /// # let rebuild_index = || gme_shm::Result::Ok(());
    /// let reading = index.acquire_with_recovery(gme_shm::Request::shared(), rebuild_index)?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// A member of a session may have to queue again, after the survivors of the dead holder's session have left. The
    /// timeout covers all of that, but does not interrupt `recover`.
    pub fn acquire_with_recovery<E: From<Error>>(
        &mut self,
        request: Request,
        recover: impl FnMut() -> Result<(), E>,
    ) -> Result<Guard<'_>, E> {
        self.raw.acquire_with_recovery(request, recover)?;
        Ok(Guard::new(&mut self.raw))
    }
}
