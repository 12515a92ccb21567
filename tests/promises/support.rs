//! What these tests share.

use std::fmt::Debug;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use gme_shm::admin::Scratch;
use gme_shm::status::{LockStatus, Party, Reason};
use gme_shm::{Client, Error, Lock, Request};
use gme_tests::{Ask, Puppet, fork, lock_status, wait_until};

pub const LOCK: &str = "lock";
/// A timeout, patience or window that no test sees the end of.
pub const HOUR: Duration = Duration::from_secs(3600);
pub const MOMENT: Duration = Duration::from_millis(5);

/// A small segment, seen through its one lock.
pub struct Stage {
    pub client: Client,
    pub segment: Scratch,
}

impl Stage {
    pub fn new() -> Self {
        let segment = gme_tests::scratch();
        Self { client: segment.connect().unwrap(), segment }
    }

    /// A handle for the test's own process.
    pub fn open(&self) -> Lock {
        self.client.open(LOCK).unwrap()
    }

    /// A handle for a forked child.
    pub fn reconnect(&self) -> Lock {
        self.segment.connect().unwrap().open(LOCK).unwrap()
    }

    pub fn idle(&self) -> Puppet {
        Puppet::open(self.segment.name(), LOCK)
    }

    #[track_caller]
    pub fn holding(&self, ask: impl Into<Ask>) -> Puppet {
        Puppet::holding(self.segment.name(), LOCK, ask)
    }

    #[track_caller]
    pub fn waiting(&self, ask: impl Into<Ask>) -> Puppet {
        Puppet::waiting(self.segment.name(), LOCK, ask)
    }

    pub fn status(&self) -> LockStatus {
        lock_status(&self.client, LOCK).expect("the lock exists")
    }

    #[track_caller]
    pub fn wait_for_queue(&self, holders: usize, waiters: usize) -> LockStatus {
        gme_tests::wait_for_queue(&self.client, LOCK, holders, waiters)
    }

    /// Just these hold the lock, and just these wait, in this order.
    #[track_caller]
    pub fn assert_queue(&self, holders: &[&Puppet], waiters: &[&Puppet]) {
        let status = self.wait_for_queue(holders.len(), waiters.len());
        let seen = |parties: &[Party]| parties.iter().map(|party| party.process.own_pid).collect::<Vec<_>>();
        assert!(holders.iter().all(|it| seen(&status.holders).contains(&it.pid())), "{status:#?}");
        assert_eq!(seen(&status.waiters), waiters.iter().map(|it| it.pid()).collect::<Vec<_>>());
        assert!(waiters.iter().all(|waiter| !waiter.has_replied()), "a waiter has returned");
    }

    pub fn reasons(&self) -> Vec<Reason> {
        self.status().waiters.iter().filter_map(|party| party.reason).collect()
    }

    /// Neither a try nor a wait gets in, though each asks the kernel whether the holders live.
    #[track_caller]
    pub fn assert_shut_to(&self, request: Request) {
        let mut lock = self.open();
        for request in [request.no_wait(), request.timeout(MOMENT)] {
            assert!(matches!(lock.acquire(request), Err(Error::Timeout)), "{request:?} got in");
        }
    }
}

/// A folder for segments at a path, which clients make again when they are deleted.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir_in("/dev/shm").unwrap())
    }

    /// The name of the segment in `file`.
    pub fn name(&self, file: &str) -> String {
        self.0.path().canonicalize().unwrap().join(file).to_str().unwrap().into()
    }
}

/// Tells forked processes that something has happened.
#[derive(Clone, Copy)]
pub struct Flag(&'static AtomicBool);

impl Flag {
    pub fn new() -> Self {
        Self(fork::shared())
    }

    pub fn raise(self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_raised(self) -> bool {
        self.0.load(SeqCst)
    }

    #[track_caller]
    pub fn wait(self) {
        wait_until("the other process", || self.is_raised());
    }
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: Result<T, Error>, phrases: &[&str]) {
    let message = result.expect_err("it should fail").to_string();
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message:?} lacks one of {phrases:?}");
}
