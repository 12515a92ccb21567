//! What a condition promises, one test each.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gme_shm::admin::{Scratch, Warden};
use gme_shm::condition::{Waiter, Wake};
use gme_shm::{Client, Error, RawLock, Request};
use gme_tests::seccomp::filter_here;
use gme_tests::{DEADLINE, Fork, fork, isolate, lock_status, scratch, wait_until};
use seccompiler::SeccompAction;

fn open(segment: &Scratch) -> RawLock {
    segment.connect().unwrap().open_raw("lock").unwrap()
}

fn handles<const COUNT: usize>(segment: &Scratch) -> [RawLock; COUNT] {
    std::array::from_fn(|_| open(segment))
}

fn holding<T>(lock: &mut RawLock, work: impl FnOnce(&RawLock) -> T) -> T {
    lock.acquire(Request::exclusive()).unwrap();
    let result = work(lock);
    lock.release().unwrap();
    result
}

fn asleep<'a>(lock: &'a mut RawLock, condition: &str) -> Waiter<'a> {
    lock.acquire(Request::exclusive()).unwrap();
    lock.begin_wait(condition, Some(DEADLINE)).unwrap()
}

/// The waiter then holds the lock.
fn outcome(mut waiter: Waiter) -> Wake {
    std::iter::repeat_with(|| waiter.wait(Duration::MAX).unwrap()).flatten().next().unwrap()
}

/// Takes no nap, so it finds only what others have told the waiter.
fn outcome_now(mut waiter: Waiter) -> Wake {
    waiter.give_up();
    outcome(waiter)
}

fn sleeping_process(segment: &Scratch, onlooker: &RawLock) -> Fork {
    let process = Fork::spawn(|| _ = outcome(asleep(&mut open(segment), "c")));
    wait_until("it to wait", || onlooker.waiters("c").unwrap().asleep == 1);
    process
}

#[test]
fn a_notice_goes_to_the_oldest_waiter_of_its_condition_and_no_other() {
    let segment = scratch();
    let [mut notifier, mut young, mut old, mut other] = handles(&segment);
    let elsewhere = asleep(&mut other, "another");
    let (first, second) = (asleep(&mut old, "c"), asleep(&mut young, "c"));
    assert!(holding(&mut notifier, |lock| lock.notify_one("c").unwrap()));
    let waiters = notifier.waiters("c").unwrap();
    assert_eq!((waiters.asleep, waiters.returning), (1, 1));
    assert_eq!(outcome_now(first), Wake::Notified);
    old.release().unwrap();
    assert_eq!(outcome_now(second), Wake::TimedOut);
    assert!(!young.notify_one("c").unwrap());
    young.release().unwrap();
    assert_eq!(outcome_now(elsewhere), Wake::TimedOut);
}

#[test]
fn notify_all_wakes_those_who_wait_and_is_not_remembered() {
    let segment = scratch();
    let [mut notifier, mut a, mut b] = handles(&segment);
    let (first, second) = (asleep(&mut a, "c"), asleep(&mut b, "c"));
    assert_eq!(holding(&mut notifier, |lock| lock.notify_all("c").unwrap()), 2);
    assert_eq!(outcome_now(first), Wake::Notified);
    a.release().unwrap();
    assert_eq!(outcome_now(second), Wake::Notified);
    let (start, timeout) = (Instant::now(), Duration::from_millis(100));
    assert_eq!(b.wait_for_notice("c", Some(timeout)).unwrap(), Wake::TimedOut);
    assert!(start.elapsed() >= timeout && b.is_held());
}

#[test]
fn a_waiter_comes_back_on_its_own_terms() {
    let segment = scratch();
    let mut lock = open(&segment);
    lock.acquire(Request::session("llama").limit(3).no_wait()).unwrap();
    lock.wait_for_notice("c", Some(Duration::ZERO)).unwrap();
    let holder = lock_status(&lock.client(), "lock").unwrap().holders.remove(0);
    assert_eq!((holder.session.as_deref(), holder.limit), (Some("llama"), Some(3)));
}

#[test]
fn misuse_is_refused_and_keeps_the_hold() {
    let segment = scratch();
    let mut lock = open(&segment);
    assert!(matches!(lock.wait_for_notice("c", None), Err(Error::NotHeld)));
    assert!(matches!(lock.notify_one("c"), Err(Error::NotHeld)));
    assert!(matches!(lock.notify_all("c"), Err(Error::NotHeld)));
    assert!(matches!(lock.set_flag(true), Err(Error::NotHeld)));
    lock.acquire(Request::session("a").with_setup()).unwrap();
    assert_eq!(lock.wait_for_notice("", None).unwrap_err().to_string(), "the condition name is empty");
    assert!(matches!(lock.wait_for_notice("c", None), Err(Error::Invalid(_))));
    lock.abandon().unwrap();
    assert!(lock.request_with_recovery(Request::exclusive()).unwrap() && lock.recovery_due());
    assert!(matches!(lock.wait_for_notice("c", None), Err(Error::Invalid(_))));
    assert!(lock.recovery_due());
}

#[test]
fn threads_hand_over_a_thousand_items_and_lose_no_notice() {
    let (segment, slot, sum) = (scratch(), AtomicU64::new(0), AtomicU64::new(0));
    let work = |fills: bool| {
        let mut lock = segment.connect().unwrap().open("lock").unwrap();
        let (awaited, notified) = if fills { ("empty", "full") } else { ("full", "empty") };
        for item in 1..=500 {
            let (mut held, mut wake);
            held = lock.exclusive().unwrap();
            while (slot.load(Relaxed) == 0) != fills {
                (held, wake) = held.wait_for_notice(awaited, Some(DEADLINE)).unwrap();
                assert_eq!(wake, Wake::Notified);
            }
            sum.fetch_add(slot.swap(if fills { item } else { 0 }, Relaxed), Relaxed);
            held.notify_one(notified).unwrap();
        }
    };
    std::thread::scope(|scope| _ = [true, true, false, false].map(|fills| scope.spawn(move || work(fills))));
    assert_eq!(sum.into_inner(), 500 * 501);
}

#[test]
fn a_dead_waiter_is_passed_over() {
    isolate::alone(|| {
        let segment = scratch();
        let [mut notifier, mut next, mut last] = handles(&segment);
        let mut dead = sleeping_process(&segment, &notifier);
        let (second, third) = (asleep(&mut next, "c"), asleep(&mut last, "c"));
        dead.kill();
        assert!(holding(&mut notifier, |lock| lock.notify_one("c").unwrap()));
        assert_eq!(outcome_now(second), Wake::Notified);
        assert!(!next.holder_died());
        next.release().unwrap();
        assert_eq!(outcome_now(third), Wake::TimedOut);
    });
}

#[test]
fn a_notice_that_dies_with_its_waiter_wakes_the_next_though_a_daemon_frees_the_seat() {
    isolate::alone(|| {
        let segment = scratch();
        let [mut notifier, mut next] = handles(&segment);
        let mut doomed = sleeping_process(&segment, &notifier);
        let second = asleep(&mut next, "c");
        holding(&mut notifier, |lock| (lock.notify_one("c").unwrap(), doomed.kill()));
        Warden::adopt(segment.name()).unwrap().sweep();
        assert_eq!(outcome(second), Wake::Spurious);
    });
}

#[test]
fn the_recovery_from_a_holders_death_wakes_every_waiter() {
    isolate::alone(|| {
        let segment = scratch();
        let [mut a, mut b] = handles(&segment);
        let (first, second) = (asleep(&mut a, "c"), asleep(&mut b, "another"));
        Fork::spawn(|| holding(&mut open(&segment), |_| fork::exit(0))).join();
        Warden::adopt(segment.name()).unwrap().patrol();
        assert_eq!(outcome_now(first), Wake::Spurious);
        assert!(a.holder_died());
        a.release().unwrap();
        assert_eq!(outcome_now(second), Wake::Spurious);
    });
}

#[test]
fn a_waiter_follows_its_lock_to_a_new_segment() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = folder.path().join("segment");
    let open = || Client::connect_to(path.to_str().unwrap()).unwrap().open_raw("lock").unwrap();
    let mut lock = open();
    let waiter = asleep(&mut lock, "c");
    std::fs::remove_file(&path).unwrap();
    assert_eq!(outcome(waiter), Wake::Spurious);
    assert!(matches!(open().acquire(Request::exclusive().no_wait()), Err(Error::Timeout)));
}

#[test]
fn notifying_nobody_makes_no_system_call() {
    isolate::alone(|| {
        let segment = scratch();
        let [mut onlooker] = handles(&segment);
        let _elsewhere = asleep(&mut onlooker, "another");
        Fork::spawn(|| {
            let mut lock = open(&segment);
            lock.acquire(Request::exclusive()).unwrap();
            filter_here(&[libc::SYS_exit_group], SeccompAction::Allow, SeccompAction::KillProcess);
            fork::exit((lock.notify_one("c").unwrap() || lock.notify_all("c").unwrap() > 0).into());
        })
        .join();
    });
}

#[test]
fn the_flag_outlasts_its_handle_and_belongs_to_one_name() {
    let segment = scratch();
    assert!(!holding(&mut open(&segment), |lock| lock.flag().unwrap()));
    holding(&mut open(&segment), |lock| lock.set_flag(true).unwrap());
    for number in 0..100 {
        let mut other = segment.connect().unwrap().open_raw(&format!("other {number}")).unwrap();
        assert!(!holding(&mut other, |lock| lock.flag().unwrap()));
    }
    assert!(holding(&mut open(&segment), |lock| lock.flag().unwrap()));
    holding(&mut open(&segment), |lock| lock.set_flag(false).unwrap());
    assert!(!holding(&mut open(&segment), |lock| lock.flag().unwrap()));
}
