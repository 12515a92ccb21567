//! Pools with guards, so that misuse does not compile.

use std::borrow::BorrowMut;
use std::fmt::Display;
use std::time::Duration;

use super::{Member, RawPool};
use crate::error::{Error, Result};
use crate::interface::Unwinding;
use crate::{Client, Request};

/// A handle on a pool, from [`Client::open_pool`]. Each thread that contends opens its own.
#[derive(Debug)]
pub struct Pool {
    pub(super) raw: RawPool,
}

impl Client {
    /// Opens a handle on the pool whose members are the locks named `prefix` followed by each item. With no prefix
    /// that is any list of locks. The same members make the same pool, in whatever order they are listed.
    ///
    /// An empty list, a repeated item, or more than [`MAX_MEMBERS`](super::MAX_MEMBERS) is [`Error::BadPool`].
    pub fn open_pool(&self, prefix: &str, items: impl IntoIterator<Item: Display>) -> Result<Pool> {
        self.open_raw_pool(prefix, items).map(Pool::from)
    }
}

impl Pool {
    /// Waits for any one member, to hold it alone.
    pub fn exclusive(&mut self) -> Result<PoolGuard<'_>> {
        self.acquire(Request::exclusive(), 1)
    }

    /// Waits for any one member, to hold it with all who name the same session.
    pub fn session(&mut self, name: &str) -> Result<PoolGuard<'_>> {
        self.acquire(Request::session(name), 1)
    }

    /// Waits for `count` members, each on the terms of `request`. It gets all of them or none.
    pub fn acquire(&mut self, request: Request, count: usize) -> Result<PoolGuard<'_>> {
        self.raw.acquire(request, count)?;
        Ok(PoolGuard::new(&mut self.raw))
    }

    /// Waits for every member. Whatever their lists, callers that take several locks this way do not deadlock.
    pub fn acquire_all(&mut self, request: Request) -> Result<PoolGuard<'_>> {
        self.acquire(request, self.raw.items().len())
    }

    /// Takes `count` members if that needs no wait.
    pub fn try_acquire(&mut self, request: Request, count: usize) -> Result<Option<PoolGuard<'_>>> {
        match self.acquire(request.no_wait(), count) {
            Err(Error::Timeout) => Ok(None),
            result => result.map(Some),
        }
    }

    /// [`Self::acquire`], with [recovery](crate::Lock::acquire_with_recovery) as a step of the request. `recover` is
    /// given the item of each chosen member whose holder has died, and is then alone in that member.
    pub fn acquire_with_recovery<E: From<Error>>(
        &mut self,
        request: Request,
        count: usize,
        mut recover: impl FnMut(&str) -> Result<(), E>,
    ) -> Result<PoolGuard<'_>, E> {
        self.raw.request_with_recovery(request, count)?;
        let held = PoolGuard::new(&mut self.raw);
        loop {
            while !held.raw.is_held() && !held.raw.wait(Duration::MAX)? {}
            if !held.raw.recovery_due() {
                return Ok(held);
            }
            held.members().iter().filter(|it| it.holder_died()).try_for_each(|it| recover(it.item()))?;
            held.raw.finish_recovery()?;
        }
    }

    /// The handle underneath.
    pub fn as_raw(&self) -> &RawPool {
        &self.raw
    }

    /// Gives up guards.
    pub fn into_raw(self) -> RawPool {
        self.raw
    }
}

impl From<RawPool> for Pool {
    fn from(raw: RawPool) -> Self {
        Self { raw }
    }
}

/// A hold that borrows its handle, from a [`Pool`].
pub type PoolGuard<'a> = HeldMembers<&'a mut RawPool>;

/// A hold that owns its handle, from [`Pool::acquire_owned`].
#[cfg(feature = "async")]
pub type OwnedPoolGuard = HeldMembers<RawPool>;

/// A hold on members of a pool, released on drop. A panic through it counts as the holder's death, in every member.
#[derive(Debug)]
#[must_use = "the members are released when the guard is dropped"]
pub struct HeldMembers<P: BorrowMut<RawPool>> {
    pub(super) raw: P,
    unwinding: Unwinding,
}

impl<P: BorrowMut<RawPool>> HeldMembers<P> {
    pub(super) fn new(raw: P) -> Self {
        Self { raw, unwinding: Unwinding::watch() }
    }

    /// The items of the members that it holds, in the order of the pool's.
    pub fn items(&self) -> Vec<&str> {
        self.members().iter().map(Member::item).collect()
    }

    /// The members themselves, each with its own mark and set-up.
    pub fn members(&self) -> &[Member] {
        self.raw.borrow().members()
    }

    /// [`Self::members`], for [`finish_setup`](crate::RawLock::finish_setup).
    pub fn members_mut(&mut self) -> &mut [Member] {
        self.raw.borrow_mut().members_mut()
    }

    /// Whether any of them has the holder-died mark.
    pub fn holder_died(&self) -> bool {
        self.raw.borrow().holder_died()
    }

    /// Clears the mark of each. A death since this guard was taken, or last asked, stays marked.
    pub fn mark_consistent(&self) {
        let _ = self.raw.borrow().mark_consistent();
    }

    /// Releases the members and sets their marks, for a holder that could not finish its work.
    pub fn abandon(mut self) {
        let _ = self.raw.borrow_mut().abandon();
    }
}

impl<P: BorrowMut<RawPool>> Drop for HeldMembers<P> {
    fn drop(&mut self) {
        let raw = self.raw.borrow_mut();
        let _ = if self.unwinding.has_begun() { raw.abandon() } else { raw.release() };
    }
}
