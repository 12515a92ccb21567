//! A request whose segment is retired goes on in the next one, at the back of the queue and within its own timeout.

use std::time::{Duration, Instant};

use super::kept::{Conditions, Kept};
use super::succession::POLL;
use crate::error::{Error, Result, Retirement};
use crate::sys::identity::lineage;
use crate::sys::word::Word;
use crate::sys::{machine, nanos};
use crate::{RawLock, Request};

/// How long a request waits for a segment that waits for this process or an ancestor, which may be waiting for it.
const OWN_HOLDS: Duration = Duration::from_secs(5);

/// A pending request that has no segment to queue in.
pub(super) struct Detour {
    request: Kept,
    why: Retirement,
    /// When it last looked at who holds up the next segment, and how close they were.
    last_look: Option<(Instant, Closeness)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Closeness {
    Stranger,
    /// This process, an ancestor, or a run that one of them is the command of.
    Kin,
    ThisThread,
}

impl RawLock {
    /// While the pending request waits for another segment, why the last went out of service.
    pub fn awaits_segment(&self) -> Option<Retirement> {
        self.detour.as_ref().map(|detour| detour.why)
    }

    /// See [`Client::followed`](crate::Client::followed).
    pub fn followed(&self) -> Option<Retirement> {
        self.client.followed()
    }

    /// Takes over a request that was just made, and has not entered.
    #[inline(never)]
    pub(super) fn after_beginning(&mut self, request: &Request, begun: Result<bool>) -> Result<bool> {
        match begun {
            Ok(false) | Err(Error::Retired { .. }) if self.detour.is_some() => {
                self.handle.cancel();
                Err(Error::AlreadyHeld)
            }
            Ok(false) | Err(Error::Retired { .. }) => {
                self.conditions = Conditions::of(request);
                let outcome = self.heed_own_run(begun);
                self.follow_if_retired(outcome)
            }
            other => other,
        }
    }

    #[inline]
    pub(super) fn follow_if_retired(&mut self, outcome: Result<bool>) -> Result<bool> {
        match outcome {
            Err(Error::Retired { why, .. }) if self.has_successor() => {
                let request = Kept::new(self.session(), self.conditions);
                self.follow(Box::new(Detour { request, why, last_look: None }), false)
            }
            other => other,
        }
    }

    /// Damage that only this handle has met retires nothing, and leads nowhere.
    fn has_successor(&self) -> bool {
        self.client.follows() && self.handle.at().retirement().is_some()
    }

    /// One step of a pending request, which sleeps for `longest` at most.
    #[inline]
    pub(super) fn advance(&mut self, longest: Duration) -> Result<bool> {
        let Some(detour) = self.detour.take() else {
            let outcome = self.handle.wait(nanos(longest));
            return self.follow_if_retired(outcome);
        };
        self.check_process()?;
        let span = longest.min(POLL).min(detour.request.time_left().unwrap_or(POLL));
        if !span.is_zero() {
            // Unlike a sleep, this ends when a signal is handled.
            Word::<u64>::default().wait(0, nanos(span));
        }
        self.follow(detour, true)
    }

    #[cold]
    fn follow(&mut self, mut detour: Box<Detour>, is_polling: bool) -> Result<bool> {
        if let Some(handle) = self.client.seat(&self.name, is_polling)? {
            self.move_to(handle);
            match self.handle.begin(&detour.request.rest()) {
                Err(Error::Retired { why, .. }) if self.has_successor() => detour.why = why,
                begun => return self.heed_own_run(begun),
            }
        }
        let request = detour.request.rest();
        // The hold that it would join is in the old segment, and waits for it.
        if request.is_joining() {
            return Err(self.retired(detour.why));
        }
        if request.is_try() {
            return Err(Error::Timeout);
        }
        if detour.last_look.is_none_or(|(then, _)| then.elapsed() >= OWN_HOLDS) {
            let closest = self.closest_obstacle(detour.request.session());
            let before = detour.last_look.replace((Instant::now(), closest));
            if before.is_some_and(|(_, before)| before.min(closest) >= Closeness::Kin) {
                return Err(self.retired(detour.why));
            }
        }
        self.detour = Some(detour);
        Ok(false)
    }

    /// Ends the request if the next segment waits for a hold of this thread, which is about to block.
    pub(super) fn refuse_to_await_own_thread(&mut self) -> Result<()> {
        let is_own = |it: &mut Box<Detour>| matches!(it.last_look, Some((_, Closeness::ThisThread)));
        self.detour.take_if(is_own).map_or(Ok(()), |detour| {
            self.cancel();
            Err(self.retired(detour.why))
        })
    }

    /// Of the holders in earlier files whom this request waits for, and would not have waited for in their queue.
    fn closest_obstacle(&self, session: Option<&str>) -> Closeness {
        let Some(succession) = self.client.succession() else { return Closeness::Stranger };
        let (kin, me) = (lineage(), std::process::id());
        let insiders = succession.earlier().iter().flat_map(|at| at.all_insiders());
        let closeness = insiders.filter_map(|insider| {
            let (pid, child) = (insider.process().pid?, insider.child());
            let is_obstacle = match insider.is_in(&self.name) {
                true => insider.shares_with(session) || child == Some(me),
                // Only a daemon waits for the whole segment.
                false => succession.newest().is_none(),
            };
            let is_kin = kin.contains(&pid) || child.is_some_and(|child| kin.contains(&child));
            let is_mine = pid == me && insider.thread() == machine::thread();
            (is_obstacle && is_kin && insider.is_alive()).then_some(if is_mine {
                Closeness::ThisThread
            } else {
                Closeness::Kin
            })
        });
        closeness.max().unwrap_or(Closeness::Stranger)
    }

    pub(super) fn retired(&self, why: Retirement) -> Error {
        Error::Retired { name: self.client.segment().into(), why }
    }
}
