//! The check that a lock with a cap lets no more in than that.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, ensure};

use crate::timed::sys::Shared;
use crate::timed::worker::{Arena, Handle};
use crate::timed::workload::Request;

/// A lock whose holders are counted.
pub struct Counted<'a> {
    lock: Box<dyn Arena + 'a>,
    cap: u32,
    inside: Shared<AtomicU32>,
}

impl<'a> Counted<'a> {
    /// Makes a passage through `lock` fail if it finds `cap` others inside.
    pub fn new(lock: Box<dyn Arena + 'a>, cap: u32) -> Result<Self> {
        Ok(Self { lock, cap, inside: Shared::new()? })
    }
}

impl Arena for Counted<'_> {
    fn open(&self, me: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(Counter { handle: self.lock.open(me)?, cap: self.cap, inside: &self.inside }))
    }

    fn check(&mut self) -> Result<()> {
        self.lock.check()
    }
}

struct Counter<'a> {
    handle: Box<dyn Handle + 'a>,
    cap: u32,
    inside: &'a AtomicU32,
}

impl Handle for Counter<'_> {
    fn enter(&mut self, request: &Request) -> Result<()> {
        self.handle.enter(request)?;
        let others = self.inside.fetch_add(1, Relaxed);
        ensure!(others < self.cap, "exclusion was broken: more than {} were inside", self.cap);
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        self.inside.fetch_sub(1, Relaxed);
        self.handle.leave()
    }
}
