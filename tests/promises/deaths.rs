//! The dead are removed, and only they; a holder's death is told until it has been put right.

use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{Error, Request};
use gme_tests::{Ask, Fork, Order, Puppet, isolate};

use crate::support::{Flag, LOCK, MOMENT, Stage};

#[test]
fn a_killed_holder_is_removed_and_the_next_is_told() {
    for ask in [Ask::exclusive(), "a".into()] {
        let stage = Stage::new();
        let (mut holder, mut waiter) = (stage.holding(ask), stage.waiting("b"));
        // Not reaped: a zombie holds nothing.
        holder.signal(nix::sys::signal::SIGKILL);
        waiter.enters();
        assert!(waiter.holder_died());
    }
}

#[test]
fn the_rest_of_its_group_keeps_the_lock() {
    let stage = Stage::new();
    let (mut dead, mut living, mut waiter) = (stage.holding("a"), stage.holding("a"), stage.waiting("b"));
    dead.kill();
    gme_tests::wait_until("the death to be noticed", || living.holder_died());
    stage.assert_queue(&[&living], &[&waiter]);
    living.release();
    waiter.enters();
}

#[test]
fn a_killed_waiter_holds_up_nobody_and_leaves_no_mark() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let [mut first, mut member, mut middle, mut last] = ["b", "a", "c", "d"].map(|it| stage.waiting(it));
    first.kill();
    middle.kill();
    member.enters();
    stage.assert_queue(&[&holder, &member], &[&last]);
    holder.release();
    member.release();
    last.enters();
    assert!(!last.holder_died());
}

#[test]
fn a_caller_that_only_tries_gets_past_the_dead() {
    let stage = Stage::new();
    let mut lock = stage.open();
    let (mut holder, mut waiter) = (stage.holding("a"), stage.waiting("b"));
    assert!(lock.try_acquire(Request::exclusive()).unwrap().is_none());
    waiter.kill();
    holder.kill();
    assert!(lock.try_acquire(Request::exclusive()).unwrap().expect("the first try enters").holder_died());
}

#[test]
fn the_mark_lasts_until_a_holder_clears_it() {
    let stage = Stage::new();
    stage.holding("a").kill();
    assert!(stage.open().exclusive().unwrap().holder_died());
    // Nobody has the lock open, and every slot that can be is reused.
    (0..100).for_each(|name| drop(stage.client.open(&name.to_string()).unwrap()));
    let mut mender = stage.idle();
    assert!(mender.call(Order::MarkConsistent).is_err(), "only a holder may clear it");
    mender.obey(Order::Acquire("b".into()));
    assert!(mender.holder_died());
    mender.obey(Order::MarkConsistent);
    mender.release();
    assert!(!stage.open().exclusive().unwrap().holder_died());
}

#[test]
fn clearing_the_mark_spares_a_death_that_the_holder_was_not_told_of() {
    let stage = Stage::new();
    let (mut mender, mut other) = (stage.holding("a"), stage.holding("a"));
    other.obey(Order::Abandon);
    mender.obey(Order::MarkConsistent);
    assert!(mender.holder_died());
}

#[test]
fn a_panic_through_the_guard_counts_as_a_death() {
    let stage = Stage::new();
    let mut lock = stage.open();
    let held = lock.exclusive().unwrap();
    let mut waiter = stage.waiting("a");
    let panicked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(move || {
        let _held = held;
        std::panic::resume_unwind(Box::new(()))
    }));
    assert!(panicked.is_err());
    waiter.enters();
    assert!(waiter.holder_died());
}

#[test]
fn a_try_with_a_limit_finds_the_one_dead_holder_among_many() {
    let segment = Scratch::new(Capacity::default()).unwrap();
    let client = segment.connect().unwrap();
    let mut locks: Vec<_> = (0..=20).map(|_| client.open_raw(LOCK).unwrap()).collect();
    let mut trier = locks.pop().unwrap();
    locks.iter_mut().for_each(|lock| lock.acquire(Request::session("a")).unwrap());
    let mut last = Puppet::holding(segment.name(), LOCK, "a");
    let request = Request::session("a").limit(21).no_wait();
    assert!(matches!(trier.acquire(request), Err(Error::Timeout)));
    last.kill();
    trier.acquire(request).unwrap();
}

#[test]
fn a_member_that_never_waits_is_told_of_a_death_in_its_session() {
    let stage = Stage::new();
    let mut lock = stage.open();
    stage.holding("a").kill();
    gme_tests::wait_until("the mark", || {
        // Not a wait for something, but the pace of a handle that is in no hurry.
        std::thread::sleep(MOMENT);
        lock.session("a").unwrap().holder_died()
    });
}

/// The dead are the holder and everyone behind the survivor, and so also the waiter that was patrolling.
#[test]
fn the_one_survivor_of_a_crowd_does_not_sleep_through_its_death() {
    isolate::alone(|| {
        let segment = Scratch::new(Default::default()).unwrap();
        let (client, [holds, queue]) = (segment.connect().unwrap(), [(); 2].map(|()| Flag::new()));
        let mut crowd = Fork::spawn(|| {
            let client = segment.connect().unwrap();
            let mut handles: Vec<_> = (0..601).map(|_| client.open_raw("lock").unwrap()).collect();
            handles[0].acquire(Request::exclusive()).unwrap();
            holds.raise();
            queue.wait();
            handles[1..].iter_mut().for_each(|lock| _ = lock.request(Request::exclusive()));
            while !handles[600].wait(Duration::MAX).unwrap() {}
        });
        holds.wait();
        let mut survivor = client.open_raw("lock").unwrap();
        assert!(!survivor.request(Request::exclusive()).unwrap());
        queue.raise();
        gme_tests::wait_for_queue(&client, "lock", 1, 601);
        // Each call sleeps once. After a few the survivor knows that another is last in line.
        (0..3).for_each(|_| assert!(!survivor.wait(Duration::MAX).unwrap()));
        crowd.kill();
        let naps = (0..).take_while(|_| !survivor.wait(Duration::from_secs(2)).unwrap()).count();
        assert!(naps <= 1 && survivor.holder_died(), "{naps} naps");
    });
}
