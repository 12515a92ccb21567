//! One lock or the members of a pool, behind one set of steps.

use std::time::Duration;

use gme_shm::pool::Member;
use gme_shm::{Client, RawLock, RawPool, Request, Result, Retirement};

pub enum Hold {
    Lock(Box<RawLock>),
    /// With how many members to take.
    Pool(RawPool, usize),
}

/// Evaluates one expression for either kind, whose methods have the same names.
macro_rules! either {
    ($hold:expr, $it:ident => $step:expr) => {
        match $hold {
            Hold::Lock($it) => $step,
            Hold::Pool($it, _) => $step,
        }
    };
}

impl Hold {
    pub fn request(&mut self, request: Request, recovers: bool) -> Result<bool> {
        match (self, recovers) {
            (Self::Lock(lock), false) => lock.request(request),
            (Self::Lock(lock), true) => lock.request_with_recovery(request),
            (Self::Pool(pool, count), false) => pool.request(request, *count),
            (Self::Pool(pool, count), true) => pool.request_with_recovery(request, *count),
        }
    }

    pub fn wait(&mut self, longest: Duration) -> Result<bool> {
        either!(self, it => it.wait(longest))
    }

    pub fn cancel(&mut self) {
        either!(self, it => it.cancel());
    }

    pub fn awaits_segment(&self) -> Option<Retirement> {
        either!(self, it => it.awaits_segment())
    }

    pub fn recovery_due(&self) -> bool {
        either!(self, it => it.recovery_due())
    }

    pub fn finish_recovery(&mut self) -> Result<bool> {
        either!(self, it => it.finish_recovery())
    }

    pub fn holder_died(&self) -> bool {
        either!(self, it => it.holder_died())
    }

    pub fn mark_consistent(&self) -> Result<()> {
        either!(self, it => it.mark_consistent())
    }

    pub fn abandon(&mut self) -> Result<()> {
        either!(self, it => it.abandon())
    }

    pub fn set_label(&mut self, label: &str) -> Result<()> {
        either!(self, it => it.set_command(label, None))
    }

    /// The lock's name, or the pool's in short.
    pub fn name(&self) -> String {
        either!(self, it => it.name())
    }

    pub fn client(&self) -> Client {
        either!(self, it => it.client())
    }

    /// What it holds, once it has entered.
    pub fn locks(&self) -> Vec<&RawLock> {
        match self {
            Self::Lock(lock) => vec![lock],
            Self::Pool(pool, _) => pool.members().iter().map(|member| &**member).collect(),
        }
    }

    /// The item of each of [`Self::locks`], for a pool.
    pub fn items(&self) -> Option<Vec<&str>> {
        match self {
            Self::Lock(_) => None,
            Self::Pool(pool, _) => Some(pool.members().iter().map(Member::item).collect()),
        }
    }

    /// For one of [`Self::locks`].
    pub fn finish_setup(&mut self, position: usize) -> Result<()> {
        match self {
            Self::Lock(lock) => lock.finish_setup(),
            Self::Pool(pool, _) => pool.members_mut()[position].finish_setup(),
        }
    }

    pub fn into_locks(self) -> Vec<RawLock> {
        match self {
            Self::Lock(lock) => vec![*lock],
            Self::Pool(pool, _) => pool.into_members().into_iter().map(Member::into_raw).collect(),
        }
    }
}
