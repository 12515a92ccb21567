//! A handle on a pool whose use is checked as it runs, for bindings and for holds that fit no scope.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use super::demand::{Asker, Demand};
use super::member::Member;
use super::pending::{Outcome, Pending};
use super::roster::Roster;
use crate::error::{Error, Result, Retirement};
use crate::status::pool_name;
use crate::sys::nanos;
use crate::{Client, RawLock, Request};

/// A handle on a pool, without guards: to a pool what [`RawLock`] is to a lock. It makes one request at a time, and
/// takes no seat between them. Dropping it withdraws a pending request or releases a hold.
pub struct RawPool {
    asker: Asker,
    state: State,
}

enum State {
    Idle,
    Pending(Box<Pending>),
    Holding(Vec<Member>),
    /// It holds these alone, and the request goes on once they are mended.
    Recovering(Vec<Member>, Box<Pending>),
}

impl Client {
    /// [`Self::open_pool`], for a handle without guards.
    pub fn open_raw_pool(&self, prefix: &str, items: impl IntoIterator<Item: Display>) -> Result<RawPool> {
        let roster = Arc::new(Roster::new(prefix, items)?);
        Ok(RawPool { asker: Asker { client: self.clone(), roster, command: None }, state: State::Idle })
    }
}

impl RawPool {
    /// Waits until the request has entered `count` members. A signal loses neither its place nor its deadline.
    pub fn acquire(&mut self, request: Request, count: usize) -> Result<()> {
        let mut entered = self.request(request, count)?;
        while !entered {
            entered = self.wait(Duration::MAX)?;
        }
        Ok(())
    }

    /// Makes a request without sleeping, and says whether it has entered. If not, it is pending and has its place.
    /// Call [`Self::wait`] or [`Self::cancel`] soon: a request that sits still is passed over as if it were stopped.
    pub fn request(&mut self, request: Request, count: usize) -> Result<bool> {
        self.begin(request, count, false)
    }

    /// [`Self::request`], offering to mend members that have the holder-died mark. Ask [`Self::recovery_due`] on entry.
    /// A request that is [joining](Request::joining) a holder never recovers.
    pub fn request_with_recovery(&mut self, request: Request, count: usize) -> Result<bool> {
        self.begin(request, count, request.terms.host().is_none())
    }

    fn begin(&mut self, request: Request, count: usize, recovers: bool) -> Result<bool> {
        self.asker.client.at.check_process()?;
        if !matches!(self.state, State::Idle) {
            return Err(Error::AlreadyHeld);
        }
        self.state =
            State::Pending(Box::new(Pending::new(Demand::new(&self.asker, request, count)?, recovers)));
        self.wait(Duration::ZERO)
    }

    /// Waits for a pending request and says whether it has entered. Returns `false`, with the request still pending,
    /// after `longest` at the latest and whenever a signal is handled. An error ends the request.
    pub fn wait(&mut self, longest: Duration) -> Result<bool> {
        self.drive(|pending| pending.wait(nanos(longest)))
    }

    /// Has the pending request take a step, and says whether it has entered.
    pub(super) fn drive(&mut self, step: impl FnOnce(&mut Pending) -> Result<Outcome>) -> Result<bool> {
        self.asker.client.at.check_process()?;
        let mut pending = match std::mem::replace(&mut self.state, State::Idle) {
            State::Pending(pending) => pending,
            State::Idle => return Err(Error::Invalid("no request is pending on this handle")),
            held => {
                self.state = held;
                return Err(Error::AlreadyHeld);
            }
        };
        self.state = match step(&mut pending)? {
            Outcome::Waits(_) => State::Pending(pending),
            Outcome::Enters(members) => State::Holding(members),
            Outcome::Recovers(members) => State::Recovering(members, pending),
        };
        Ok(!matches!(self.state, State::Pending(_)))
    }

    /// Withdraws a pending request, and gives back what it was granted so far. Otherwise does nothing.
    pub fn cancel(&mut self) {
        if let State::Pending(_) = self.state {
            self.state = State::Idle;
        }
    }

    /// See [`RawLock::awaits_segment`].
    pub fn awaits_segment(&self) -> Option<Retirement> {
        if let State::Pending(pending) = &self.state { pending.awaits_segment() } else { None }
    }

    /// Whether this holder is to run the recovery that it offered. It is then alone in each of [`Self::members`], and
    /// mends those that have the [mark](RawLock::holder_died). Releasing instead leaves the marks for the next.
    pub fn recovery_due(&self) -> bool {
        matches!(self.state, State::Recovering(..))
    }

    /// Reports that the recovery went well, which clears the marks. Says whether the request is now inside as it
    /// asked. If not, it is pending again: wait, and ask [`Self::recovery_due`] once more.
    pub fn finish_recovery(&mut self) -> Result<bool> {
        self.check_holding()?;
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Recovering(members, pending) => {
                self.state = State::Pending(pending);
                self.drive(|pending| pending.after_recovery(members))
            }
            held => {
                self.state = held;
                Ok(true)
            }
        }
    }

    /// Releases every member. Never waits for another process.
    pub fn release(&mut self) -> Result<()> {
        self.check_holding().map(|()| self.state = State::Idle)
    }

    /// Releases every member and sets its holder-died mark, for a holder that could not finish its work.
    pub fn abandon(&mut self) -> Result<()> {
        self.check_holding()?;
        // One that its holder has released already is not marked.
        self.members_mut().iter_mut().for_each(|member| _ = member.abandon());
        self.release()
    }

    fn check_holding(&self) -> Result<()> {
        self.asker.client.at.check_process()?;
        if self.members().is_empty() { Err(Error::NotHeld) } else { Ok(()) }
    }

    /// Whether this handle holds members.
    pub fn is_held(&self) -> bool {
        self.check_holding().is_ok()
    }

    /// The members that it holds, in the order of the pool's items.
    pub fn members(&self) -> &[Member] {
        match &self.state {
            State::Holding(members) | State::Recovering(members, _) => members,
            State::Idle | State::Pending(_) => &[],
        }
    }

    /// [`Self::members`], for [`RawLock::finish_setup`].
    pub fn members_mut(&mut self) -> &mut [Member] {
        match &mut self.state {
            State::Holding(members) | State::Recovering(members, _) => members,
            State::Idle | State::Pending(_) => &mut [],
        }
    }

    /// [`Self::members`], each to be held for as long as it lives.
    pub fn into_members(self) -> Vec<Member> {
        match self.state {
            State::Holding(members) | State::Recovering(members, _) => members,
            State::Idle | State::Pending(_) => Vec::new(),
        }
    }

    /// Whether any member that it holds has the holder-died mark.
    pub fn holder_died(&self) -> bool {
        // Every member is asked, so that the caller counts as told of each.
        self.members().iter().filter(|member| member.holder_died()).count() > 0
    }

    /// [`RawLock::mark_consistent`] for every member that it holds.
    pub fn mark_consistent(&self) -> Result<()> {
        self.check_holding()?;
        self.members()
            .iter()
            .filter(|member| member.is_held())
            .try_for_each(|member| member.mark_consistent())
    }

    /// [`RawLock::set_command`] for the members that it holds, and for its later requests.
    pub fn set_command(&mut self, command: &str, child: Option<u32>) -> Result<()> {
        self.asker.command = Some((command.into(), child));
        self.members().iter().try_for_each(|member| RawLock::set_command(member, command, child))
    }

    /// All the pool's items.
    pub fn items(&self) -> &[String] {
        self.asker.roster.items()
    }

    /// Its members in short, as `status` shows them: `gpu[0-3]`.
    pub fn name(&self) -> String {
        pool_name(self.asker.roster.names())
    }

    /// The client that opened this handle.
    pub fn client(&self) -> Client {
        self.asker.client.clone()
    }
}

impl fmt::Debug for RawPool {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("RawPool").field("name", &self.name()).field("held", &self.members()).finish()
    }
}
