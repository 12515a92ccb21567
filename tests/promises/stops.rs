//! A stopped waiter holds up nobody, and loses nothing but the time for which it was stopped.

use std::time::Duration;

use gme_shm::Request;
use gme_shm::status::Reason;
use gme_tests::{Ask, DEADLINE, Order, Puppet, wait_until};
use nix::sys::signal::Signal::SIGCONT;

use crate::support::{HOUR, Stage};

/// A waiter that is stopped in its sleep, where a waiter spends nearly all its time.
fn stopped(stage: &Stage, ask: impl Into<Ask>) -> Puppet {
    let mut waiter = stage.waiting(ask);
    loop {
        wait_until("the waiter to sleep", || waiter.state() == Some('S'));
        waiter.stop();
        if stage.status().in_protocol.is_empty() {
            return waiter;
        }
        waiter.signal(SIGCONT);
    }
}

#[test]
fn it_is_passed_over_and_goes_first_when_it_runs_again() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let mut sleeper = stopped(&stage, Ask::exclusive());
    let (mut second, mut third) = (stage.waiting("b"), stage.waiting("c"));
    holder.release();
    second.enters();
    assert!(stage.reasons().contains(&Reason::PassedOver));

    sleeper.signal(SIGCONT);
    wait_until("it to be back", || !stage.reasons().contains(&Reason::PassedOver));
    stage.assert_queue(&[&second], &[&sleeper, &third]);
    second.release();
    sleeper.enters();
    assert!(!sleeper.holder_died());
    sleeper.release();
    third.enters();
}

#[test]
fn several_are_passed_over_together_even_if_the_last_in_line_is_one() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let _first: Vec<_> = (0..4).map(|_| stopped(&stage, Ask::exclusive())).collect();
    let mut running = stage.waiting("b");
    let _last = stopped(&stage, "c");
    holder.release();
    running.enters();
    wait_until("all to be passed over", || stage.reasons() == [Reason::PassedOver; 5]);
}

#[test]
fn a_stopped_writer_does_not_keep_readers_from_a_reader() {
    let stage = Stage::new();
    let _reader = stage.holding("shared");
    let _writer = stopped(&stage, Ask::exclusive());
    assert!(stage.open().acquire(Request::shared().timeout(DEADLINE)).is_ok());
}

#[test]
fn a_try_gets_a_lock_that_was_granted_to_it() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let mut sleeper = stopped(&stage, Ask::exclusive().timeout(HOUR));
    holder.release();
    let mut lock = stage.open().into_raw();
    wait_until("a try to succeed", || lock.acquire(Request::exclusive().no_wait()).is_ok());
    sleeper.signal(SIGCONT);
    wait_until("it to wait again", || stage.reasons() == [Reason::Conflict]);
    lock.release().unwrap();
    sleeper.enters();
}

#[test]
fn one_that_only_polls_keeps_its_grant() {
    let stage = Stage::new();
    let (mut holder, mut poller) = (stage.holding("a"), stage.open().into_raw());
    assert!(!poller.request(Request::exclusive()).unwrap() && !poller.wait(Duration::ZERO).unwrap());
    let _sleeper = stopped(&stage, "b");
    let mut last = stage.waiting("c");
    holder.release();
    // The sleeper fell silent after the poller.
    wait_until("the sleeper to be passed over", || stage.reasons().contains(&Reason::PassedOver));
    assert!(!last.has_replied() && poller.wait(Duration::ZERO).unwrap());
    poller.release().unwrap();
    last.enters();
    last.obey(Order::Release);
}
