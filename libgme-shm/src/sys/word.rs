//! The 64-bit atomic of which all shared memory is made.
//!
//! Every access is sequentially consistent but [`Word::store`], which only releases. So there is one question to
//! ask of a write: does a later *load* of another word depend on its having been seen? Then it must be
//! [`Word::publish`] or a read-modify-write.

use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Release, SeqCst};

use super::machine::Op;
use super::{Nanos, hooks};

/// A value for which every pattern of 64 bits is valid.
pub(crate) trait Bits: Copy {
    fn from_word(bits: u64) -> Self;
    fn to_word(self) -> u64;
}

impl Bits for u64 {
    #[inline(always)]
    fn from_word(bits: u64) -> Self {
        bits
    }

    #[inline(always)]
    fn to_word(self) -> u64 {
        self
    }
}

#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Word<T = u64>(AtomicU64, PhantomData<T>);

impl<T: Bits> Word<T> {
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    fn apply(&self, op: Op) -> T {
        T::from_word(hooks::access(&self.0, op, SeqCst))
    }

    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn load(&self) -> T {
        self.apply(Op::Load)
    }

    /// A write that later loads may overtake.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn store(&self, value: T) {
        hooks::access(&self.0, Op::Store(value.to_word()), Release);
    }

    /// A write that later loads do not overtake.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn publish(&self, value: T) {
        self.apply(Op::Store(value.to_word()));
    }

    /// [`Self::store`], but leaves the cache line clean if the value is there already.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn refresh(&self, value: T) {
        if self.load().to_word() != value.to_word() {
            self.store(value);
        }
    }

    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn swap(&self, value: T) -> T {
        self.apply(Op::Swap(value.to_word()))
    }

    /// Compare-and-swap. Says whether the word held `old`.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn replace(&self, old: T, new: T) -> bool {
        self.apply(Op::CompareSwap(old.to_word(), new.to_word())).to_word() == old.to_word()
    }

    /// Returns what the word held. For bits known to be clear, this is a cheaper [`Self::set`].
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn add(&self, amount: T) -> T {
        self.apply(Op::Add(amount.to_word()))
    }

    /// Sets bits and returns what the word held.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn set(&self, bits: T) -> T {
        self.apply(Op::Or(bits.to_word()))
    }

    /// Applies `change` atomically and returns the value that it replaced, or `None` if `change` declined.
    #[inline]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn update(&self, mut change: impl FnMut(T) -> Option<T>) -> Option<T> {
        let mut old = self.load();
        loop {
            let seen = self.apply(Op::CompareSwap(old.to_word(), change(old)?.to_word()));
            if seen.to_word() == old.to_word() {
                return Some(old);
            }
            old = seen;
        }
    }

    /// Sleeps while the low 32 bits are those of `seen`, for `span` at most. May return early.
    pub fn wait(&self, seen: T, span: Nanos) {
        hooks::wait(&self.0, seen.to_word(), span);
    }

    pub fn wake(&self) {
        hooks::wake(&self.0);
    }
}

impl Word {
    /// Adds to a counter that has one writer.
    #[inline(always)]
    #[cfg_attr(gme_sim, track_caller)]
    pub fn count(&self, amount: u64) {
        self.store(self.load().wrapping_add(amount));
    }
}
