//! What these tests share.

use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::pool::parse_items;
use gme_shm::status::LockStatus;
use gme_shm::{Client, Error, RawLock, RawPool, Request};
use gme_tests::{lock_status, wait_until};

pub const ALONE: Request = Request::exclusive();
pub const MOMENT: Duration = Duration::from_millis(5);
/// A timeout or window that no test sees the end of.
pub const HOUR: Duration = Duration::from_secs(3600);

/// A segment of the default size with no daemon, whose locks are `gpu0`, `gpu1` and so on.
pub struct Host {
    pub client: Client,
    pub segment: Scratch,
}

impl Host {
    pub fn new() -> Self {
        let segment = Scratch::new(Capacity::default()).unwrap();
        Self { client: segment.connect().unwrap(), segment }
    }

    /// A handle of a client of its own, which a forked child may use too.
    pub fn pool(&self, list: &str) -> RawPool {
        self.segment.connect().unwrap().open_raw_pool("gpu", parse_items(list).unwrap()).unwrap()
    }

    /// A request that enters without waiting for anyone.
    #[track_caller]
    pub fn holding(&self, list: &str, request: Request, count: usize) -> RawPool {
        let mut pool = self.pool(list);
        assert!(pool.request(request, count).unwrap(), "{request:?} waits");
        pool
    }

    #[track_caller]
    pub fn waiting(&self, list: &str, request: Request, count: usize) -> RawPool {
        let mut pool = self.pool(list);
        assert!(!pool.request(request, count).unwrap(), "{request:?} got {}", items(&pool));
        pool
    }

    /// Takes one member directly.
    #[track_caller]
    pub fn take(&self, item: u32) -> RawLock {
        let mut lock = self.client.open_raw(&format!("gpu{item}")).unwrap();
        lock.acquire(ALONE.no_wait()).unwrap();
        lock
    }

    pub fn member(&self, item: u32) -> LockStatus {
        lock_status(&self.client, &format!("gpu{item}")).expect("the member exists")
    }

    #[track_caller]
    pub fn assert_shut_to(&self, list: &str, request: Request, count: usize) {
        for request in [request.no_wait(), request.timeout(MOMENT)] {
            assert!(
                matches!(self.pool(list).acquire(request, count), Err(Error::Timeout)),
                "{request:?} got in"
            );
        }
    }

    /// Nobody holds, awaits or has open any lock.
    #[track_caller]
    pub fn assert_deserted(&self) {
        assert!(
            self.client.snapshot().locks.iter().all(|lock| lock.handles == 0),
            "{:#?}",
            self.client.snapshot()
        );
    }
}

/// What it holds, joined by commas.
pub fn items(pool: &RawPool) -> String {
    pool.members().iter().map(|member| member.item()).collect::<Vec<_>>().join(",")
}

/// Lets the requests do all that they can, the last first, and returns what each then holds.
pub fn settle<const N: usize>(mut pools: [&mut RawPool; N]) -> [String; N] {
    for _ in 0..2 * N {
        for pool in pools.iter_mut().rev().filter(|pool| !pool.is_held()) {
            pool.wait(Duration::ZERO).unwrap();
        }
    }
    pools.map(|pool| items(pool))
}

/// Waits until a pending request has entered, and returns what it holds.
#[track_caller]
pub fn served(pool: &mut RawPool) -> String {
    wait_until("the request to be served", || pool.wait(MOMENT).unwrap());
    items(pool)
}

/// Runs the set-ups that are due, and returns how many there were.
pub fn load(pool: &mut RawPool) -> usize {
    let due = pool.members_mut().iter_mut().filter(|member| member.setup_due());
    due.map(|member| member.finish_setup().unwrap()).count()
}
