//! Many waiters fit the default segment, and sleep.

use std::collections::VecDeque;
use std::time::Duration;

use gme_shm::{RawPool, Request};
use gme_tests::wait_until;

use crate::support::{ALONE, HOUR, Host, served};

/// Queues `jobs` behind a holder of every member, then serves them all in order. Returns how many seats they took.
fn crowd(members: usize, jobs: usize, session: impl Fn(usize) -> Option<String>) -> u32 {
    let host = Host::new();
    let open = || host.client.open_raw_pool("gpu", 0..members).unwrap();
    let mut gate = open();
    gate.acquire(ALONE, members).unwrap();
    let ask = |job| {
        let (mut pool, session) = (open(), session(job));
        assert!(!pool.request(Request::named(session.as_deref().map(str::as_bytes)), 1).unwrap());
        pool
    };
    let mut waiters: VecDeque<RawPool> = (0..jobs).map(ask).collect();
    let snapshot = host.client.snapshot();
    assert_eq!(snapshot.pools()[0].queue.len(), jobs);
    drop(gate);
    while let Some(mut next) = waiters.pop_front() {
        served(&mut next);
    }
    host.assert_deserted();
    snapshot.used.seats
}

#[test]
fn five_hundred_jobs_wait_for_eight_cards() {
    assert!(crowd(8, 500, |_| None) < 600);
}

#[test]
fn so_they_do_in_as_many_sessions() {
    assert!(crowd(8, 500, |job| Some(job.to_string())) < 1400);
}

#[test]
fn a_hundred_jobs_wait_for_a_hundred_ports() {
    assert!(crowd(100, 100, |_| None) < 400);
}

#[test]
fn tries_that_come_together_all_find_a_port() {
    let host = Host::new();
    let barrier = std::sync::Barrier::new(16);
    let attempt = || {
        let mut pool = host.pool("0-15");
        barrier.wait();
        pool.acquire(ALONE.no_wait(), 1).map(|()| pool)
    };
    let holds: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..16).map(|_| scope.spawn(attempt)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap().unwrap()).collect()
    });
    assert_eq!(holds.len(), 16);
    host.assert_shut_to("0-15", ALONE, 1);
}

/// Each of the client's bells, which are the 64 lines from byte 4,608 of the file.
fn rings(host: &Host) -> Vec<u8> {
    std::fs::read(gme_shm::segment_path(host.segment.name()).unwrap()).unwrap()[4608..8704].to_vec()
}

#[test]
fn a_release_wakes_the_first_waiter_which_sleeps_until_then() {
    let host = Host::new();
    let (_busy, last) = (host.holding("0-2", ALONE, 3), host.take(3));
    let mut pool = host.waiting("0-3", ALONE, 1);
    let (start, mut wakes) = (std::time::Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(200) {
        assert!(!pool.wait(HOUR).unwrap());
        wakes += 1;
    }
    // With no daemon, somebody must look for the dead every 40 ms.
    assert!(wakes <= 4 * 6, "{wakes} wakes");
    let before = rings(&host);
    drop(last);
    assert_ne!(rings(&host), before);
    wait_until("the freed member", || pool.wait(Duration::ZERO).unwrap());
}
