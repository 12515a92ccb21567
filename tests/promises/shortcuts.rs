//! The two ways around the queue: the open session, and patience.

use gme_shm::status::Reason;
use gme_shm::{Error, Lock, Request};
use gme_tests::{Ask, Order, Puppet, wait_until};

use crate::support::{HOUR, LOCK, MOMENT, Stage};

/// Makes passages until the lock opens, and says whether it did.
fn opens(stage: &Stage, lock: &mut Lock, request: Request) -> bool {
    (0..30).any(|_| {
        (0..100).for_each(|_| drop(lock.acquire(request).unwrap()));
        stage.status().open
    })
}

#[test]
fn a_session_opens_closes_for_another_and_opens_again() {
    let stage = Stage::new();
    let (mut lock, mut member) = (stage.open(), stage.idle());
    for _ in 0..2 {
        assert!(opens(&stage, &mut lock, Request::session("a")));
        member.obey(Order::Acquire("a".into()));
        assert!(stage.status().open, "a member closed it");

        let mut other = stage.waiting("b");
        // A request shows in its seat a step before it closes the session, which is when it has its place.
        wait_until("the session to close", || !stage.status().open);
        stage.assert_shut_to(Request::session("a"));
        stage.assert_queue(&[&member], &[&other]);
        member.release();
        other.enters();
        other.release();
    }
}

#[test]
fn a_lock_open_to_one_exclusive_handle_admits_no_other() {
    let stage = Stage::new();
    let mut lock = stage.open();
    assert!(opens(&stage, &mut lock, Request::exclusive()));
    let held = lock.exclusive().unwrap();
    let mut other = stage.waiting(Ask::exclusive());
    drop(held);
    other.enters();
    assert!(lock.try_acquire(Request::exclusive()).unwrap().is_none());
}

#[test]
fn a_death_in_an_open_session_is_told() {
    let stage = Stage::new();
    let (mut lock, mut member) = (stage.open(), stage.idle());
    assert!(opens(&stage, &mut lock, Request::session("a")));
    member.obey(Order::Acquire("a".into()));
    member.kill();
    assert!(lock.session("b").unwrap().holder_died());
}

#[test]
fn a_lock_stays_closed_if_sessions_alternate_or_it_is_told_to() {
    let stage = Stage::new();
    let (mut one, mut other) = (stage.open(), stage.open());
    for _ in 0..1000 {
        drop(one.session("a").unwrap());
        drop(other.session("b").unwrap());
    }
    assert_eq!(stage.status().counters.repairs, 0);
    one.as_raw().set_open_sessions(false).unwrap();
    assert!(!opens(&stage, &mut one, Request::session("a")));
}

fn patient(stage: &Stage, patience: std::time::Duration, ask: impl Into<Ask>) -> Puppet {
    let mut puppet = stage.idle();
    puppet.obey(Order::SetPatience(patience));
    puppet.send(Order::Acquire(ask.into()));
    puppet.wait_until_waiting(stage.segment.name(), LOCK);
    puppet
}

#[test]
fn a_patient_request_lets_others_pass_and_enters_when_the_lock_is_free() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let (mut patient, mut later) = (patient(&stage, HOUR, "b"), stage.waiting("c"));
    assert_eq!(stage.reasons(), [Reason::Conflict, Reason::Patient]);
    holder.release();
    later.enters();
    stage.assert_queue(&[&later], &[&patient]);
    later.release();
    patient.enters();
}

#[test]
fn once_its_patience_is_used_up_nobody_passes_it() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let mut first = patient(&stage, MOMENT, "b");
    wait_until("it to queue", || stage.reasons() == [Reason::Conflict]);
    let (strict, also_patient) = (stage.waiting("a"), patient(&stage, HOUR, "a"));
    holder.release();
    first.enters();
    stage.assert_queue(&[&first], &[&strict, &also_patient]);
}

#[test]
fn a_patient_request_keeps_its_timeout_and_notices_a_death() {
    let stage = Stage::new();
    let (mut holder, mut lock) = (stage.holding("a"), stage.open());
    lock.set_patience(HOUR);
    assert!(matches!(lock.acquire(Request::exclusive().timeout(MOMENT)), Err(Error::Timeout)));
    let mut waiter = patient(&stage, HOUR, "b");
    holder.kill();
    waiter.enters();
    assert!(waiter.holder_died());
}

#[test]
fn a_cap_needs_no_rebuild_on_an_empty_lock() {
    let stage = Stage::new();
    let mut lock = stage.open();
    (0..1000).for_each(|_| drop(lock.acquire(Request::session("a").limit(1)).unwrap()));
    // The one that opened the lock to this seat.
    assert_eq!(stage.status().counters.repairs, 1);
    let _held = lock.acquire(Request::session("a").limit(1)).unwrap();
    stage.assert_shut_to(Request::session("a").limit(1));
}

#[test]
fn cancelling_a_crowd_takes_few_rebuilds_and_lets_in_those_behind() {
    for newest_first in [false, true] {
        let segment = gme_shm::admin::Scratch::new(Default::default()).unwrap();
        let client = segment.connect().unwrap();
        let mut handles: Vec<_> = (0..2000).map(|_| client.open_raw("lock").unwrap()).collect();
        let [holder, crowd @ .., member] = &mut handles[..] else { unreachable!() };
        holder.acquire(Request::session("a")).unwrap();
        crowd.iter_mut().for_each(|lock| assert!(!lock.request(Request::exclusive()).unwrap()));
        assert!(!member.request(Request::session("a").timeout(gme_tests::DEADLINE)).unwrap());
        if newest_first {
            crowd.reverse();
        }
        crowd.iter_mut().for_each(|lock| lock.cancel());
        while !member.wait(gme_tests::DEADLINE).unwrap() {}
        assert!(client.snapshot().totals.repairs < 10);
    }
}
