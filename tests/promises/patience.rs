//! Automatic patience: a line outside the queue, which loses nobody and keeps long holds in arrival order.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use gme_shm::status::Reason;
use gme_shm::{Error, Request};
use gme_tests::{Ask, Puppet, wait_until};

use crate::support::{MOMENT, Stage};

fn automatic() -> Stage {
    let stage = Stage::new();
    stage.open().as_raw().set_lock_auto_patience(true).unwrap();
    stage
}

#[test]
fn behind_a_long_hold_it_is_arrival_order() {
    let stage = automatic();
    let mut holder = stage.holding(Ask::exclusive());
    let mut waiters: Vec<Puppet> = Vec::new();
    for _ in 0..4 {
        waiters.push(stage.waiting(Ask::exclusive()));
        wait_until("it to queue", || !stage.reasons().contains(&Reason::Patient));
    }
    stage.assert_queue(&[&holder], &waiters.iter().collect::<Vec<_>>());
    holder.release();
    for waiter in &mut waiters {
        waiter.enters();
        waiter.release();
    }
}

#[test]
fn a_timeout_returns_and_leaves_the_line_whole() {
    let stage = automatic();
    let (mut holder, mut lock) = (stage.holding("a"), stage.open());
    for _ in 0..20 {
        assert!(matches!(lock.acquire(Request::exclusive().timeout(MOMENT)), Err(Error::Timeout)));
    }
    let mut waiter = stage.waiting("b");
    holder.release();
    waiter.enters();
}

#[test]
fn every_thread_of_a_crowd_gets_its_turns_alone() {
    let (stage, count) = (Stage::new(), AtomicU64::new(0));
    std::thread::scope(|scope| {
        for mut lock in (0..32).map(|_| stage.open()) {
            let count = &count;
            scope.spawn(move || {
                lock.set_auto_patience();
                for _ in 0..500 {
                    let _held = lock.acquire(Request::exclusive().timeout(gme_tests::DEADLINE)).unwrap();
                    let seen = count.load(Relaxed);
                    if seen % 64 == 0 {
                        std::thread::yield_now();
                    }
                    count.store(seen + 1, Relaxed);
                }
            });
        }
    });
    assert_eq!(count.into_inner(), 32 * 500);
}
