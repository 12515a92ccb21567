//! Who is inside together, and who goes first.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use gme_shm::Request;
use gme_tests::{Ask, Fork, Order, Puppet, fork, isolate};

use crate::support::{Flag, LOCK, Stage};

#[test]
fn only_the_holders_session_may_join() {
    let kinds = [Request::exclusive(), Request::shared(), Request::session("a"), Request::session("A")];
    let asks = [Ask::exclusive(), "shared".into(), "a".into(), "A".into()];
    let stage = Stage::new();
    for (held, ask) in asks.into_iter().enumerate() {
        let mut holder = stage.holding(ask);
        for (asked, request) in kinds.into_iter().enumerate() {
            if asked == held && held != 0 {
                assert!(stage.open().try_acquire(request).unwrap().is_some());
            } else {
                stage.assert_shut_to(request);
            }
        }
        holder.release();
    }
}

#[test]
fn contending_processes_never_overlap() {
    isolate::alone(|| {
        let (stage, start, inside) = (Stage::new(), Flag::new(), fork::shared::<[AtomicU32; 3]>());
        let contend = |seed| {
            let (mut lock, mut rng) = (stage.reconnect(), fastrand::Rng::with_seed(seed));
            start.wait();
            for _ in 0..1000 {
                let kind = rng.usize(..3);
                let _held = lock
                    .acquire([Request::exclusive(), Request::shared(), Request::session("a")][kind])
                    .unwrap();
                assert!(inside[kind].fetch_add(1, SeqCst) == 0 || kind != 0, "two exclusive holders");
                assert!((0..3).all(|other| other == kind || inside[other].load(SeqCst) == 0), "two sessions");
                inside[kind].fetch_sub(1, SeqCst);
            }
        };
        // They queue behind this hold, so that they contend however they are scheduled.
        let mut lock = stage.open();
        let held = lock.exclusive().unwrap();
        let processes: Vec<_> = (0..4).map(|seed| Fork::spawn(|| contend(seed))).collect();
        start.raise();
        stage.wait_for_queue(1, 4);
        drop(held);
        processes.into_iter().for_each(Fork::join);
        assert_eq!(stage.status().counters.passages, 4001);
    });
}

#[test]
fn requests_are_served_in_arrival_order() {
    let stage = Stage::new();
    let mut holder = stage.holding("a");
    let asks = ["b".into(), "a".into(), Ask::exclusive(), Ask::exclusive(), "b".into(), "a".into()];
    let mut queue = Vec::from(asks.map(|ask| stage.waiting(ask)));
    while !queue.is_empty() {
        stage.assert_queue(&[&holder], &queue.iter().collect::<Vec<_>>());
        holder.release();
        holder = queue.remove(0);
        holder.enters();
    }
}

#[test]
fn a_try_passes_nobody() {
    let stage = Stage::new();
    let _queue = (stage.holding("a"), stage.waiting("b"));
    stage.assert_shut_to(Request::session("a"));
}

#[test]
fn a_group_enters_together_even_if_one_of_it_is_stopped() {
    let stage = Stage::new();
    let mut holder = stage.holding(Ask::exclusive());
    let [mut first, mut second, mut third] = ["a"; 3].map(|session| stage.waiting(session));
    let other = stage.waiting("b");
    first.stop();
    holder.release();
    second.enters();
    third.enters();
    stage.assert_queue(&[&first, &second, &third], &[&other]);
}

/// As printed, the paper's algorithm lets the last request in beside the two holders.
#[test]
fn the_counterexample_keeps_exclusion() {
    for passages in 1..=6 {
        let stage = Stage::new();
        let (mut first, mut second, mut third) = (stage.holding("0"), stage.holding("0"), stage.idle());
        let repairs = stage.status().counters.repairs;
        for _ in 0..passages {
            third.obey(Order::Acquire("0".into()));
            third.release();
        }
        third.send(Order::Acquire("1".into()));
        third.wait_until_waiting(stage.segment.name(), LOCK);
        assert_eq!(stage.status().counters.repairs, repairs, "the queue alone must get this right");
        first.release();
        stage.assert_queue(&[&second], &[&third]);
        second.release();
        third.enters();
    }
}

#[test]
fn locks_are_independent_and_a_thread_may_hold_many() {
    let stage = Stage::new();
    let mut locks: Vec<_> = (0..10).map(|name| stage.client.open(&name.to_string()).unwrap()).collect();
    let _held: Vec<_> = locks.iter_mut().map(|lock| lock.exclusive().unwrap()).collect();
    let _other = stage.holding(Ask::exclusive());
    let _waiter = Puppet::waiting(stage.segment.name(), "7", "a");
}
