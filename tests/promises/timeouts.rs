//! Giving up, and being interrupted.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{Error, Request};
use gme_tests::{Ask, Fork, Puppet, fork, isolate, wait_until};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::wait::WaitStatus;

use crate::cost::HEAP;
use crate::support::{HOUR, LOCK, MOMENT, Stage};

#[test]
fn a_timeout_is_never_early_and_the_handle_serves_again() {
    let stage = Stage::new();
    let (mut holder, mut lock) = (stage.holding("a"), stage.open());
    for timeout in [Duration::from_nanos(1), MOMENT, 20 * MOMENT] {
        let start = Instant::now();
        assert!(matches!(lock.acquire(Request::session("b").timeout(timeout)), Err(Error::Timeout)));
        assert!(start.elapsed() >= timeout);
    }
    stage.assert_queue(&[&holder], &[]);
    holder.release();
    assert!(lock.acquire(Request::session("b").timeout(Duration::MAX)).is_ok());
}

/// The one behind makes no call meanwhile, so it is the leaver that lets it in, and not a patrol of its own.
#[test]
fn those_behind_a_timeout_enter_at_once() {
    let stage = Stage::new();
    let _holder = stage.holding("a");
    let [mut impatient, mut behind] = [(); 2].map(|()| stage.open().into_raw());
    assert!(!impatient.request(Request::session("b").timeout(MOMENT)).unwrap());
    assert!(!behind.request(Request::session("a")).unwrap());
    while !matches!(impatient.wait(HOUR), Err(Error::Timeout)) {
        assert!(!impatient.is_held());
    }
    assert_eq!(stage.status().holders.len(), 2);
    assert!(behind.wait(Duration::ZERO).unwrap());
}

/// The segment has no seat to spare, and so no node either.
fn time_out(times: u64) {
    let segment = Scratch::new(Capacity { locks: 1, seats: 2 }).unwrap();
    let mut holder = Puppet::holding(segment.name(), LOCK, "a");
    let client = segment.connect().unwrap();
    let mut lock = client.open(LOCK).unwrap();
    let mut once = || {
        isolate::watchdog();
        let request = Request::session("b").timeout(Duration::from_nanos(1));
        assert!(matches!(lock.acquire(request), Err(Error::Timeout)));
        HEAP.bytes()
    };
    let after_one = once();
    assert_eq!((1..times).map(|_| once()).max(), Some(after_one));
    assert_eq!(client.snapshot().totals.timeouts, times);
    holder.release();
    assert!(lock.try_acquire(Request::exclusive()).unwrap().is_some());
}

#[test]
fn many_timeouts_use_no_more_memory_than_one() {
    isolate::alone(|| time_out(5_000));
}

#[test]
#[ignore = "long"]
fn a_million_timeouts_use_no_more_memory_than_one() {
    isolate::alone(|| time_out(1_000_000));
}

/// Has this process and its forks count SIGUSR1, which interrupts their system calls.
fn count_signals() -> &'static AtomicU32 {
    static COUNT: OnceLock<&AtomicU32> = OnceLock::new();
    extern "C" fn handle(_: i32) {
        COUNT.get().map(|count| count.fetch_add(1, SeqCst));
    }
    let action = SigAction::new(SigHandler::Handler(handle), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler touches only atomics.
    unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();
    COUNT.get_or_init(fork::shared)
}

#[test]
fn a_signal_keeps_the_place() {
    isolate::alone(|| {
        let (stage, signals) = (Stage::new(), count_signals());
        let mut holder = stage.holding("a");
        let first = Fork::spawn(|| {
            let mut lock = stage.reconnect();
            let _held = lock.exclusive().unwrap();
            assert_eq!(stage.status().waiters.len(), 1, "the one behind has passed");
        });
        stage.wait_for_queue(1, 1);
        let mut second = stage.waiting(Ask::exclusive());
        for sent in 1..=20 {
            first.signal(Signal::SIGUSR1);
            wait_until("the handler", || signals.load(SeqCst) == sent);
        }
        holder.release();
        first.join();
        second.enters();
    });
}

/// Were each signal to start the timeout afresh, it would never end.
#[test]
fn a_signal_keeps_the_deadline() {
    isolate::alone(|| {
        let (stage, signals, timeout) = (Stage::new(), count_signals(), Duration::from_millis(300));
        let _holder = stage.holding("a");
        let mut waiter = Fork::spawn(|| {
            let (mut lock, start) = (stage.reconnect(), Instant::now());
            assert!(matches!(lock.acquire(Request::exclusive().timeout(timeout)), Err(Error::Timeout)));
            assert!(start.elapsed() >= timeout);
        });
        wait_until("the timeout", || {
            waiter.signal(Signal::SIGUSR1);
            waiter.poll() != WaitStatus::StillAlive
        });
        waiter.join();
        assert_ne!(signals.load(SeqCst), 0);
    });
}
