//! A lock for each key. Every passage opens one of many names, takes it exclusively and closes it.
//!
//! Holders of different keys overlap, so the workload must be one session, and exclusion is checked here, by key.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use tempfile::TempDir;

use super::kernel::{FileLock, Flock};
use crate::timed::library::{Client, Seat};
use crate::timed::segment::Segment;
use crate::timed::sys::Shared;
use crate::timed::worker::{Arena, Handle};
use crate::timed::workload::Request;

/// How many names there are.
pub const KEYS: usize = 10_000;

/// Where the locks are kept.
pub enum Store<'a> {
    /// In a segment of gme's.
    Gme(Segment<'a>),
    /// In a directory, as files for flock(2).
    Files(TempDir),
}

impl Store<'_> {
    /// A directory on the file system that gme uses.
    pub fn files() -> Result<Self> {
        let directory = TempDir::with_prefix_in("gme-bench-", "/dev/shm");
        Ok(Self::Files(directory.context("cannot make a directory in /dev/shm")?))
    }

    fn name(&self, key: usize) -> Result<CString> {
        let name = format!("key-{key}");
        Ok(match self {
            Self::Gme(_) => CString::new(name)?,
            Self::Files(directory) => CString::new(directory.path().join(name).into_os_string().into_vec())?,
        })
    }
}

/// The worker that last entered each key's lock.
struct Owners([AtomicUsize; KEYS]);

impl Default for Owners {
    fn default() -> Self {
        Self([const { AtomicUsize::new(0) }; KEYS])
    }
}

/// The locks of all keys.
pub struct Keyed<'a> {
    store: Store<'a>,
    names: Vec<CString>,
    owners: Shared<Owners>,
    filling: Duration,
}

impl<'a> Keyed<'a> {
    /// Before the run, one worker uses each name once, for at most `filling`.
    pub fn create(store: Store<'a>, filling: Duration) -> Result<Self> {
        let names = (0..KEYS).map(|key| store.name(key)).collect::<Result<_>>()?;
        Ok(Self { store, names, owners: Shared::new()?, filling })
    }

    fn visitor<T: Take + 'static>(&self, me: usize, taker: T) -> Result<Box<dyn Handle + '_>> {
        if me == 0 {
            let start = Instant::now();
            let mut names = self.names.iter().take_while(|_| start.elapsed() < self.filling);
            names.try_for_each(|name| taker.take(name).map(drop))?;
        }
        let rng = fastrand::Rng::with_seed(me as u64);
        Ok(Box::new(Visitor { keyed: self, taker, me, rng, key: 0, hold: None }))
    }
}

impl Arena for Keyed<'_> {
    fn open(&self, me: usize) -> Result<Box<dyn Handle + '_>> {
        match &self.store {
            // The client lasts as long as the worker.
            Store::Gme(segment) => self.visitor(me, &*Box::leak(Box::new(segment.connect()?))),
            Store::Files(_) => self.visitor(me, Flock),
        }
    }

    fn check(&mut self) -> Result<()> {
        match &mut self.store {
            Store::Gme(segment) => segment.check_daemon(),
            Store::Files(_) => Ok(()),
        }
    }
}

/// A way to open a lock by name and take it.
trait Take {
    /// Dropping it closes the lock, which releases it.
    type Hold;

    fn take(&self, name: &CStr) -> Result<Self::Hold>;
}

impl Take for &'static Client {
    type Hold = Seat<'static>;

    fn take(&self, name: &CStr) -> Result<Self::Hold> {
        let mut seat = self.open(name)?;
        seat.enter(&Request::exclusive(0))?;
        Ok(seat)
    }
}

impl Take for Flock {
    type Hold = File;

    fn take(&self, name: &CStr) -> Result<File> {
        let file = open(name, OFlag::O_RDWR | OFlag::O_CREAT | OFlag::O_CLOEXEC, Mode::S_IRWXU)?.into();
        Self::apply(&file, Self::WRITE)?;
        Ok(file)
    }
}

struct Visitor<'a, T: Take> {
    keyed: &'a Keyed<'a>,
    taker: T,
    me: usize,
    rng: fastrand::Rng,
    key: usize,
    hold: Option<T::Hold>,
}

impl<T: Take> Handle for Visitor<'_, T> {
    fn enter(&mut self, _: &Request) -> Result<()> {
        self.key = self.rng.usize(..KEYS);
        self.hold = Some(self.taker.take(&self.keyed.names[self.key])?);
        self.keyed.owners.0[self.key].store(self.me, Relaxed);
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        let owner = self.keyed.owners.0[self.key].load(Relaxed);
        ensure!(owner == self.me, "exclusion was broken: two held key {}", self.key);
        self.hold = None;
        Ok(())
    }
}
